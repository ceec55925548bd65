"""Coupling and direction in NetSim (Smith et al. 2011), beside partial correlation."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm import fit_network
from bids_dcm.analyses.connections.pairs import effect_pair_tests, mean_pair_tests
from bids_dcm.analyses.correlation.estimate import correlate
from bids_dcm.dcm.network.fit import NetworkFit
from bids_dcm.dcm.pairs import ASYMMETRY, COUPLING, Pairing
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.stats.edges import fisher_z
from bids_dcm.stats.linear import LinearTest
from bids_dcm.study.effects import Design
from bids_dcm.study.measures import Correction
from validation.page import markdown, paragraphs

_SIMULATIONS = (1, 8, 10)
_MODELS = ("full", "plain")
_TR = 3.0
_Z_90 = 1.645
_PERMUTATIONS = 5000
_NULL_STUDIES = 1000
_NULL_PEOPLE = 16


class _Simulation(NamedTuple):
    """Everyone's series, (people, volumes, nodes); the true (targets, sources); and the fits."""

    series: np.ndarray
    truth: np.ndarray
    fits: dict[str, list[NetworkFit]]


def _fitted(path: Path) -> _Simulation:
    with np.load(path) as stored:
        series = stored["series"]
        truth = stored["truth"].astype(int)
    fits = {model: [fit_network(run, _TR, model=model) for run in series] for model in _MODELS}
    return _Simulation(series, truth, fits)


def _with_truth(rows: pd.DataFrame, simulation: _Simulation, model: str) -> pd.DataFrame:
    """Add ``way``: 1 for a true connection from source to target, −1 for the reverse, or 0."""
    nodes = simulation.fits[model][0].connectivity.index
    sources = nodes.get_indexer(rows["source"])
    targets = nodes.get_indexer(rows["target"])
    return rows.assign(way=(simulation.truth - simulation.truth.T)[targets, sources])


def _partial_z(simulation: _Simulation) -> tuple[np.ndarray, np.ndarray]:
    """Return Fisher's z of the partial correlations, (people, pairs), and the connected pairs."""
    lower = np.tril_indices(len(simulation.truth), -1)
    z = np.array([fisher_z(correlate(run).partial[lower]) for run in simulation.series])
    return z, (simulation.truth + simulation.truth.T)[lower] > 0


def _detection(size: np.ndarray, sd: np.ndarray | float, connected: np.ndarray) -> dict[str, float]:
    excludes_zero = size > _Z_90 * sd
    return {
        "Stand out": np.mean(size[connected] > np.percentile(size[~connected], 95)),
        "Found at 90%": np.mean(excludes_zero[connected]),
        "Absent pairs found at 90%": np.mean(excludes_zero[~connected]),
    }


def _model_in_runs(simulation: _Simulation, model: str) -> dict[str, float]:
    pairs = _with_truth(pd.concat(fit.pairs for fit in simulation.fits[model]), simulation, model)
    connected = pairs["way"].to_numpy() != 0
    size = pairs["coupling"].abs().to_numpy()
    toward_truth = (pairs["way"] * pairs["asymmetry"] / pairs["asymmetry_sd"])[connected]
    return _detection(size, pairs["coupling_sd"].to_numpy(), connected) | {
        "Right direction": np.mean(toward_truth > _Z_90),
        "Wrong direction": np.mean(toward_truth < -_Z_90),
    }


def _partial_in_runs(simulation: _Simulation) -> dict[str, float]:
    z, connected = _partial_z(simulation)
    _, n_volumes, n_nodes = simulation.series.shape
    sd = (n_volumes - n_nodes - 1) ** -0.5
    return _detection(np.abs(z), sd, np.broadcast_to(connected, z.shape))


def _run_table(simulations: dict[int, _Simulation]) -> pd.DataFrame:
    rows = {}
    for number, simulation in simulations.items():
        for model in _MODELS:
            rows[str(number), model] = _model_in_runs(simulation, model)
        rows[str(number), "partial correlation"] = _partial_in_runs(simulation)
    table = 100 * pd.DataFrame(rows).T
    return table.groupby(level=1, sort=False).mean().rename_axis("Method")


def _unscaled_means(fits: list[NetworkFit]) -> np.ndarray:
    """Return (people, connections) at one time scale, as the group level tests them."""
    return np.array([fit.unscaled.table["mean"] for fit in fits if fit.unscaled])


