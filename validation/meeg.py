"""The microcircuit on the published simulations and on real responses."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from bids_dcm import fit_microcircuit
from simulations.microcircuit import (
    CONNECTIONS,
    KINDS,
    clean_responses,
    recover,
    responses,
    simulation,
    with_noise,
)
from validation.page import markdown, paragraphs

_REPEATS = 5
_AUDITORY = {
    "sources": {
        "left A1": [-42, -22, 7],
        "right A1": [46, -14, 8],
        "left STG": [-61, -32, 8],
        "right STG": [59, -25, 8],
    },
    "forward": ["left A1 -> left STG", "right A1 -> right STG"],
    "backward": ["left STG -> left A1", "right STG -> right A1"],
    "inputs": ["left A1", "right A1"],
    "varying": ["left A1 -> left A1", "right A1 -> right A1"],
    "window": [0, 0.3],
    "bins": {"basis": "conditions"},
}


def real_responses(folder: Path) -> dict[str, float]:
    """Return the variance explained in the somatosensory sources and in the auditory EEG."""
    at_threshold = _fit_somatosensory(folder, ["detected", "undetected"])
    above_threshold = _fit_somatosensory(folder, ["suprathreshold"])
    auditory = fit_microcircuit(_auditory(folder), _AUDITORY)
    return {
        "somatosensory, at threshold": at_threshold,
        "somatosensory, above threshold": above_threshold,
        "auditory EEG": auditory.explained_variance,
    }


def _fit_somatosensory(folder: Path, conditions: list[str]) -> float:
    """Return the variance explained by one source, whose self-inhibition differs by condition."""
    tables = [pd.read_csv(folder / f"s1_evoked_{name}.tsv", sep="\t") for name in conditions]
    model = {
        "sources": {"S1": "S1"},
        "inputs": ["S1"],
        "varying": ["S1 -> S1"] if len(conditions) > 1 else [],
        "onset": 0.04,
        "bins": {"basis": "conditions"},
    }
    data = np.array([table[["amplitude"]] for table in tables])
    times = tables[0]["time_ms"] / 1000
    return fit_microcircuit(data, model, axis=times).explained_variance


def _auditory(folder: Path) -> list[mne.Evoked]:
    """Read each condition's EEG average, filtered to 1-30 Hz and decimated to 200 Hz."""
    places = pd.read_csv(folder / "auditory_eeg_electrodes.tsv", sep="\t", index_col="name")
    table = pd.read_csv(folder / "auditory_eeg_evoked.tsv", sep="\t")
    positions = dict(zip(places.index, places.to_numpy(), strict=True))
    info = mne.create_info(list(places.index), sfreq=600.615, ch_types="eeg")
    averages = []
    with mne.use_log_level("error"):
        info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
        for condition, rows in table.groupby("condition"):
            volts = 1e-6 * rows[places.index].to_numpy().T
            average = mne.EvokedArray(volts, info, tmin=rows["time"].iloc[0], comment=condition)
            averages.append(average.filter(1, 30, method="iir").decimate(3))
    return averages


def _static_evidence(folder: Path, kind: str) -> float:
    """Return the best log Bayes factor for change, in bins that differ only by their noise."""
    data, model, keywords = simulation(folder, kind)
    clean = responses(pd.read_csv(folder / f"sim_{kind}_clean.tsv", sep="\t"), kind)
    static = clean[-1] + data - clean  # one clean bin, plus each bin's own noise
    evidence = fit_microcircuit(static, model, **keywords).connections.evidence
    return evidence["log_bayes_factor"][1:].max()


