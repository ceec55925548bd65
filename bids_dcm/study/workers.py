"""Running independent tasks in this process, in a pool of processes, or on a Dask cluster."""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import ExitStack
from itertools import islice
from logging.handlers import QueueHandler
from pathlib import Path
from typing import Any, Self, TypeVar

from bids_dcm.errors import InputError
from bids_dcm.settings import Settings
from bids_dcm.study.dask_cluster import dask_executor
from bids_dcm.study.devices import count_gpus
from bids_dcm.study.resources import available_cpus, can_fork, threads

T = TypeVar("T")
Progress = Callable[[str, int, int], None]
"""Takes the name of a stage, the tasks done and the tasks in all."""

log = logging.getLogger("bids_dcm")
_TASKS_IN_BATCH = 16  # of ``each``; a task of some milliseconds then outweighs its sending
_BATCHES_A_WORKER = 4
CRASHED = "Its process died, most likely for lack of memory. Lower --nprocs or ask for more memory."


class Workers:
    """Runs tasks, each with the same threads wherever it is, so that it gives the same numbers."""

    def __init__(self, settings: Settings, progress: Progress) -> None:
        self._progress = progress
        self._threads = min(settings.omp_nthreads, available_cpus())
        allowed = max(1, available_cpus() // self._threads)
        self._size = min(settings.nprocs or allowed, allowed)
        if settings.nprocs and settings.nprocs > allowed:
            log.warning("--nprocs %d: this job has processors for %d.", settings.nprocs, allowed)
        self._may_fork = not _needs_local_gpus(settings)
        if _needs_local_gpus(settings):
            n_gpus = count_gpus(required=True)
            self._size = min(self._size, settings.nprocs or n_gpus)
        self._stack = ExitStack()
        self._pool: Executor | None = None
        if settings.dask_scheduler:
            self._pool, self._size = self._stack.enter_context(dask_executor(settings))
            self._threads = settings.omp_nthreads

    def __reduce__(self) -> tuple:
        """Arrive in another process as workers that do every task there, and show no progress."""
        alone = Settings(Path(), Path(), nprocs=1, omp_nthreads=self._threads, device="cpu")
        return Workers, (alone, _no_progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stop()

    def map(
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple],
        stage: str,
        if_crashed: Callable[..., T] | None = None,
    ) -> list[T]:
        """Return ``function(*task)`` for each task, in order.

        If a process dies, the tasks that were running are tried again one at a time. For one that
        dies alone, ``if_crashed(*task)`` stands in.
        """
        results: dict[int, T] = {}
        self._progress(stage, 0, len(tasks))
        for number, result in self._completed(function, tasks, if_crashed):
            results[number] = result
            self._progress(stage, len(results), len(tasks))
        return [results[number] for number in range(len(tasks))]

    def each(self, function: Callable[..., T], tasks: Iterable[tuple]) -> Iterator[T]:
        """Yield ``function(*task)`` for many short tasks, in order, and hold only a few results."""
        waiting = iter(tasks)
        started: deque[Callable[[], list[T]]] = deque()
        most_started = 1 if self._is_alone else _BATCHES_A_WORKER * self._size
        while batch := list(islice(waiting, _TASKS_IN_BATCH)):
            started.append(self.start(_call_all, (function, batch)))
            if len(started) == most_started:
                yield from started.popleft()()
        while started:
            yield from started.popleft()()

    def start(self, function: Callable[..., T], task: tuple) -> Callable[[], T]:
        """Begin ``function(*task)``, and return a function that waits for its result."""
        if self._is_alone:
            result = _call(function, task, self._threads)
            return lambda: result
        future = self._submit(function, task)
        pool = self._pool

        def wait_for_result() -> T:
            try:
                return future.result()
            except (BrokenExecutor, CancelledError):  # another task may have been the cause
                if self._pool is pool:
                    self._stop()
                ((_, again),) = self._pooled(function, [task], if_crashed=None)
                return again

        return wait_for_result

    @property
    def _is_alone(self) -> bool:
        return self._pool is None and self._size == 1

    def _completed(
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple],
        if_crashed: Callable[..., T] | None,
    ) -> Iterator[tuple[int, T]]:
        """Yield each task's number and result, as it ends."""
        if self._pool is None and min(self._size, len(tasks)) <= 1:
            for number, task in enumerate(tasks):
                yield number, _call(function, task, self._threads)
        else:
            yield from self._pooled(function, tasks, if_crashed)

    def _pooled(
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple],
        if_crashed: Callable[..., T] | None,
    ) -> Iterator[tuple[int, T]]:
        waiting = list(reversed(range(len(tasks))))  # taken from the end
        suspects: list[int] = []  # were running when a process died
        running: dict[Future, int] = {}
        while waiting or suspects or running:
            alone = bool(suspects) and not running
            for number in self._take_next(waiting, suspects, n_running=len(running)):
                running[self._submit(function, tasks[number])] = number
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number = running.pop(future)
                error = future.exception()
                gave_up = type(error).__name__ == "KilledWorker"  # Dask has tried it again already
                if not (gave_up or isinstance(error, BrokenExecutor)):
                    yield number, future.result()
                    continue
                if not gave_up:
                    self._stop()
                if not (alone or gave_up):
                    suspects.append(number)
                elif if_crashed is None:
                    raise InputError(CRASHED)
                else:
                    yield number, if_crashed(*tasks[number])

    def _take_next(self, waiting: list[int], suspects: list[int], n_running: int) -> list[int]:
        """Remove and return the tasks to start now. A suspect goes first, and runs alone."""
        if suspects:
            return [] if n_running else [suspects.pop()]
        room = self._size + 1 - n_running
        return [waiting.pop() for _ in range(min(room, len(waiting)))]

    def _submit(self, function: Callable, task: tuple) -> Future:
        """Hand a task to the pool, started if need be. A broken pool gives a failed future."""
        self._pool = self._pool or self._start()
        try:
            # Dask searches arguments for its own objects, which takes longer than most tasks.
            return self._pool.submit(_call_pickled, pickle.dumps((function, task, self._threads)))
        except BrokenExecutor as error:
            future: Future = Future()
            future.set_exception(error)
            return future

    def _start(self) -> Executor:
        """Start a pool whose processes log through this one, and end with it.

        A fork spares each process the imports, which take seconds.
        """
        forks = self._may_fork and can_fork()
        context: Any = multiprocessing.get_context("fork" if forks else "spawn")
        records = context.SimpleQueue()
        lifeline, held = context.Pipe(duplex=False)
        pool = ProcessPoolExecutor(
            max_workers=self._size,
            mp_context=context,
            initializer=_start_worker,
            initargs=(records, lifeline, held if forks else None, log.level),
        )
        self._stack.callback(pool.shutdown, cancel_futures=True)
        self._stack.callback(held.close)
        if forks:
            gc.freeze()  # or the collector would copy every page into every process
            pool.submit(int)  # which forks them all, while this is the only thread
        threading.Thread(target=_relay, args=(records,), daemon=True).start()
        return pool

    def _stop(self) -> None:
        self._stack.close()
        self._pool = None


