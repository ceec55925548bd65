"""An SPM data set as MNE's Evoked or Epochs."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError
from bids_dcm.inputs.spm.electrodes import place_electrodes
from bids_dcm.inputs.spm.header import Header
from bids_dcm.prose import listing

_TYPES = {
    "EEG": "eeg",
    "LFP": "seeg",
    "MEG": "mag",
    "MEGMAG": "mag",
    "MEGGRAD": "mag",  # axial gradiometers, which MNE counts so too
    "MEGPLANAR": "grad",
}
_PREFIXES = {"": 1, "m": 1e-3, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "micro": 1e-6}
_PREFIXES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15}
_BASE_UNITS = {"v": 1, "t": 1, "t/m": 1, "t/cm": 1e2, "t/mm": 1e3}
_TO_SI = {
    prefix + unit: factor * size
    for prefix, factor in _PREFIXES.items()
    for unit, size in _BASE_UNITS.items()
}


def read_spm(path: Path, notes: list[str]) -> Any:
    """Return a list of Evoked, or Epochs, in volts and teslas and without the bad trials."""
    header = Header.read(path)
    if header is None or header.suffix is None:
        raise InputError(f"{path} is not an SPM data set of averages or trials. Epoch it in SPM.")
    try:
        with mne.use_log_level("error"):
            return _recording(header, notes)
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path}: the fields of its header do not agree ({error}). Load and save it in SPM."
        ) from error


def _recording(header: Header, notes: list[str]) -> Any:
    if header.number("montage.Mind"):
        raise InputError(
            f"{header.path} has an online montage, which its .dat does not hold. Write it to a "
            "new data set with spm_eeg_montage, or switch it off."
        )
    info = _info(header, notes)
    values = header.samples(notes) * _to_si(header, info, notes)[:, None]
    labels = np.array(header.texts("trials.label"))
    good = header.numbers("trials.bad", default=0, count=len(labels)) == 0
    if not good.any():
        raise InputError(f"{header.path}: every trial is marked bad. Check the artefact step.")
    if not good.all():
        notes.append(
            f"Trials marked bad are left out: {np.sum(~good)} of {len(good)}, of "
            f"{listing(dict.fromkeys(labels[~good].tolist()))}."
        )

    start = header.number("timeOnset")
    names = labels[good].tolist()
    order = list(dict.fromkeys([n for n in header.texts("condlist") if n in names] + names))
    if header.suffix == "epo":
        return _epochs(values[good], info, names, order).shift_time(start, relative=False)
    counts = header.numbers("trials.repl", default=1, count=len(labels))[good]
    averages = [
        mne.EvokedArray(average, info, comment=name, nave=max(int(count), 1))
        for average, name, count in zip(values[good], names, counts, strict=True)
    ]
    averages.sort(key=lambda average: order.index(average.comment))
    return [average.shift_time(start, relative=False) for average in averages]


def _epochs(values: Floats, info: Any, names: list[str], order: list[str]) -> Any:
    codes = {name: code for code, name in enumerate(order, 1)}
    events = np.array([[number, 0, codes[name]] for number, name in enumerate(names)])
    return mne.EpochsArray(values, info, events, event_id=codes)


def channel_types(header: Header) -> list[str]:
    """Return MNE's name for the type of each channel."""
    return [_TYPES.get(kind.upper(), "misc") for kind in header.texts("channels.type")]


def _info(header: Header, notes: list[str]) -> Any:
    names = header.texts("channels.label")
    info = mne.create_info(names, header.number("Fsample"), channel_types(header))
    is_bad = header.numbers("channels.bad", default=0, count=len(names))
    info["bads"] = [info["ch_names"][index] for index in np.flatnonzero(is_bad)]
    if info["bads"]:
        notes.append(f"Channels marked bad are left out: {listing(info['bads'])}.")
    place_electrodes(info, header, notes)
    return info


def _to_si(header: Header, info: Any, notes: list[str]) -> Floats:
    """Return the factor that brings each channel to SI units."""
    units = header.texts("channels.units") or [""] * info["nchan"]
    factors = []
    unknown = []
    for name, kind, unit in zip(info["ch_names"], info.get_channel_types(), units, strict=True):
        factors.append(_TO_SI.get(unit.lower(), 1.0))
        if unit.lower() not in _TO_SI and kind != "misc":
            unknown.append(name)
    if unknown:
        notes.append(f"The values of {listing(unknown)} have no known unit, and are not converted.")
    return np.array(factors)