def _truths(folder: Path, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return the changes to plant, (bins, connections), by name."""
    table = pd.read_csv(folder / "sim_truth.tsv", sep="\t")
    basis = table.filter(like="basis").to_numpy()
    published = table[[column for _, column in CONNECTIONS.values()]].to_numpy()
    time = table["time"].to_numpy()
    other = np.column_stack([-2 * np.exp(-time), time > 3])
    return {
        "from the prior": basis @ rng.normal(size=(basis.shape[1], len(CONNECTIONS))),
        "paper's, inside the basis": basis @ basis.T @ published,
        "paper's": published,
        "decay and step": other - other.mean(axis=0),
    }


def _band_errors(folder: Path, kind: str, seed: int) -> list[dict]:
    """Fit each truth under one draw of noise. Return a row for each connection and bin."""
    rng = np.random.default_rng(seed)
    like = simulation(folder, kind)
    truths = _truths(folder, rng)
    cases = [(name, truth, False) for name, truth in truths.items()]
    cases.append(("paper's, wrong noise model", truths["paper's"], True))
    rows = []
    for case, truth, wrong_noise in cases:
        clean = clean_responses(like, truth, as_published=wrong_noise)
        keywords = {"axis": like.keywords["axis"]} if wrong_noise else like.keywords
        fit = fit_microcircuit(with_noise(like, clean, rng), like.model, **keywords)
        table = fit.connections.table
        design = fit.connections.design.to_numpy()
        inside = design @ np.linalg.pinv(design) @ truth
        for column, (name, (target, _)) in enumerate(CONNECTIONS.items()):
            course = table[table["target"] == target].assign(
                case=f"{kind}: {case}",
                connection=name,
                truth=truth[:, column],
                inside=inside[:, column],
            )
            rows += course.to_dict("records")
    return rows


def _band_summary(rows: pd.DataFrame) -> dict[str, float]:
    """Split the error of self-inhibition into its parts, and give both connections' coverage."""
    rows = rows.assign(error=rows["modulation"] - rows["truth"])
    covered = (rows["error"].abs() < rows["modulation_margin"]).groupby(rows["connection"]).mean()
    own = rows[rows["connection"] == "self"]
    within_basis = (own["modulation"] - own["inside"]).groupby(own["time"])
    variance = within_basis.var().mean()
    squared_bias = (within_basis.mean() ** 2).mean() - variance / _REPEATS
    return {
        "size": (own["modulation"] @ own["inside"]) / (own["inside"] @ own["inside"]),
        "bias": max(squared_bias, 0) ** 0.5,
        "scatter": variance**0.5,
        "1.96 SD covers": (own["error"].abs() < 1.96 * own["modulation_sd"]).mean(),
        "band covers": covered["self"],
        "forward band covers": covered["forward"],
    }


def band_coverage(folder: Path) -> str:
    """Say why the posterior's own bands are too narrow, and how often the widened ones cover."""
    errors = pd.DataFrame(
        row
        for kind in KINDS
        for seed in range(_REPEATS)
        for row in _band_errors(folder, kind, seed)
    )
    table = {case: _band_summary(rows) for case, rows in errors.groupby("case", sort=False)}
    return paragraphs(
        f"**The bands for self-inhibition,** with 5 cosines and {_REPEATS} new draws of noise for "
        "each row. Size is the fitted change over the true one. Bias is the mean error within "
        "the basis, and scatter the SD over draws. Truths from the prior are drawn anew each time, "
        "so their shrinkage counts as scatter. The wrong noise model is the paper's: evoked noise "
        "at high frequencies fitted with the default shape, or sensor noise far from its prior. "
        "The rule of the [widened band](methods.md#uncertainty-bands) "
        "was chosen on the paper's shapes, and not on the decay (of "
        "self-inhibition) and step (of the forward connection).",
        markdown(pd.DataFrame(table).T),
    )


def section(data: Path) -> str:
    """Fit the published simulations, static versions of them, and real responses."""
    folder = data / "reference/spm_cmc"
    rows = {
        f"{kind}, {order} cosines": recover(folder, kind, order)
        for kind in KINDS
        for order in (5, 9)
    }
    table = pd.DataFrame(rows).T.drop(columns=["seconds", "converged"])
    table.columns = table.columns.str.replace("_", " ")
    static = " and ".join(f"{_static_evidence(folder, kind):+.1f} ({kind})" for kind in KINDS)
    explained = real_responses(data / "data/meeg")
    real = "; ".join(f"{name} {share:.0%}" for name, share in explained.items())
    return paragraphs(
        "The two simulations of Medrano et al., for self-inhibition "
        "and the forward connection. Coverage is that of the widened 95% bands. With 5 cosines "
        "SPM reaches r = 0.97 and 0.79 (evoked) and 0.97 and 0.99 (spectral).",
        markdown(table),
        band_coverage(folder),
        f"On static data with the same noise, the best log Bayes factor for change is {static}.",
        f"Variance explained in real responses: {real}. The EEG averages hold only 3 and 6 trials.",
    )
