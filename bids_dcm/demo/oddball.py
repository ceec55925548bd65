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

N_PEOPLE, DISINHIBITED = 4, ("left A1", "right A1")
_RECOVERY = -0.9 * np.exp(-np.arange(9) / 1.5)
SELF_INHIBITION = _RECOVERY - _RECOVERY.mean()  # log scaling at each tone but the last
_RATE, _NOISE = 200.0, 0.1  # Hz; as a share of the signal's SD


def simulate_study(root: Path, seed: int = 0) -> list[list[str]]:
    """Write each person's averages, and the model; return the arguments of both levels."""
    write_description(root)
    text = (resources.files("bids_dcm") / "examples" / "roving_oddball.toml").read_bytes()
    write_bytes(root.parent / "roving_oddball.toml", text)
    circuit, montage = (
        Circuit.of(tomllib.loads(text.decode())),
        mne.channels.make_standard_montage("biosemi64"),
    )
    info = mne.create_info(montage.ch_names, _RATE, "eeg").set_montage(montage)
    times = (
        np.arange(round(circuit.window[0] * _RATE), round(circuit.window[1] * _RATE) + 1) / _RATE
    )
    for person in range(1, N_PEOPLE + 1):
        values = _responses(circuit, info, times, np.random.default_rng([seed, person]))
        names = [*circuit.bins.names, circuit.bins.baseline]
        averages = [
            mne.EvokedArray(v.T, info, times[0], name, verbose=False)
            for v, name in zip(values, names, strict=True)
        ]
        path = root / f"sub-{person:02d}" / "eeg" / f"sub-{person:02d}_task-oddball_ave.fif"
        path.parent.mkdir(parents=True, exist_ok=True)
        mne.write_evokeds(path, averages, overwrite=True, verbose=False)
    return [
        [
            "participant",
            "--analyses",
            "microcircuit",
            "--model",
            str(root.parent / "roving_oddball.toml"),
        ],
        ["group"],
    ]


def _responses(circuit: Circuit, info: Any, times: Floats, rng: np.random.Generator) -> Floats:
    """Return (tones, samples, channels) in volts, for a person drawn from near the prior mean."""
    empty = Responses(np.zeros((1, len(times), 0)), times, [], lead_field(info, circuit))
    predictor = CircuitPredictor(circuit, empty, np.append(SELF_INHIBITION, 0)[:, None], "cpu")
    shared = 0.3 * rng.normal(0, predictor.entries["prior_sd"])
    changes = [target == source for target, source in predictor.changes["index"]]
    clean = predictor(torch.tensor(np.append(shared, changes)))[0].numpy()
    noise = signal.lfilter([0.75**0.5], [1, -0.5], rng.normal(size=clean.shape), axis=1)
    return 2e-6 * (clean / clean.std() + _NOISE * noise)
