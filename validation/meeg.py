"""The microcircuit on the published simulations and on real responses."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from bids_dcm import fit_microcircuit
from simulations.microcircuit import KINDS, recover, responses, simulation
from validation.page import markdown, paragraphs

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


def section(data: Path) -> str:
    """Fit the published simulations, static versions of them, and real responses."""
    folder = data / "reference/spm_cmc"
    rows = {
        f"{kind}, {order} cosines": recover(folder, kind, order)
        for kind in KINDS
        for order in (5, 9, 13)
    }
    table = pd.DataFrame(rows).T.drop(columns=["seconds", "converged"])
    static = " and ".join(f"{_static_evidence(folder, kind):+.1f} ({kind})" for kind in KINDS)
    explained = real_responses(data / "data/meeg")
    real = "; ".join(f"{name} {share:.0%}" for name, share in explained.items())
    return paragraphs(
        "The two simulations of Medrano et al., fitted from the prior mean, for self-inhibition "
        "and the forward connection. Coverage is that of 95% bands. With 5 cosines SPM reaches r "
        "= 0.97 and 0.79 (evoked) and 0.97 and 0.99 (spectral).",
        markdown(table),
        f"On static data with the same noise, the best log Bayes factor for change is {static}.",
        f"Variance explained in real responses: {real}. The EEG averages hold only 3 and 6 trials.",
    )
