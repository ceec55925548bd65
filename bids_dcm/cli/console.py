"""Messages and progress on standard error, and the closing summary on standard output."""

import logging
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from bids_dcm.prose import counted, listing
from bids_dcm.study import workers
from bids_dcm.study.steps import LevelSummary, StepStatus

_LONGEST = 600  # characters; the whole of a message is in the reports and the status files


class _Handler(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._console.print(f"Warning: {self.format(record)}", style="yellow")
        else:
            self._console.print(self.format(record))


@contextmanager
def messages(verbose: bool) -> Iterator[workers.Progress]:
    """Show the log while the block runs, and yield the function that shows progress."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    handler = _Handler(console)
    log = logging.getLogger("bids_dcm")
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
    log.addHandler(handler)
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    # A thread that refreshed the bars would rule out forking the workers.
    bars = Progress(*columns, console=console, disable=not console.is_terminal, auto_refresh=False)

    def progress(stage: str, done: int, total: int) -> None:
        if total and not done:
            bars.add_task(stage, total=total)
        elif total:
            bars.update(bars.task_ids[-1], completed=done, refresh=True)
            # A log file gets a line at each quarter, in place of a bar.
            if not console.is_terminal and 4 * done // total > 4 * (done - 1) // total:
                console.print(f"{stage}: {done}/{total}")

    try:
        with bars if console.is_terminal else nullcontext():
            yield progress
    finally:
        log.removeHandler(handler)


def print_summary(outcome: LevelSummary, output_dir: Path) -> None:
    """Print warnings, findings and where they are, and last whatever failed."""
    lines = [*_warnings(outcome.attempts), "", *outcome.findings]
    if reused := sum(attempt.state == "reused" for attempt in outcome.attempts):
        lines.append(f"{counted(reused, 'finished step')} reused.")
    lines += [f"Tables: {output_dir}", *outcome.reports]
    for state in ("skipped", "excluded", "failed"):
        lines += _problems(outcome.attempts, state)
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "replace").decode(encoding))


def _warnings(attempts: list[StepStatus]) -> Iterator[str]:
    """Yield each warning once, with the runs that it concerns."""
    concerned = defaultdict(list)
    for attempt in attempts:
        for text in attempt.warnings:
            concerned[text].append(attempt)
    for text, those in concerned.items():
        runs = _runs_of(those)
        where = f" ({listing(runs, 2)})" if runs else ""
        if len(text) >= _LONGEST:
            text = text[:_LONGEST] + "... (in full in the report and the status file)"
        yield f"Warning{where}: {text}"


def _problems(attempts: list[StepStatus], state: str) -> Iterator[str]:
    """Yield each reason why steps ended in ``state`` once, with those runs and steps."""
    concerned = defaultdict(list)
    for attempt in attempts:
        if attempt.state == state:
            concerned[attempt.message].append(attempt)
    for text, those in concerned.items():
        where = listing(dict.fromkeys(attempt.step for attempt in those))
        if runs := _runs_of(those):
            where = f"{listing(runs, 50)}; {where}"
        yield f"{state.capitalize()} ({where}): {text}"


def _runs_of(attempts: list[StepStatus]) -> list[str]:
    stores = (attempt.store for attempt in attempts)
    return list(dict.fromkeys(store.run for store in stores if not store.is_group))
