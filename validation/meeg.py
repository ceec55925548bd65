"""The microcircuit on the published simulations and on real responses."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from benchmarks.microcircuit import recover, simulation
from bids_dcm import fit_microcircuit
from validation.tools import markdown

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
    tables = {
        name: pd.read_csv(folder / f"s1_evoked_{name}.tsv", sep="\t")
        for name in ("detected", "undetected", "suprathreshold")
    }
    model = {
        "sources": {"S1": "S1"},
        "inputs": ["S1"],
        "onset": 0.04,
        "bins": {"basis": "conditions"},
    }
    explained = {}
    for label, names in (
        ("at threshold", ["detected", "undetected"]),
        ("above threshold", ["suprathreshold"]),
    ):
        data, times = (
            np.array([tables[name][["amplitude"]] for name in names]),
            tables[names[0]]["time_ms"] / 1000,
        )
        fit = fit_microcircuit(
            data, model | {"varying": ["S1 -> S1"] * (len(names) - 1)}, axis=times
        )
        explained[f"somatosensory, {label}"] = fit.explained_variance
    return explained | {
        "auditory EEG": fit_microcircuit(_auditory(folder), _AUDITORY).explained_variance
    }


def _auditory(folder: Path) -> list[mne.Evoked]:
    places = pd.read_csv(folder / "auditory_eeg_electrodes.tsv", sep="\t", index_col="name")
    table = pd.read_csv(folder / "auditory_eeg_evoked.tsv", sep="\t")
    info = mne.create_info(list(places.index), 600.615, "eeg")
    with mne.use_log_level("error"):
        info.set_montage(
            mne.channels.make_dig_montage(
                dict(zip(places.index, places.to_numpy(), strict=True)), coord_frame="head"
            )
        )
        return [
            mne.EvokedArray(
                1e-6 * rows[places.index].to_numpy().T, info, rows["time"].iloc[0], name
            )
            .filter(1, 30, method="iir")
            .decimate(3)
            for name, rows in table.groupby("condition")
        ]


def _static_evidence(folder: Path, kind: str) -> float:
    """Fit data whose bins differ only by noise: one clean bin, plus each bin's own noise."""
    data, model, arguments = simulation(folder, kind)
    table = pd.read_csv(folder / f"sim_{kind}_clean.tsv", sep="\t")
    clean = (
        table.filter(like="lfp_").to_numpy()
        if kind == "evoked"
        else table.filter(like="re_").to_numpy() + 1j * table.filter(like="im_").to_numpy()
    )
    clean = clean.reshape(data.shape)
    return (
        fit_microcircuit(clean[-1] + data - clean, model, **arguments)
        .connections.evidence["log_bayes_factor"][1:]
        .max()
    )


def section(data: Path) -> str:
    """Coverage is that of 95% bands over the 16 bins."""
    folder = data / "reference/spm_cmc"
    rows = {
        f"{kind}, {order} cosines": recover(folder, kind, order)
        for kind in ("evoked", "spectral")
        for order in (5, 9, 13)
    }
    table = pd.DataFrame(rows).T.drop(columns=["seconds", "converged"])
    static = " and ".join(
        f"{_static_evidence(folder, kind):+.1f} ({kind})" for kind in ("evoked", "spectral")
    )
    real = "; ".join(
        f"{name} {share:.0%}" for name, share in real_responses(data / "data/meeg").items()
    )
    return (
        "The two simulations of Medrano et al., fitted from the prior mean, for self-inhibition "
        "and the forward connection. Coverage is that of 95% bands. With 5 cosines SPM reaches r "
        f"= 0.97 and 0.79 (evoked) and 0.97 and 0.99 (spectral).\n\n{markdown(table)}\n\nOn "
        "static data with the same noise, the best log Bayes factor for change is "
        f"{static}.\n\nVariance explained in real responses: {real}. The EEG averages hold only 3 "
        "and 6 trials."
    )
