"""Task DCM: agreement with SPM on real data, and the coverage of intervals in simulation."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from bids_dcm import fit_task
from simulations.task import CHAIN, semantic_run, simulate_task
from validation.page import markdown, paragraphs

_N_RUNS = 150
_NOISE_SDS = (0.1, 0.4)  # percent
_LARGEST_RANGE = 4.0  # percent
_HALF_WIDTH = stats.norm.ppf(0.95)  # of a 90% interval, in SDs
_FITTED_TO = {"onestate": ("onestate", "spm"), "pdcm": ("pdcm",)}  # by the model that simulates


def section(data: Path) -> str:
    """Compare with SPM's fits, and count how often intervals hold the truth."""
    differences = _differences_from_spm(data)
    return paragraphs(
        f"`spm` against SPM under Octave, for the {len(differences)} people of Zeidman et al. "
        "(2019) whose fits we have. Each has 30 parameters.",
        markdown(differences.agg(["median", "max"]).T.rename_axis("Absolute difference"), 4),
        f"Coverage of 90% intervals in {_N_RUNS} simulated runs for each row: three regions, 200 "
        "volumes, two drives and two modulations. All parameters are drawn from the priors, and "
        "again if inflow stops or BOLD's range exceeds 4%. `pdcm` is simulated by `simulate_pdcm`, "
        "and the other two by LSODA from the exact one-state equations. The noise is white. Where "
        "it makes the fit rescale the series, the true C is rescaled too.",
        markdown(_coverage()),
    )


def _differences_from_spm(data: Path) -> pd.DataFrame:
    rows = []
    for path in sorted(data.glob("reference/spm_task/fits/sub-*.json")):
        theirs = json.loads(path.read_text())
        fit = fit_task(**semantic_run(data / "data/semantic_task" / path.stem), model="spm")
        ours = pd.concat([fit.table, fit.local])
        noise = fit.regions["log_precision"]
        rows.append(
            {
                "A person's worst mean": (ours["mean"] - theirs["mean"]).abs().max(),
                "Worst SD": (ours["sd"] - theirs["sd"]).abs().max(),
                "Worst log precision": (noise - theirs["log_precision"]).abs().max(),
                "Free energy (nats)": abs(fit.free_energy - theirs["free_energy"]),
            }
        )
    return pd.DataFrame(rows)


def _coverage() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    scores = []
    for simulated, models in _FITTED_TO.items():
        for _ in range(_N_RUNS):
            truth, bold = _plausible_run(simulated, rng)
            for noise_sd in _NOISE_SDS:
                series = bold + rng.normal(0, noise_sd, bold.shape)
                scores += [_score(model, series, truth, noise_sd) for model in models]
    by_row = pd.concat(scores).groupby(["Model", "Noise SD (%)"])
    return by_row.mean().reset_index("Noise SD (%)")


def _plausible_run(model: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return parameters from the priors, and their noiseless BOLD."""
    priors = CHAIN.priors(model)
    while True:
        truth = rng.normal(priors["prior_mean"], priors["prior_sd"])
        bold = simulate_task(CHAIN, model, truth)
        if np.ptp(bold) < _LARGEST_RANGE:
            return truth, bold


def _score(model: str, series: np.ndarray, truth: np.ndarray, noise_sd: float) -> pd.DataFrame:
    """Return a row for each entry of A, B and C, with whether its interval holds the truth."""
    fit = fit_task(**CHAIN.arguments(series), model=model)
    table = fit.table
    scaled = truth[: len(table)] * np.where(table["matrix"] == "C", fit.data_scale, 1)
    covered = ((table["mean"] - scaled).abs() < _HALF_WIDTH * table["sd"]).astype(float)
    by_matrix = {matrix: covered.where(table["matrix"] == matrix) for matrix in "ABC"}
    return pd.DataFrame(
        {
            "Model": f"`{model}`",
            "Noise SD (%)": noise_sd,
            "All": covered,
            **by_matrix,
            "Converged": float(fit.converged),
            "Explained variance": fit.explained_variance,
        }
    )
