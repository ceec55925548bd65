"""From MNE's Evoked and Epochs to responses by bin, with lead fields for dipoles."""

import logging
from collections.abc import Sequence
from importlib import resources
from typing import Any

import mne
import numpy as np
from scipy import linalg

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.microcircuit.circuit import Bins, Circuit
from bids_dcm.dcm.microcircuit.differences import without_differences
from bids_dcm.errors import InputError
from bids_dcm.prose import listing
from bids_dcm.signal.responses import Responses, epoch_cross_spectra

log = logging.getLogger("bids_dcm")

_FEWEST_SAMPLES = 8
_ALL = "all trials"


def without_unwanted(data: Any, circuit: Circuit, notes: list[str]) -> Any:
    """Return Epochs as they are, or a list of Evoked less the difference waves that are no bins."""
    if isinstance(data, mne.BaseEpochs):
        return data
    averages = [data] if isinstance(data, mne.Evoked) else data
    named = [*_bin_names(circuit.bins), circuit.bins.baseline]
    return without_differences(averages, list(filter(None, named)), notes)


def _bin_names(bins: Bins) -> list[str]:
    return [name for item in bins.names for name in (item if isinstance(item, list) else [item])]


def from_mne(data: Any, circuit: Circuit) -> Responses:
    """Bin an Evoked, a list of them, or Epochs, as the model says."""
    notes: list[str] = []
    data = without_unwanted(data, circuit, notes)
    for note in notes:
        log.warning("%s", note)
    first = data if isinstance(data, mne.BaseEpochs) else data[0]
    channels = _channels(first, circuit)
    inside = _in_window(first, circuit)
    bins = [trials[..., inside] for trials in _binned(data, circuit, channels)]
    lead = None
    if circuit.has_dipoles:
        lead = lead_field(first.info, circuit, channels)
    if circuit.response == "evoked":
        averages = np.array([trials.mean(axis=0).T for trials in bins])
        return Responses(averages, first.times[inside], channels, lead)

    rate = first.info["sfreq"]
    lowest, highest = circuit.frequencies
    if not isinstance(data, mne.BaseEpochs) or highest >= rate / 2:
        raise InputError(
            f"A spectral model needs epochs, and frequencies below their {rate / 2:g} Hz."
        )
    frequencies = np.arange(lowest, highest + 0.5)
    spectra = np.array([epoch_cross_spectra(trials, rate, frequencies) for trials in bins])
    return Responses(spectra, frequencies, channels, lead)


def _in_window(data: Any, circuit: Circuit) -> Booleans:
    """Mark the samples in the model's window; by default, all from the stimulus on."""
    times = data.times
    dt = 1 / data.info["sfreq"]
    low, high = circuit.window or (max(times[0], 0), times[-1])
    inside = (times >= low - 1e-9) & (times <= high + 1e-9)
    if inside.sum() < _FEWEST_SAMPLES or low < times[0] - dt or high > times[-1] + dt:
        raise InputError(
            f"The model's window, {low:g} to {high:g} s, must lie within the data's "
            f"{times[0]:g} to {times[-1]:g} s."
        )
    return inside


def _channels(data: Any, circuit: Circuit) -> list[str]:
    """Return the channels that the sources name, or for dipoles all good ones of one type."""
    kinds = {
        name: kind
        for name, kind in zip(data.ch_names, data.get_channel_types(), strict=True)
        if name not in data.info["bads"]
    }
    if not circuit.has_dipoles:
        if absent := [name for name in circuit.sources.values() if name not in kinds]:
            raise InputError(
                f"The model's sources has the channels {listing(absent)}; the good ones in the "
                f"data are {listing(kinds)}."
            )
        return list(circuit.sources.values())
    offered = [kind for kind in ("eeg", "mag", "grad") if kind in kinds.values()]
    chosen = [circuit.channels] if circuit.channels else offered
    if len(chosen) != 1 or chosen[0] not in offered:
        raise InputError(
            f"Set the model's channels to one type that the data have: {listing(offered)}."
        )
    return [name for name, kind in kinds.items() if kind == chosen[0]]


def bin_labels(data: Any, circuit: Circuit) -> list[str]:
    """Return the name of each bin, in the order in which they are fitted."""
    bins = circuit.bins
    parts = [f", part {part + 1}" for part in range(bins.count)] if bins.count > 1 else [""]
    labels = [f"{name}{part}" for name in _conditions(data, bins) for part in parts]
    return [*labels, bins.baseline] if bins.baseline else labels


def _names_in(data: Any) -> list[str]:
    if isinstance(data, mne.BaseEpochs):
        return list(data.event_id)
    names = [evoked.comment for evoked in data]
    return names if len(set(names)) == len(names) else [str(n + 1) for n in range(len(names))]


def _conditions(data: Any, bins: Bins) -> list[str]:
    """Return the names that the model gives, or else all that the data have but the baseline."""
    if bins.names:
        return _bin_names(bins)
    if isinstance(data, mne.BaseEpochs) and bins.count:
        return [_ALL]
    names = _names_in(data)
    baseline = _matching(bins.baseline, names) if bins.baseline else []
    return [name for name in names if name not in baseline]


def _binned(data: Any, circuit: Circuit, channels: list[str]) -> list[Floats]:
    """Return each bin's (trials, channels, samples), by condition, then time, then the baseline."""
    bins = circuit.bins
    binned = []
    for name in _conditions(data, bins):
        binned += _split(data, name, channels, n_parts=max(bins.count, 1))
    if bins.baseline:
        binned += _split(data, bins.baseline, channels, n_parts=1)
    return binned


