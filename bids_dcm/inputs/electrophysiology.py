"""M/EEG derivatives as MNE-BIDS-Pipeline leaves them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import mne

from bids_dcm.derivatives.output import is_ours
from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.names import Name, stem
from bids_dcm.inputs.selection import selected
from bids_dcm.prose import listing
from bids_dcm.settings import Settings


class RecordingFile(NamedTuple):
    """A file of averages or of epochs."""

    path: Path
    name: Name


def find_recordings(
    settings: Settings, notes: list[str], *, needs_epochs: bool
) -> list[RecordingFile]:
    """Return one file for each recording: averages if they will do, else epochs, cleaned first."""
    found = _files(settings.bids_dir, ["epo"] if needs_epochs else ["ave", "epo"])
    keep = selected([file.name for file in found], settings, settings.bids_dir)
    forms = defaultdict(list)
    for file in compress(found, keep):
        forms[stem(file.name.acquisition)].append(file)

    chosen = []
    for files in forms.values():
        best, *others = sorted(files, key=_rank)
        chosen.append(best)
        if others:
            passed_over = listing(file.path.name for file in others)
            notes.append(f"Reading {best.path.name}, and not {passed_over}.")
    return chosen


def _files(bids_dir: Path, suffixes: list[str]) -> list[RecordingFile]:
    """Search the folder itself, then each of its derivatives until one has recordings."""
    for root in (bids_dir, *sorted(bids_dir.glob("derivatives/*"))):
        found = [] if is_ours(root) else list(_files_in(root, suffixes))
        if found:
            return found
    wanted = " or ".join(f"*_{suffix}.fif" for suffix in suffixes)
    raise InputError(
        f"{bids_dir} has no sub-*/[ses-*/]{{meg,eeg,ieeg}}/{wanted}, which this model needs."
    )


def _files_in(root: Path, suffixes: list[str]) -> Iterator[RecordingFile]:
    for folder in ("sub-*", "sub-*/ses-*"):
        for path in sorted(root.glob(f"{folder}/*eg/sub-*.fif*")):
            name = Name.parse(path.name)
            if name is None or name.suffix not in suffixes:
                continue
            is_first_part = int(name.entities.get("split", 1)) == 1
            if is_first_part and name.entities["sub"] != "average":
                yield RecordingFile(path, name)


def _rank(file: RecordingFile) -> tuple[str, bool]:
    return file.name.suffix, file.name.entities.get("proc") != "clean"


def read_recording(path: Path) -> Any:
    """Return a list of Evoked, or Epochs."""
    require_file(path)
    try:
        if "_ave.fif" in path.name:
            return [e for e in mne.read_evokeds(path, verbose="error") if e.kind == "average"]
        return mne.read_epochs(path, verbose="error")
    except Exception as error:  # MNE lets many kinds through from a damaged file
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from error
