"""Several questions of one study, each under its label, and what they share."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from bids_dcm.derivatives.store import CAUTIONS, STALE, Store
from bids_dcm.errors import InputError
from bids_dcm.prose import listing

log = logging.getLogger("bids_dcm")


def labelled(stem: str, label: str | None) -> str:
    """Return the stem of a question's own file, as in ``group-LABEL``."""
    return f"{stem}-{label}" if label else stem


def stores_of(root: Path, label: str | None) -> list[Store]:
    """Return the studies of which a question was asked. None is the question without a name."""
    return [store for store in _asked(root) if store.label == label]


def require_stores(root: Path, label: str | None, remedy: str) -> list[Store]:
    """Return a question's studies, or say which questions there are."""
    if stores := stores_of(root, label):
        return stores
    others = list(dict.fromkeys(_called(store.label) for store in _asked(root)))
    if not others:
        raise InputError(f"{root} has no group results. {remedy}")
    raise InputError(
        f"{root} has no group results {_called(label)}, only {listing(others, len(others))}. "
        f"Ask for one of those. {remedy}"
    )


def check_label(root: Path, label: str | None) -> None:
    """Refuse a label that some file systems cannot tell from an earlier one."""
    if label is None:
        return
    for path in root.glob("group/*"):
        if path.name != label and path.name.casefold() == label.casefold():
            raise InputError(
                f"--name {label}: {path} differs only in case, and some file systems take the "
                f"two for one. Use --name {path.name} to replace it, or another name."
            )


def outdated_note(store: Store) -> list[str]:
    """Name what is out of date among a store's results, and what has changed around them."""
    notes = [
        f"The tests of {step} are out of date, and are not shown: a later call changed the shared "
        f"{listing(changed)} that they rest on. Ask this question again."
        for step, changed in store.outdated().items()
    ]
    stale = defaultdict(list)
    for step, entry in store.status().items():
        if STALE in entry and "Problem" not in entry:
            stale[entry[STALE]].append(step)
    notes += [
        f"Out of date, and not shown: {listing(steps, 20)}. {why}" for why, steps in stale.items()
    ]
    notes += [text for entry in store.finished().values() for text in entry.get(CAUTIONS, [])]
    return list(dict.fromkeys(notes))


@contextmanager
def in_turn(root: Path) -> Iterator[None]:
    """Let one group call at a time work in an output folder, since questions share steps."""
    lock = FileLock(root / "logs" / ".group.lock")
    try:
        if (root / "logs").is_dir():
            lock.acquire(blocking=False)
    except Timeout:
        log.warning("Another group call is working in %s. Waiting for it to end.", root)
        lock.acquire()
    except (OSError, NotImplementedError):
        log.warning("%s cannot be locked, so run one group call at a time.", root)
    try:
        yield
    finally:
        lock.release()


def outdated_elsewhere(store: Store) -> list[str]:
    """Name the study's other questions whose tests rest on shared results that have changed."""
    return [
        f"The tests of {step} {_called(other.label)} are out of date: they rest on earlier "
        f"{listing(changed)} than the shared ones in {store.shared.prefix}. Ask that question "
        "again, with this call's runs and settings."
        for other in store.other_questions()
        for step, changed in other.outdated().items()
    ]


def _asked(root: Path) -> list[Store]:
    return [store for store in Store.find(root, "group") if store.has_own_steps()]


def _called(label: str | None) -> str:
    return f"with --name {label}" if label else "without --name"