def _matching(wanted: str, names: list[str]) -> list[str]:
    """Return the name itself or else, as MNE does, all that have its tags: felt/left for felt.

    MNE names an average of several events like "0.5 × felt/left + 0.5 × felt/right".
    """
    if wanted in names:
        return [wanted]
    tags = set(str(wanted).split("/"))
    return [
        name
        for name in names
        if " - " not in str(name)
        and all(tags <= set(term.split(" × ")[-1].split("/")) for term in str(name).split(" + "))
    ]


def _split(data: Any, name: Any, channels: list[str], n_parts: int) -> list[Floats]:
    """Divide the trials of one name into consecutive bins. Averages count as a single trial."""
    names = _names_in(data)
    matches = _matching(name, names)
    if isinstance(data, mne.BaseEpochs):
        codes = data.events[:, 2]
        counts = [int(np.sum(codes == code)) for code in data.event_id.values()]
        is_own = np.isin(codes, [data.event_id[match] for match in matches])
        trials = data.get_data(channels, verbose=False)[is_own | (name == _ALL and not matches)]
    else:
        counts = [1 for _ in data]
        own = [data[names.index(match)] for match in matches]
        trials = np.array([evoked.get_data(channels) for evoked in own])
        if len(own) > 1:
            trials = np.average(trials, axis=0, weights=[evoked.nave for evoked in own])[None]
    if len(trials) < n_parts:
        found = (f"{other!r} ({count})" for other, count in zip(names, counts, strict=True))
        raise InputError(
            f"The model's bins need {name!r}, with a trial for each bin; the data have "
            f"{listing(found)}."
        )
    return np.array_split(trials, n_parts)


def lead_field(info: Any, circuit: Circuit, channels: list[str] | None = None) -> Floats:
    """Return (channels, sources, 3), with the data's projections and EEG's average reference.

    The head is a sphere, and MNI positions go through fsaverage, unless the model names others.
    CTF's gradient compensation is applied, for which ``info`` must have the reference channels.
    """
    references = [
        info["ch_names"][pick] for pick in mne.pick_types(info, meg=False, ref_meg=True, exclude=())
    ]
    channels = channels or [name for name in info["ch_names"] if name not in references]
    sensors = _picked(info, channels)
    _require_positions(sensors)
    is_compensated = bool(sensors.compensation_grade)
    if is_compensated and not (references and info["comps"]):
        raise InputError(
            f"The data have gradient compensation of grade {sensors.compensation_grade}, but not "
            "the reference channels that the lead field needs for it. Keep them (ref_meg), or "
            "call the Raw's apply_gradient_compensation(0) before dropping them."
        )
    modelled = _picked(info, channels + references) if is_compensated else sensors
    try:
        with mne.use_log_level("error"):
            forward = _forward_solution(modelled, circuit)
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(
            f"No lead field could be made ({error}). Check the sensors' positions, and the "
            "model's sources, head_model and trans."
        ) from error
    in_use = forward["src"][0]["inuse"]
    outside = [name for name, used in zip(circuit.sources, in_use, strict=True) if not used]
    if outside:
        raise InputError(
            f"The model's sources {listing(outside)} lie outside the head. Give positions in mm: "
            "of MNI space, or of the MRI of your own head_model."
        )
    solution = forward["sol"]
    rows = [solution["row_names"].index(name) for name in channels]
    lead = solution["data"][rows]
    removed = linalg.orth(np.array(_removed_patterns(sensors)).T)
    return (lead - removed @ (removed.T @ lead)).reshape(len(lead), -1, 3)


def _picked(info: Any, names: list[str]) -> Any:
    return mne.pick_info(info, [info["ch_names"].index(name) for name in names], verbose="error")


def _require_positions(info: Any) -> None:
    places = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    unplaced = [name for name, place in places.items() if not np.isfinite(place).all()]
    if unplaced:
        raise InputError(
            f"No lead field could be made: the channels {listing(unplaced)} have no position. "
            "Give them one, or mark them bad. MEG sensors' positions are read only from FIF."
        )


def _forward_solution(info: Any, circuit: Circuit) -> Any:
    """Return MNE's forward solution for free dipoles at the sources."""
    places = np.array(list(circuit.sources.values())) / 1000  # m
    if circuit.head_model:
        head = circuit.head_model
        trans = circuit.trans
    else:
        head = _sphere(info)
        # MNE looks for sources inside a sphere before it transforms them, so we go first.
        places = mne.transforms.apply_trans(_to_head(circuit.trans), places)
        trans = None
    normals = np.tile([0.0, 0, 1], (len(places), 1))
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": normals})
    return mne.make_forward_solution(info, trans, space, head)


def _sphere(info: Any) -> Any:
    """Return a spherical head, fitted to the digitised points if there are enough."""
    if len(info["dig"] or ()) > 8:
        return mne.make_sphere_model(r0="auto", head_radius="auto", info=info)
    return mne.make_sphere_model()


def _to_head(trans: str) -> Any:
    """Read the transform from MRI to head coordinates, whichever way the file has it."""
    bundled = resources.files("mne") / "data" / "fsaverage" / "fsaverage-trans.fif"
    matrix = mne.read_trans(str(bundled) if trans == "fsaverage" else trans)
    if matrix["to"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        return matrix
    return mne.transforms.invert_transform(matrix)


def _removed_patterns(info: Any) -> Sequence[Sequence[float]]:
    """Return EEG's average and the data's projections, as (patterns, channels).

    Modes come from the lead field, so what is taken from it is taken from the data too.
    """
    patterns = [[float(kind == "eeg") for kind in info.get_channel_types()]]
    for projection in (item["data"] for item in info["projs"]):
        for row in projection["data"]:
            weights = dict(zip(projection["col_names"], row, strict=True))
            patterns.append([weights.get(name, 0.0) for name in info["ch_names"]])
    return patterns
