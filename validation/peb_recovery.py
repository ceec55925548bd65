"""PEB's estimates and intervals, from simulated runs that pass through both levels."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from bids_dcm import simulate_pdcm
from bids_dcm.demo.scanner import write_description
from bids_dcm.files.disk import json_bytes, write_bytes
from simulations.app import run_app, stacked
from simulations.microcircuit import one_source
from validation.networks import NOISES
from validation.page import markdown, paragraphs

_POOL = 48
_PEOPLE = 16
_STUDIES = 30
_TR = 2.0  # s
_COUPLING = {"before": 0.7, "after": 0.2}  # Hz
_LARGEST_GROWTH = 0.47  # Hz; a node's own decay of 0.5 must outweigh it

_CIRCUIT = """
inputs = ["S1"]
varying = ["S1 -> S1"]
sources = { S1 = "lfp" }
bins = { count = 3, order = 1 }
"""


class _Network(NamedTuple):
    """``forward`` is the share of the planted coupling that runs from the first node."""

    n_nodes: int
    forward: float
    analysis: str = "network"


_NETWORKS = {
    "6 nodes, both ways": _Network(6, 0.5),
    "4 nodes, both ways": _Network(4, 0.5),
    "6 nodes, one way": _Network(6, 1.0),
    "3 nodes, one way": _Network(3, 1.0),
    "4 nodes, both ways, `tvdcm`": _Network(4, 0.5, "tvdcm"),
}


def _simulate(root: Path, network: _Network, rng: np.random.Generator) -> pd.Series:
    """Write everyone's two runs; return each session's true mean coupling."""
    write_description(root)
    truths = []
    for person in range(_POOL):
        own = rng.normal(0.03, 0.04, (network.n_nodes, network.n_nodes))
        np.fill_diagonal(own, 0)
        for session, coupling in _COUPLING.items():
            connections = own.copy()
            shares = np.array([network.forward, 1 - network.forward])
            connections[[1, 0], [0, 1]] = shares * rng.normal(coupling, 0.1)
            connections /= max(1, np.linalg.eigvals(connections).real.max() / _LARGEST_GROWTH)
            truths.append((session, connections[1, 0] + connections[0, 1]))
            bold = simulate_pdcm(
                250, _TR, parameters=NOISES, connectivity=connections, step=0.1, seed=len(truths)
            ).bold
            name = f"sub-{person}_ses-{session}_task-rest_atlas-Toy_stat-mean_timeseries"
            path = root / f"sub-{person}/ses-{session}/func/{name}.tsv"
            series = pd.DataFrame(100 + bold).add_prefix("node")
            write_bytes(path, series.to_csv(sep="\t", index=False).encode())
            write_bytes(path.with_suffix(".json"), json_bytes({"RepetitionTime": _TR}))
    return pd.DataFrame(truths).groupby(0)[1].mean()


def _planted(output: Path, suffix: str) -> pd.Series:
    pairs = stacked(output / "group", f"*Pairs_{suffix}.tsv")
    return pairs.query("measure == 'coupling' and term == 0").iloc[0]


def _recovery(network: _Network) -> dict[str, str]:
    rng = np.random.default_rng(0)
    means = []
    changes = []
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder) / "in", Path(folder) / "out"
        truth = _simulate(source, network, rng)
        fitted = ["--analyses", network.analysis, "--nodes", "all"]
        run_app(source, output, "participant", *fitted)
        for _ in range(_STUDIES):
            group = [source, output, "group", "--participant-label"]
            group += list(rng.choice(_POOL, _PEOPLE, replace=False))
            run_app(*group, "--where", "session", "before")
            means.append(_planted(output, "average"))
            run_app(*group, "--contrast", "session", "after", "before")
            changes.append(_planted(output, "stats"))
    change = truth["after"] - truth["before"]
    return {
        "Mean": _score(means, truth["before"]),
        "Change": _score(changes, change),
        "Change, as tested": f"{pd.DataFrame(changes)['estimate_tested'].mean():.2f}",
    }


def _score(studies: list[pd.Series], truth: float) -> str:
    rows = pd.DataFrame(studies)
    coverage = ((rows["peb_low"] < truth) & (truth < rows["peb_high"])).mean()
    margin = (rows["peb_high"] - rows["peb_low"]).mean() / 2
    return f"{rows['estimate_full'].mean():.2f} ± {margin:.2f} for {truth:.2f} ({coverage:.0%})"


def _simulate_evoked(root: Path, rng: np.random.Generator) -> float:
    """Write everyone's two recordings; return the change in the first bin's self-inhibition."""
    times = 0.005 * np.arange(1, 50)
    info = mne.create_info(["lfp"], 200.0, "seeg")
    slopes = rng.normal(list(_COUPLING.values()), 0.1, (_PEOPLE, 2))
    for person, own in enumerate(slopes):
        for session, slope in zip(_COUPLING, own, strict=True):
            trials = one_source(slope * np.repeat([1, 0, -1], 2), times, rng).transpose(0, 2, 1)
            folder = root / f"sub-{person}/ses-{session}/ieeg"
            folder.mkdir(parents=True)
            epochs = mne.EpochsArray(trials, info, tmin=times[0], verbose=False)
            epochs.save(folder / f"sub-{person}_ses-{session}_task-tap_epo.fif", verbose=False)
    return float(np.diff(slopes).mean())


def _microcircuit() -> str:
    with tempfile.TemporaryDirectory() as folder:
        source, output, model = (Path(folder) / name for name in ("in", "out", "model.toml"))
        truth = _simulate_evoked(source, np.random.default_rng(0))
        model.write_text(_CIRCUIT)
        run_app(source, output, "participant", "--analyses", "microcircuit", "--model", model)
        run_app(source, output, "group", "--contrast", "session", "after", "before")
        course = stacked(output / "group", "*_courses.tsv").query("not is_mean").iloc[0]
        term = stacked(output / "group", "*microcircuit_stats.tsv").query("term == 1").iloc[0]
    return (
        "The microcircuit keeps each run's own covariance. In one study of the same size, a change "
        f"of {truth:.2f} in log self-inhibition comes out as {course['modulation']:.2f} ± "
        f"{course['modulation_margin']:.2f}, and PEB's estimate is "
        f"{term['estimate_full'] / term['estimate_tested']:.2f} times the mean of the runs' own."
    )


def section(data: Path) -> str:
    """Report the estimate of a strong coupling, and of its fall."""
    rows = {title: _recovery(network) for title, network in _NETWORKS.items()}
    return paragraphs(
        f"One pair's coupling falls from about {_COUPLING['before']} to {_COUPLING['after']} Hz, "
        f"in the nonlinear model. Each row has {_STUDIES} studies of {_PEOPLE} people, drawn from "
        f"{_POOL}. A cell gives PEB's mean estimate and half its 95% interval, the truth, and in "
        "brackets how often the interval holds the truth. The last column is `estimate_tested`, "
        "the mean of the runs' own estimates, which their priors shrink.",
        markdown(pd.DataFrame(rows).T),
        _microcircuit(),
    )
