"""Running independent tasks in this process, in a pool of processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import ExitStack
from logging.handlers import QueueHandler
from typing import Any, Self, TypeVar

from bids_dcm.errors import InputError
from bids_dcm.settings import Settings
from bids_dcm.study.dask_cluster import dask_executor
from bids_dcm.study.devices import count_gpus
from bids_dcm.study.resources import available_cpus, threads

T = TypeVar("T")
Progress = Callable[[str, int, int], None]
"""Takes the name of a stage, the tasks done and the tasks in all."""

log = logging.getLogger("bids_dcm")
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
        if _needs_local_gpus(settings):
            n_gpus = count_gpus(required=True)
            self._size = min(self._size, settings.nprocs or n_gpus)
        self._stack = ExitStack()
        self._pool: Executor | None = None
        if settings.dask_scheduler:
            self._pool, self._size = self._stack.enter_context(dask_executor(settings))
            self._threads = settings.omp_nthreads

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
            return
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
            return self._pool.submit(_call, function, task, self._threads)
        except BrokenExecutor as error:
            future: Future = Future()
            future.set_exception(error)
            return future

    def _start(self) -> Executor:
        """Start a pool whose processes log through this one, and end with it."""
        context = multiprocessing.get_context("spawn")  # CUDA and OpenMP do not survive a fork
        records = context.SimpleQueue()
        lifeline, held = context.Pipe(duplex=False)
        threading.Thread(target=_relay, args=(records,), daemon=True).start()
        pool = ProcessPoolExecutor(
            max_workers=self._size,
            mp_context=context,
            initializer=_start_worker,
            initargs=(records, lifeline, log.level),
        )
        self._stack.callback(pool.shutdown, cancel_futures=True)
        self._stack.callback(held.close)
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


def _relay(records: Any) -> None:
    """Log the workers' messages in this process, for as long as it lives."""
    while True:
        log.handle(records.get())


class _Forward(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        self.queue.put(record)  # type: ignore[attr-defined]


def _start_worker(records: Any, lifeline: Any, level: int) -> None:
    """Send messages to the parent, and end as soon as it lets go, even if it was killed."""

    def end_with_parent() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    log.setLevel(level)
    log.addHandler(_Forward(records))
    threading.Thread(target=end_with_parent, daemon=True).start()
