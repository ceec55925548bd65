"""A task study on three nodes, in which attention strengthens V1 to V5, and more so in experts.

It is simulated with P-DCM and fitted with the default model, so sizes need not agree exactly.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats
from bids_dcm.dcm.simulation.simulate import simulate_pdcm
from bids_dcm.demo.scanner import write_description
from bids_dcm.files.disk import json_bytes, write_bytes

N_PEOPLE = 12
MODULATION = {"novice": 0.3, "expert": 0.7}  # Hz, of V1 to V5 by attention
_NODES = ["V1", "V5", "SPC"]
_CONNECTIVITY = np.array([[0, 0.05, 0], [0.3, 0, 0.05], [0, 0.3, 0]])  # Hz; (targets, sources)
_DRIVE = 0.04  # Hz
_SPREAD = 0.03  # Hz: the SD of the modulation between people
_NOISE = 0.25  # percent
_TR = 2.0
_N_VOLUMES = 160
_BLOCK = 16.0  # s, with as long a rest after it
_MODEL = """\
connections = ["V1 <-> V5", "V5 <-> SPC"]
nodes = ["V1", "V5", "SPC"]

[inputs]
Stimulus = ["passive", "attended"]
Attention = ["attended"]

[drives]
Stimulus = ["V1"]

[modulates]
Attention = ["V1 -> V5", "V5 -> SPC"]
"""


def simulate_study(root: Path, seed: int = 0) -> list[list[str]]:
    """Write each person's series, the events and the model; return the arguments of both levels."""
    write_description(root)
    model_file = root.parent / "attention.toml"
    write_bytes(model_file, _MODEL.encode())
    onsets = np.arange(_BLOCK / 2, _N_VOLUMES * _TR - _BLOCK, 2 * _BLOCK)
    trial_types = np.resize(["passive", "attended"], len(onsets))
    events = pd.DataFrame({"onset": onsets, "duration": _BLOCK, "trial_type": trial_types})
    _write_table(root / "task-attention_events.tsv", events)
    # The simulator samples each volume at its start.
    sidecar = {"RepetitionTime": _TR, "SliceTimingCorrected": True, "StartTime": 0}
    write_bytes(root / "task-attention_bold.json", json_bytes(sidecar))

    people = [f"sub-{number:02d}" for number in range(1, N_PEOPLE + 1)]
    groups = np.resize(list(MODULATION), N_PEOPLE)
    _write_table(
        root / "participants.tsv", pd.DataFrame({"participant_id": people, "group": groups})
    )
    rng = np.random.default_rng(seed)
    for person, group in zip(people, groups, strict=True):
        bold = simulate_bold(events, rng.normal(MODULATION[group], _SPREAD))
        series = pd.DataFrame(rng.normal(bold, _NOISE), columns=_NODES)
        name = f"{person}_task-attention_atlas-Demo_stat-mean_timeseries.tsv"
        _write_table(root / person / "func" / name, series)
    alone = ["--nprocs", "1"]  # starting workers would take longer than the fits
    return [
        ["participant", "--analyses", "taskdcm", "--nodes", str(model_file), *alone],
        ["group", "--contrast", "group", "expert", "novice", *alone],
    ]


def simulate_bold(events: pd.DataFrame, modulation: float) -> Floats:
    """Return P-DCM's response without noise, (volumes, nodes) in percent."""
    times = (np.arange(_N_VOLUMES)[:, None] + 0.5) * _TR
    since_onset = times - events["onset"].to_numpy()
    is_on = (since_onset >= 0) & (since_onset < events["duration"].to_numpy())
    attended = is_on[:, events["trial_type"] == "attended"].any(axis=1)
    change = np.zeros((1, *_CONNECTIVITY.shape))
    change[0, _NODES.index("V5"), _NODES.index("V1")] = modulation
    return simulate_pdcm(
        _N_VOLUMES,
        _TR,
        parameters={"state_noise_amplitude": 0, "observation_noise_amplitude": 0},
        connectivity=_CONNECTIVITY,
        drive=np.outer(is_on.any(axis=1), [_DRIVE, 0, 0]),
        modulators=attended[:, None],
        modulation={"connectivity": change},
        burn_in=0,
    ).bold


def _write_table(path: Path, table: pd.DataFrame) -> None:
    write_bytes(path, table.to_csv(sep="\t", index=False, float_format="%.5g").encode())
