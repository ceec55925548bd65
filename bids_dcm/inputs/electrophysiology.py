"""M/EEG derivatives as MNE-BIDS-Pipeline leaves them, and the model file."""

from collections import defaultdict
from itertools import compress
from pathlib import Path
from typing import Any

import mne

from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.derivatives.output import is_ours
from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_toml, require_file
from bids_dcm.files.names import Name, stem
from bids_dcm.inputs.selection import selected
from bids_dcm.prose import listing
from bids_dcm.settings import Settings


def read_model(path: Path | None) -> dict[str, Any]:
    """Read and check a model file. Files that it names are taken from its folder."""
    if path is None:
        raise InputError(
            "--analyses microcircuit needs --model FILE.toml. docs/meeg.md has examples."
        )
    model = read_toml(path)
    try:
        Circuit.of(model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    for key in (
        key for key in ("head_model", "trans") if model.get(key, "fsaverage") != "fsaverage"
    ):
        model[key] = str(path.parent / model[key])
        require_file(Path(model[key]))
    return model


def find_recordings(
    settings: Settings, circuit: Circuit, notes: list[str]
) -> list[tuple[Path, Name]]:
    """Return one file for each recording: averages if they will do, else epochs, cleaned first."""
    suffixes = ["epo"] if circuit.response == "spectral" or circuit.bins.count else ["ave", "epo"]
    found: list[tuple[Path, Name]] = []
    for root in (settings.bids_dir, *sorted(settings.bids_dir.glob("derivatives/*"))):
        paths = [
            p
            for folder in ("sub-*", "sub-*/ses-*")
            for p in sorted(root.glob(f"{folder}/*eg/sub-*.fif*"))
        ]
        named = [
            (path, name)
            for path in paths
            if (name := Name.parse(path.name)) and name.suffix in suffixes
        ]
        found = found or [
            (p, n)
            for p, n in named
            if not is_ours(root)
            and int(n.entities.get("split", 1)) == 1
            and n.entities["sub"] != "average"
        ]
    if not found:
        wanted = " or ".join(f"*_{suffix}.fif" for suffix in suffixes)
        raise InputError(
            f"{settings.bids_dir} has no sub-*/[ses-*/]{{meg,eeg,ieeg}}/{wanted}, which this "
            "model needs."
        )
    forms, chosen = defaultdict(list), []
    for path, name in compress(
        found, selected([name for _, name in found], settings, settings.bids_dir)
    ):
        forms[stem(name.acquisition)].append((path, name))
    for files in forms.values():
        best, *others = sorted(
            files, key=lambda pair: (pair[1].suffix, pair[1].entities.get("proc") != "clean")
        )
        chosen.append(best)
        notes += [
            f"Reading {best[0].name}, and not {listing(path.name for path, _ in others)}."
        ] * bool(others)
    return chosen


def read_recording(path: Path) -> Any:
    """Return a list of Evoked, or Epochs."""
    require_file(path)
    try:
        if "_ave.fif" in path.name:
            return [e for e in mne.read_evokeds(path, verbose="error") if e.kind == "average"]
        return mne.read_epochs(path, verbose="error")
    except Exception as error:  # MNE lets many kinds through from a damaged file
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from error
