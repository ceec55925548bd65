"""Where the EEG electrodes of an SPM data set are."""

from importlib import resources
from typing import Any

import mne
import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.inputs.spm.header import Header
from bids_dcm.prose import listing

_LANDMARKS = {
    "nasion": ("nas", "nasion", "nz", "fidnz"),
    "lpa": ("lpa", "left", "fidt9"),
    "rpa": ("rpa", "right", "fidt10"),
}
_TEMPLATE_NASION = "spmnas"


def place_electrodes(info: Any, header: Header, notes: list[str]) -> None:
    """Give EEG channels the header's positions, or else standard ones. Some may get none."""
    names = [info["ch_names"][pick] for pick in mne.pick_types(info, eeg=True, exclude=())]
    if not names:
        return
    montage = _own_montage(header)
    if montage is None:
        notes.append(
            "The header has no electrode positions with fiducials, so standard 10-05 positions "
            "are taken by name."
        )
        montage = _standard_montage()
    known = {name.casefold() for name in montage.ch_names}
    if unplaced := [name for name in names if name.casefold() not in known]:
        notes.append(f"These EEG channels have no position: {listing(unplaced)}.")
    info.set_montage(montage, match_case=False, on_missing="ignore")


def _own_montage(header: Header) -> Any:
    """Return the header's positions, or None if they cannot be placed on a head."""
    labels = header.texts("sensors.eeg.label")
    places = _points(header, "sensors.eeg.chanpos", "sensors.eeg.elecpos", "sensors.eeg.pnt")
    landmarks = _points(header, "fiducials.fid.pnt", "fiducials.fid.pos")
    landmark_names = [name.casefold() for name in header.texts("fiducials.fid.label")]
    if not labels or len(places) != len(labels) or len(landmarks) != len(landmark_names):
        return None
    if len(landmarks) < len(_LANDMARKS) or not np.isfinite(places).any():
        return None
    positions = {
        label: place
        for label, place in zip(labels, _in_metres(places), strict=True)
        if np.isfinite(place).all()
    }
    if _TEMPLATE_NASION in landmark_names:
        return _from_mni(positions)
    fiducials = {
        key: place
        for name, place in zip(landmark_names, _in_metres(landmarks), strict=True)
        for key, spellings in _LANDMARKS.items()
        if name in spellings
    }
    if len(fiducials) < len(_LANDMARKS):
        return None
    return mne.channels.make_dig_montage(positions, **fiducials)


def _points(header: Header, *fields: str) -> Floats:
    """Return the first of the fields that the header has, as (points, 3)."""
    found: Any = next((header.fields[field] for field in fields if field in header.fields), [])
    return np.array(found, dtype=float).reshape(-1, 3)


def _in_metres(points: Floats) -> Floats:
    """Convert from m, cm or mm, whichever gives a head's size. Headers often name no unit."""
    width = np.linalg.norm(np.nanmax(points, axis=0) - np.nanmin(points, axis=0))
    return points / 10 ** np.round(np.log10(width / 0.25))


def _from_mni(positions: dict[str, Floats]) -> Any:
    """Take SPM's template positions to the head by the transform that the sources go through.

    The template's own ear points lie 2 cm below MNE's, and would shift all electrodes.
    """
    path = resources.files("mne") / "data" / "fsaverage" / "fsaverage-fiducials.fif"
    points, _ = mne.io.read_fiducials(str(path))
    lpa, nasion, rpa = (point["r"] for point in sorted(points, key=lambda point: point["ident"]))
    return mne.channels.make_dig_montage(positions, nasion, lpa, rpa, coord_frame="mri")


def _standard_montage() -> Any:
    is_renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # in newer MNE
    return mne.channels.make_standard_montage("colin27_1005" if is_renamed else "standard_1005")