def _model_in_group(simulation: _Simulation, model: str) -> dict[str, int]:
    fits = simulation.fits[model]
    means = _unscaled_means(fits)
    pairing = Pairing.of(fits[0].table)
    tests = mean_pair_tests(
        pairing, means, np.arange(len(fits)), Correction(("p_fwe",), permutations=_PERMUTATIONS)
    )
    found = _with_truth(tests, simulation, model).query(f"p_fwe < {ALPHA}")
    coupled = found[found["measure"] == COUPLING]
    asymmetric = found[found["measure"] == ASYMMETRY]
    toward_truth = asymmetric["way"] * asymmetric["t"]

    connections = _with_truth(fits[0].table, simulation, model).query("source != target")
    test = LinearTest.against_zero(len(fits))
    alone = test.max_t_p(means[:, connections.index], _PERMUTATIONS, seed=0) < ALPHA
    return {
        "Connected pairs found": (coupled["way"] != 0).sum(),
        "Absent pairs found": (coupled["way"] == 0).sum(),
        "Right direction": (toward_truth > 0).sum(),
        "Wrong direction": (toward_truth < 0).sum(),
        "Asymmetry in an absent pair": (toward_truth == 0).sum(),
        "Reverse connections found, if tested alone": (connections["way"][alone] < 0).sum(),
    }


def _partial_in_group(simulation: _Simulation) -> dict[str, int]:
    z, connected = _partial_z(simulation)
    found = LinearTest.against_zero(len(z)).max_t_p(z, _PERMUTATIONS, seed=0) < ALPHA
    return {
        "Connected pairs found": found[connected].sum(),
        "Absent pairs found": found[~connected].sum(),
    }


def _group_table(simulations: list[_Simulation]) -> pd.DataFrame:
    counts = {model: [_model_in_group(own, model) for own in simulations] for model in _MODELS}
    counts["partial correlation"] = [_partial_in_group(own) for own in simulations]
    cells = {
        method: pd.DataFrame(rows).astype(str).agg(", ".join) for method, rows in counts.items()
    }
    return pd.DataFrame(cells).reindex(cells[_MODELS[0]].index)


def _false_findings(fits: list[NetworkFit]) -> float:
    """Return the share of paired studies, of runs drawn at random, that have any finding."""
    rng = np.random.default_rng(0)
    means = _unscaled_means(fits)
    pairing = Pairing.of(fits[0].table)
    rows = np.arange(2 * _NULL_PEOPLE)
    design = Design(rows, rows, (rows % 2)[:, None].astype(float), rows // 2, is_contrast=True)
    n_false = 0
    for seed in range(_NULL_STUDIES):
        runs = rng.permutation(means)[rows]
        correction = Correction(("p_fwe",), permutations=500, seed=seed)
        n_false += effect_pair_tests(pairing, runs, design, correction)["p_fwe"].min() < ALPHA
    return n_false / _NULL_STUDIES


def section(data: Path) -> str:
    """Say how often a pair is found, and how often its direction is called."""
    simulations = {n: _fitted(data / f"data/netsim/sim{n}.npz") for n in _SIMULATIONS}
    null_rate = _false_findings(simulations[1].fits["full"])
    return paragraphs(
        "Three simulations of Smith et al. (2011), each of 50 people and 200 volumes. Five of the "
        "ten pairs of five nodes are connected, each in one direction only. Simulation 1 is the "
        "basic one, in 8 the nodes share inputs, and in 10 one signal is added to all.",
        "**Within a run,** over all three, in percent of the connected pairs, or of the absent "
        "ones. A pair stands "
        "out if its coupling is larger in size than in 95% of the absent pairs. It is found if its "
        "coupling's 90% interval excludes 0, and a direction is called if its asymmetry's does. "
        "Partial correlation has Fisher's interval, which takes volumes as independent.",
        markdown(_run_table(simulations), digits=1),
        "**Over 50 people,** by the corrected tests of the group's mean. Each cell has the counts "
        "in simulations 1, 8 and 10, out of five pairs.",
        markdown(_group_table(list(simulations.values()))),
        f"Of {_NULL_STUDIES:,} paired studies of {_NULL_PEOPLE} people, whose runs are drawn at "
        f"random from simulation 1, {null_rate:.1%} have any finding on coupling, asymmetry or a "
        "self-connection (nominally 5%).",
    )
