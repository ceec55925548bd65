"""The network's models beside each other: known truth, a shared signal, and real data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from bids_dcm import fit_network, simulate_pdcm
from bids_dcm.dcm.network.priors import MODELS
from bids_dcm.inputs.regions import describe
from validation.networks import CHAIN, NOISES, chain
from validation.page import markdown, paragraphs

_PEOPLE = 16
_SPM_ERRORS = "0.078, and band-passed 0.129"  # stored with SPM's own fits
_REAL = {
    "LSD": ("lsd/sub-*/**/*timeseries.tsv", 2.0),
    "psilocybin": ("psilocybin_aal90/sub-*/ses-*pre/func/*.tsv", 3.0),
    "HCP": ("hcp_aal2/sub-*/func/*.tsv", 0.72),
}
Runs = list[tuple[np.ndarray, np.ndarray]]
"""Each run's series and true connections."""


def with_shared_signal(seed: int, size: float, kind: str = "BOLD") -> np.ndarray:
    """Simulate five unconnected nodes, and add to all a signal with ``size`` times their SD.

    The signal is a sixth node's ``"BOLD"``, or an autoregressive ``"drift"``.
    """
    bold = simulate_pdcm(
        300, 2.0, parameters=NOISES, connectivity=np.zeros((6, 6)), step=0.05, seed=seed
    ).bold
    nodes = bold[:, :5]
    shared = bold[:, 5]
    if kind == "drift":
        shared = signal.lfilter([1], [1, -0.6], np.random.default_rng(seed).normal(size=300))
    return nodes + size * nodes.std() * shared[:, None] / shared.std()


def _between_nodes(series: np.ndarray, model: str) -> pd.DataFrame:
    return fit_network(series, 2.0, model=model).table.query("source != target")


def _recovery(runs: Runs, model: str) -> str:
    """Return the mean RMSE, and the coverage of 90% intervals."""
    errors = []
    covered = []
    for series, truth in runs:
        fit = _between_nodes(series, model)
        error = fit["mean"] - np.ravel(truth)[fit.index]
        errors.append((error**2).mean() ** 0.5)
        covered.extend(error.abs() < 1.645 * fit["sd"])
    return f"{np.mean(errors):.4f} ({np.mean(covered):.0%})"


def _spm_runs(folder: Path, suffix: str) -> Runs:
    runs = []
    for number in (3, 4, 6):
        series = pd.read_csv(folder / f"inputs/sim{number}{suffix}.tsv", sep="\t")
        truth = json.loads((folder / f"fits/sim{number}.json").read_text())["truth"]["A"]
        runs.append((series.to_numpy(), np.array(truth)))
    return runs


def _recovery_table(folder: Path) -> pd.DataFrame:
    simulations = {
        "SPM's three simulations": _spm_runs(folder, ""),
        "The same, band-passed": _spm_runs(folder, "_bandpassed"),
    }
    for title, inhibition in (
        ("Our nonlinear model, 40 runs of 300 volumes", 0),
        ("The same with inhibitory states", 0.4),
    ):
        simulations[title] = [
            (chain(seed, 300, inhibition=inhibition), CHAIN) for seed in range(40)
        ]
    rows = {
        title: {model: _recovery(runs, model) for model in MODELS}
        for title, runs in simulations.items()
    }
    return pd.DataFrame(rows).T


def _shared_signal_table() -> pd.DataFrame:
    rows = {}
    for kind, title in (("BOLD", "Like a node's own BOLD"), ("drift", "An autoregressive drift")):
        runs = [
            [with_shared_signal(1000 + person, size, kind) for person in range(_PEOPLE)]
            for size in (0.3, 0.6)
        ]
        cells = {}
        for model in MODELS:
            before, after = (
                np.mean([_between_nodes(run, model)["mean"] for run in own]) for own in runs
            )
            cells[model] = f"{after - before:+.3f}"
        rows[title] = cells
    return pd.DataFrame(rows).T


def _networks(path: Path) -> pd.DataFrame:
    """Read a run as the mean of each network or lobe, in percent where it has its mean."""
    run = pd.read_csv(path, sep="\t")
    if (run.mean() > 10 * run.std()).all():
        run = 100 * run / run.mean()
    return run.T.groupby(describe(list(run.columns))["network"]).mean().T


def _real_table(data: Path) -> pd.DataFrame:
    rows = []
    for study, (pattern, tr) in _REAL.items():
        for path in sorted(data.glob(pattern)):
            run = _networks(path)
            for model in MODELS:
                fit = fit_network(run, tr, model=model)
                rows.append((study, model, fit.free_energy, fit.converged))
    fits = pd.DataFrame(rows, columns=["study", "model", "energy", "converged"])
    means = fits.groupby(["study", "model"], sort=False).mean().unstack(sort=False)
    gains = means["energy"].sub(means["energy", "plain"], axis=0)
    table = gains.map("{:+.1f}".format) + means["converged"].map(" ({:.0%})".format)
    return table.rename_axis(index=None, columns=None)


def section(data: Path) -> str:
    """Compare the values of --network-model."""
    return paragraphs(
        "The mean RMSE of the connections between nodes, in Hz, and how often their 90% intervals "
        f"hold the truth. SPM's own RMSE is {_SPM_ERRORS}.",
        markdown(_recovery_table(data / "reference/spm_fmri")),
        f"Five unconnected nodes share a signal, whose SD doubles from 0.3 to 0.6 of theirs. The "
        f"false change in the mean connection, in Hz, over {_PEOPLE} people:",
        markdown(_shared_signal_table()),
        "Real runs, as networks or lobes. The mean gain in free energy over the plain model, in "
        "nats, and the share of fits that converged:",
        markdown(_real_table(data / "data")),
    )
