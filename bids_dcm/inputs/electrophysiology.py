"""M/EEG derivatives as MNE-BIDS-Pipeline or SPM leaves them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from typing import Any

import mne

from bids_dcm.derivatives.output import is_ours
from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.names import Name, stem
from bids_dcm.inputs.meeg_files import RecordingFile
from bids_dcm.inputs.selection import selected
from bids_dcm.inputs.spm.recording import read_spm
from bids_dcm.inputs.spm.search import find_spm, last_stages, taken_as
from bids_dcm.prose import listing
from bids_dcm.settings import Settings


def find_recordings(
    settings: Settings, notes: list[str], *, needs_epochs: bool
) -> list[RecordingFile]:
    """Return one file for each recording: averages if they will do, else epochs, cleaned first."""
    found = _files(settings.bids_dir, ["epo"] if needs_epochs else ["ave", "epo"], notes)
    found = last_stages(found, notes)
    keep = selected([file.name for file in found], settings, settings.bids_dir)
    forms = defaultdict(list)
    for file in compress(found, keep):
        forms[stem(file.name.acquisition)].append(file)

    chosen = []
    for files in forms.values():
        best, *others = sorted(files, key=_rank)
        _require_one_recording(best, others)
        chosen.append(best)
        if others:
            passed_over = listing(file.path.name for file in others)
            notes.append(f"Reading {best.path.name}, and not {passed_over}.")
    if renamed := list(filter(None, map(taken_as, filter(_is_spm, chosen)))):
        notes.append(
            f"{listing(renamed)}. To choose the labels, name files like sub-01_ses-drug_eeg.mat."
        )
    return chosen


def _is_spm(file: RecordingFile) -> bool:
    return file.path.suffix.lower() == ".mat"


def _require_one_recording(best: RecordingFile, others: list[RecordingFile]) -> None:
    """Refuse files that have one name only because we made their labels from their paths."""
    for other in others:
        if f"sub-{other.name.entities['sub']}" not in other.path.as_posix():
            raise InputError(
                f"{best.path} and {other.path} would both be {stem(best.name.acquisition)}. Name "
                "them like sub-01_ses-drug_eeg.mat."
            )


def _files(bids_dir: Path, suffixes: list[str], notes: list[str]) -> list[RecordingFile]:
    """Return the files of the first place that has recordings of these kinds."""
    for files in _places(bids_dir, notes):
        if found := [file for file in files if file.name.suffix in suffixes]:
            return found
    wanted = " or ".join(f"*_{suffix}.fif" for suffix in suffixes)
    kinds = "averages or trials" if "ave" in suffixes else "single trials"
    problem = (
        f"{bids_dir} has no sub-*/[ses-*/]{{meg,eeg,ieeg}}/{wanted}, which this model needs, nor "
        f"SPM's .mat and .dat of {kinds}."
    )
    raise InputError(" ".join([problem, *notes[:3]]))


def _places(bids_dir: Path, notes: list[str]) -> Iterator[list[RecordingFile]]:
    """Search the folder's participants, then those of each derivative, then its loose files."""
    for root in (bids_dir, *sorted(bids_dir.glob("derivatives/*"))):
        if not is_ours(root):
            yield [*_fif_files(root), *find_spm(root, ["sub-*/**/*"], notes)]
    yield list(find_spm(bids_dir, ["*"], notes))
    yield list(find_spm(bids_dir, ["*/*"], notes))


def _fif_files(root: Path) -> Iterator[RecordingFile]:
    for folder in ("sub-*", "sub-*/ses-*"):
        for path in sorted(root.glob(f"{folder}/*eg/sub-*.fif*")):
            name = Name.parse(path.name)
            if name is None:
                continue
            is_first_part = int(name.entities.get("split", 1)) == 1
            if is_first_part and _is_of_a_brain(name):
                yield RecordingFile(path, name, datatype=path.parent.name)


def _is_of_a_brain(name: Name) -> bool:
    """Pass over grand averages, the empty room, and what was made to find artefacts."""
    entities = name.entities
    is_artefact = re.search("eog|ecg|icafit", entities.get("proc", ""), re.IGNORECASE)
    is_nobody = entities["sub"] in ("average", "emptyroom") or entities.get("task") == "noise"
    return not (is_artefact or is_nobody)


def _rank(file: RecordingFile) -> tuple[str, bool, bool, int]:
    """Put first averages, cleaned data, FIF, and SPM's latest: each of its steps adds a prefix."""
    n_prefixes = max(file.path.name.find("sub-"), 0)
    return file.name.suffix, file.name.entities.get("proc") != "clean", _is_spm(file), -n_prefixes


def read_recording(path: Path, notes: list[str] | None = None) -> Any:
    """Return a list of Evoked, or Epochs. What was left out or assumed is added to ``notes``."""
    require_file(path)
    if path.suffix.lower() == ".mat":
        return read_spm(path, [] if notes is None else notes)
    try:
        if "_ave.fif" in path.name:
            return [e for e in mne.read_evokeds(path, verbose="error") if e.kind == "average"]
        return mne.read_epochs(path, verbose="error")
    except Exception as error:  # MNE lets many kinds through from a damaged file
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from error
