"""Split-half and retest reliability on real data, and contraction by scan length and TR."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm import cluster_states, fit_network, fit_pdcm, leading_eigenvectors, simulate_pdcm
from bids_dcm.dcm.regional.parameters import PARAMETERS, UNINFORMED_CONTRACTION
from bids_dcm.inputs.regions import describe
from bids_dcm.states.sequences import assign_states, state_counts
from validation.page import markdown, paragraphs

_SHOWN = (
    "self_decay",
    "transit_time",
    "viscoelastic_time",
    "state_noise_exponent",
    "observation_noise_amplitude",
)


def _measures(
    runs: list[pd.DataFrame], tr: float, band: tuple[float, float] | None
) -> dict[str, np.ndarray]:
    """Return each measure as (runs, values). ``band`` filters for the states alone."""
    fits = [fit_pdcm(run, tr).table for run in runs]
    measures = {
        p.name: np.array([p.fitted_scale(fit[p.name]) for fit in fits])
        for p in PARAMETERS["pdcm"]
        if p.name in _SHOWN
    }
    measures["connections between lobes"] = np.array([_connections(run, tr) for run in runs])
    measures["occurrence, k = 7"] = _occurrence(runs, tr, band, k=7)
    return measures


def _connections(run: pd.DataFrame, tr: float) -> pd.Series:
    """Fit the connections between a run's lobes."""
    lobes = describe(list(run.columns))["network"]
    percent = 100 * run / run.mean()
    fit = fit_network(percent.T.groupby(lobes).mean().T, tr)
    return fit.table.query("source != target")["mean"]


def _occurrence(
    runs: list[pd.DataFrame], tr: float, band: tuple[float, float] | None, k: int
) -> np.ndarray:
    """Return (runs, k): the share of volumes in each of the states that all runs give."""
    vectors = [leading_eigenvectors(run, tr, band=band) for run in runs]
    centroids = cluster_states(np.vstack(vectors), k, replicates=20).centroids
    return np.array([state_counts(assign_states(run, centroids), k) / len(run) for run in vectors])


def _agreement(measures: dict[str, np.ndarray]) -> pd.DataFrame:
    """Correlate paired runs: over all values, and with each value's mean over people taken out."""
    rows = {}
    for name, values in measures.items():
        first = values[::2]
        second = values[1::2]
        rows[name] = {
            "all": _correlation(first, second),
            "people": _correlation(first - first.mean(axis=0), second - second.mean(axis=0)),
        }
    return pd.DataFrame(rows).T


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def _informed(minutes: int, tr: float, band: tuple[float, float] | None = None) -> dict:
    """Say which parameters a simulated scan of this length informs."""
    n_volumes = int(60 * minutes / tr)
    noise = {"observation_noise_amplitude": 0.03}
    bold = simulate_pdcm(n_volumes, tr, n_regions=64, parameters=noise).bold
    fit = fit_pdcm(bold, tr, fit_band=band).table
    names = []
    for column, contraction in fit.filter(like="_contraction").median().items():
        if "noise" not in column and contraction >= UNINFORMED_CONTRACTION:
            names.append(f"`{column.removesuffix('_contraction')}`")
    return {
        "Effective parameters, of 14": fit["effective_parameters"].median(),
        "Informed, noise aside": ", ".join(names) or "none",
    }


def _informed_by_scan() -> pd.DataFrame:
    rows = {"7 min, TR 2 s, to 0.08 Hz": _informed(minutes=7, tr=2.0, band=(0.01, 0.08))}
    for minutes, tr in ((5, 2.0), (10, 2.0), (10, 0.8), (30, 0.8), (60, 0.8)):
        rows[f"{minutes} min, TR {tr:g} s"] = _informed(minutes, tr)
    return pd.DataFrame(rows).T


def _read_runs(data: Path, pattern: str) -> list[pd.DataFrame]:
    return [pd.read_csv(path, sep="\t") for path in sorted(data.glob(pattern))]


def section(data: Path) -> str:
    """Report reliability, which is rough as both data sets are small, and what scans inform."""
    halves = []
    for run in _read_runs(data, "data/hcp_aal2/sub-*/func/*.tsv"):
        halves += [run[:600], run[600:]]
    repeats = _read_runs(data, "data/psilocybin_aal90/sub-*/ses-*pre/func/*.tsv")
    split_half = _agreement(_measures(halves, tr=0.72, band=(0.008, 0.09)))
    retest = _agreement(_measures(repeats, tr=3.0, band=None))
    table = split_half.add_prefix("HCP halves: ").join(retest.add_prefix("Retest: "))
    intro = (
        "Correlations between the halves of an unfiltered HCP run (7 people, 7 minutes each), "
        'and between two drug-free, band-passed scans of 5 minutes (9 people). "All" is over '
        'people and regions; "people" takes out each region\'s mean, leaving what tells people '
        "apart. Parameters are those of P-DCM."
    )
    return paragraphs(
        intro,
        markdown(table),
        "What one simulated scan informs, by a median contraction of at least "
        f"{UNINFORMED_CONTRACTION}:",
        markdown(_informed_by_scan(), digits=1),
    )