def _needs_local_gpus(settings: Settings) -> bool:
    """Tell whether every process that is started here will open a CUDA context."""
    fits_models = settings.analysis_level == "participant" and not settings.reports_only
    return fits_models and settings.device == "cuda" and not settings.dask_scheduler


def _call(function: Callable[..., T], task: tuple, n_threads: int) -> T:
    with threads(n_threads):
        return function(*task)


def _call_pickled(call: bytes) -> Any:
    return _call(*pickle.loads(call))


def _call_all(function: Callable[..., T], tasks: list[tuple]) -> list[T]:
    return [function(*task) for task in tasks]


def _no_progress(stage: str, done: int, total: int) -> None:
    """Show nothing."""


def _relay(records: Any) -> None:
    """Log the workers' messages in this process, for as long as it lives."""
    while True:
        log.handle(records.get())


class _Forward(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        self.queue.put(record)  # type: ignore[attr-defined]


def _start_worker(records: Any, lifeline: Any, inherited: Any, level: int) -> None:
    """Send messages to the parent, and end as soon as it lets go, even if it was killed."""

    def end_with_parent() -> None:
        lifeline.poll(None)
        os._exit(0)

    if inherited:  # a fork's copy of the parent's end, which would keep the lifeline open
        inherited.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    log.setLevel(level)
    log.handlers = [_Forward(records)]
    threading.Thread(target=end_with_parent, daemon=True).start()
