"""From MNE's Evoked and Epochs to responses by bin, with lead fields for dipoles."""

from collections.abc import Sequence
from importlib import resources
from typing import Any

import mne
import numpy as np
from scipy import linalg

from bids_dcm.arrays import Floats
from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.errors import InputError
from bids_dcm.prose import listing
from bids_dcm.signal.responses import Responses, epoch_cross_spectra


def from_mne(data: Any, circuit: Circuit) -> Responses:
    """Bin an Evoked, a list of them, or Epochs, as the model says."""
    data = [data] if isinstance(data, mne.Evoked) else data
    first = data if isinstance(data, mne.BaseEpochs) else data[0]
    channels, rate = _channels(first, circuit), first.info["sfreq"]
    low, high = circuit.window or (max(first.times[0], 0), first.times[-1])
    inside = (first.times >= low - 1e-9) & (first.times <= high + 1e-9)
    if inside.sum() < 8 or low < first.times[0] - 1 / rate or high > first.times[-1] + 1 / rate:
        raise InputError(
            f"The model's window, {low:g} to {high:g} s, must lie within the data's "
            f"{first.times[0]:g} to {first.times[-1]:g} s."
        )
    trials = [trial[..., inside] for trial in _binned(data, circuit, channels)]
    lead = (
        lead_field(
            mne.pick_info(first.info, [first.ch_names.index(name) for name in channels]), circuit
        )
        if circuit.has_dipoles
        else None
    )
    if circuit.response == "evoked":
        return Responses(
            np.array([trial.mean(axis=0).T for trial in trials]),
            first.times[inside],
            channels,
            lead,
        )
    if not isinstance(data, mne.BaseEpochs) or circuit.frequencies[1] >= rate / 2:
        raise InputError(
            f"A spectral model needs epochs, and frequencies below their {rate / 2:g} Hz."
        )
    frequencies = np.arange(circuit.frequencies[0], circuit.frequencies[1] + 0.5)
    return Responses(
        np.array([epoch_cross_spectra(t, rate, frequencies) for t in trials]),
        frequencies,
        channels,
        lead,
    )


def _channels(data: Any, circuit: Circuit) -> list[str]:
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


def _binned(data: Any, circuit: Circuit, channels: list[str]) -> list[Floats]:
    """Return each bin's (trials, channels, samples), by condition, then time, then the baseline."""
    bins = circuit.bins
    if isinstance(data, mne.BaseEpochs):
        values = data.get_data(channels, verbose=False)
        groups = {name: values[data.events[:, 2] == code] for name, code in data.event_id.items()}
        groups = groups if bins.names or not bins.count else {"all": values}
    else:
        groups = {evoked.comment: evoked.get_data(channels)[None] for evoked in data}
        if len(groups) < len(data):
            groups = {str(n + 1): evoked.get_data(channels)[None] for n, evoked in enumerate(data)}
    names = [name for item in bins.names for name in (item if isinstance(item, list) else [item])]
    names = names or [name for name in groups if name != bins.baseline]
    baseline = [bins.baseline] if bins.baseline else []
    for name in names + baseline:
        if not isinstance(name, str) or len(groups.get(name, ())) < (
            max(bins.count, 1) if name in names else 1
        ):
            raise InputError(
                f"The model's bins need {name!r}, with a trial for each bin; the data have "
                f"{listing(f'{n!r} ({len(g)})' for n, g in groups.items())}."
            )
    return [part for name in names for part in np.array_split(groups[name], max(bins.count, 1))] + [
        groups[name] for name in baseline
    ]


def lead_field(info: Any, circuit: Circuit) -> Floats:
    """Return (channels, sources, 3), with the data's projections and EEG's average reference.

    The head is a sphere, and MNI positions go through fsaverage, unless the model names others.
    """
    places = np.array(list(circuit.sources.values())) / 1000
    try:
        with mne.use_log_level("error"):
            fitted = len(info["dig"] or ()) > 8
            head = circuit.head_model or (
                mne.make_sphere_model("auto", "auto", info) if fitted else mne.make_sphere_model()
            )
            trans = circuit.trans if circuit.head_model else None
            if trans is None:
                # MNE looks for sources inside a sphere before it transforms them, so we go first.
                places = mne.transforms.apply_trans(_to_head(circuit.trans), places)
            space = mne.setup_volume_source_space(
                pos={"rr": places, "nn": np.tile([0.0, 0, 1], (len(places), 1))}
            )
            forward = mne.make_forward_solution(info, trans, space, head)
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(
            f"No lead field could be made ({error}). Check the sensors' positions, and the "
            "model's sources, head_model and trans."
        ) from error
    if outside := [
        name
        for name, used in zip(circuit.sources, forward["src"][0]["inuse"], strict=True)
        if not used
    ]:
        raise InputError(
            f"The model's sources {listing(outside)} lie outside the head. Give MNI positions in "
            "mm."
        )
    lead = forward["sol"]["data"][
        [forward["sol"]["row_names"].index(name) for name in info["ch_names"]]
    ]
    removed = linalg.orth(np.array(_removed_patterns(info)).T)
    return (lead - removed @ (removed.T @ lead)).reshape(len(lead), -1, 3)


def _to_head(trans: str) -> Any:
    bundled = resources.files("mne") / "data" / "fsaverage" / "fsaverage-trans.fif"
    matrix = mne.read_trans(str(bundled) if trans == "fsaverage" else trans)
    return (
        matrix
        if matrix["to"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD
        else mne.transforms.invert_transform(matrix)
    )


def _removed_patterns(info: Any) -> Sequence[Sequence[float]]:
    """Modes come from the lead field, so what is taken from it is taken from the data too."""
    patterns = [[float(kind == "eeg") for kind in info.get_channel_types()]]
    for projection in (item["data"] for item in info["projs"]):
        for row in projection["data"]:
            weights = dict(zip(projection["col_names"], row, strict=True))
            patterns.append([weights.get(name, 0.0) for name in info["ch_names"]])
    return patterns
