"""A roving-oddball EEG study on five sources, in which the deviant tone disinhibits both A1."""

import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

import mne
import numpy as np
import torch
from scipy import signal

from bids_dcm.arrays import Floats
from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.dcm.microcircuit.likelihood import CircuitPredictor
from bids_dcm.dcm.microcircuit.sensors import lead_field
from bids_dcm.demo.scanner import write_description
from bids_dcm.files.disk import write_bytes
from bids_dcm.signal.responses import Responses

N_PEOPLE = 4
DISINHIBITED = ("left A1", "right A1")
_RECOVERY = -0.9 * np.exp(-np.arange(9) / 1.5)
SELF_INHIBITION = _RECOVERY - _RECOVERY.mean()  # log scaling at each tone but the last
_RATE = 200.0  # Hz
_NOISE = 0.1  # as a share of the signal's SD


def simulate_study(root: Path, seed: int = 0) -> list[list[str]]:
    """Write each person's averages, and the model; return the arguments of both levels."""
    write_description(root)
    text = (resources.files("bids_dcm") / "examples" / "roving_oddball.toml").read_bytes()
    model_file = root.parent / "roving_oddball.toml"
    write_bytes(model_file, text)
    circuit = Circuit.of(tomllib.loads(text.decode()))
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, _RATE, "eeg").set_montage(montage)
    start, end = circuit.window
    times = np.arange(round(start * _RATE), round(end * _RATE) + 1) / _RATE
    tones = [*circuit.bins.names, circuit.bins.baseline]
    for person in range(1, N_PEOPLE + 1):
        responses = _responses(circuit, info, times, np.random.default_rng([seed, person]))
        averages = [
            mne.EvokedArray(response.T, info, tmin=times[0], comment=tone, verbose=False)
            for response, tone in zip(responses, tones, strict=True)
        ]
        path = root / f"sub-{person:02d}" / "eeg" / f"sub-{person:02d}_task-oddball_ave.fif"
        path.parent.mkdir(parents=True, exist_ok=True)
        mne.write_evokeds(path, averages, overwrite=True, verbose=False)
    return [["participant", "--analyses", "microcircuit", "--model", str(model_file)], ["group"]]


def _responses(circuit: Circuit, info: Any, times: Floats, rng: np.random.Generator) -> Floats:
    """Return (tones, samples, channels) in volts, for a person drawn from near the prior mean."""
    empty = Responses(np.zeros((1, len(times), 0)), times, [], lead_field(info, circuit))
    predictor = CircuitPredictor(circuit, empty, np.append(SELF_INHIBITION, 0)[:, None], "cpu")
    shared = 0.3 * rng.normal(0, predictor.entries["prior_sd"])
    # Only the connections of a source to itself follow the tones.
    changes = [target == source for target, source in predictor.changes["index"]]
    clean = predictor(torch.tensor(np.append(shared, changes)))[0].numpy()
    # Autoregressive noise of unit variance.
    noise = signal.lfilter([0.75**0.5], [1, -0.5], rng.normal(size=clean.shape), axis=1)
    return 2e-6 * (clean / clean.std() + _NOISE * noise)
