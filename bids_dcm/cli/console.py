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
from bids_dcm.study.steps import Attempt, Outcome

_LONGEST = 600  # characters; the whole of a message is in the reports and the status files


class _Handler(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        self._console.print(
            "Warning: " * warning + self.format(record), style="yellow" if warning else None
        )


@contextmanager
def messages(verbose: bool) -> Iterator[workers.Progress]:
    """Show the log while the block runs, and yield the function that shows progress."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    log, handler = logging.getLogger("bids_dcm"), _Handler(console)
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
    log.addHandler(handler)
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    bars = Progress(*columns, console=console, disable=not console.is_terminal)

    def progress(stage: str, done: int, total: int) -> None:
        if total and not done:
            bars.add_task(stage, total=total)
        elif total:
            bars.update(bars.task_ids[-1], completed=done)
            # A log file gets a line at each quarter, in place of a bar.
            if not console.is_terminal and 4 * done // total > 4 * (done - 1) // total:
                console.print(f"{stage}: {done}/{total}")

    try:
        with bars if console.is_terminal else nullcontext():
            yield progress
    finally:
        log.removeHandler(handler)


def print_summary(outcome: Outcome, output_dir: Path) -> None:
    """Print warnings, findings and where they are, and last whatever failed."""
    warned = _by_message([(a, text) for a in outcome.attempts for text in a.warnings])
    lines = [f"Warning{where}: {text}" for text, where in warned]
    lines += ["", *outcome.findings]
    if reused := sum(attempt.state == "reused" for attempt in outcome.attempts):
        lines.append(f"{counted(reused, 'finished step')} reused.")
    lines += [f"Tables: {output_dir}", *outcome.reports]
    for state in ("skipped", "excluded", "failed"):
        pairs = [(a, a.message) for a in outcome.attempts if a.state == state]
        lines += [
            f"{state.capitalize()}{where}: {text}" for text, where in _by_message(pairs, steps=True)
        ]
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "replace").decode(encoding))


def _by_message(pairs: list[tuple[Attempt, str]], steps: bool = False) -> list[tuple[str, str]]:
    """Say each message once, with the runs that it concerns."""
    places = defaultdict(list)
    for attempt, text in pairs:
        places[text].append(attempt)
    grouped = []
    for text, attempts in places.items():
        runs = list(dict.fromkeys(a.store.run for a in attempts if "sub" in a.store.name.entities))
        where = [listing(runs, 50 if steps else 2)] if runs else []
        where += [listing(dict.fromkeys(a.step for a in attempts))] if steps else []
        shown = (
            text
            if steps or len(text) < _LONGEST
            else text[:_LONGEST] + "... (in full in the report and the status file)"
        )
        grouped.append((shown, f" ({'; '.join(where)})" if where else ""))
    return grouped
