"""Both estimators on the LSD data, beside the figures and findings of Chin (2025)."""

import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bids_dcm import fit_pdcm
from bids_dcm.analyses.regional.models import seed_agreement
from bids_dcm.dcm.recording import prepare_recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.parameters import MODEL_TITLES
from bids_dcm.dcm.regional.search import PUBLISHED_BAND, Search, search_regions
from validation.tools import app, markdown, stacked

# The thesis's significant clusters: the model, the parameter, its parcels from 0, and the sign.
_FINDINGS = [
    ("pdcm", "viscoelastic_time", [28, 29], 1),
    ("pdcm", "transit_time", [28, 29], 1),
    ("pdcm", "state_noise_exponent", [4, 7], -1),
    ("pdcm", "self_decay", [43, 48], 1),
    ("pdcm", "signal_gain", [39, 42, 43], -1),
    ("pdcm", "signal_decay", [39, 42, 43], -1),
    ("spdcm", "self_connection_imag", [42, 43, 49], 1),
]


def _listed_series(data: Path, runs: dict[tuple[str, str], pd.DataFrame]) -> str:
    listed = pd.read_csv(data / "reference/thesis_pdcm_nmse.tsv", sep="\t")
    series = pd.concat(
        [runs[row.participant_id, row.session_id][row.region] for row in listed.itertuples()],
        axis=1,
        ignore_index=True,
    )
    # The thesis scores up to 0.1 Hz, beyond the data's pass band.
    recording = replace(prepare_recording(series, 2.0), band=PUBLISHED_BAND)
    ours = search_regions(RegionalModel("pdcm"), recording, Search(), "cpu").table
    return (
        f"On the {len(listed)} series for which the thesis's own code was run, scored as it "
        "scores (unscaled, 0.01-0.1 Hz), its median P-DCM NMSE is "
        f"{listed.filter(like='nmse').stack().median():.2f}. Ours, at the published settings, is "
        f"{ours['nmse_unscaled'].median():.2f}."
    )


def _row(fits: pd.DataFrame) -> dict[str, float]:
    columns = {"nmse": "NMSE", "nmse_unscaled": "Unscaled", "nmse_flat": "Flat"}
    lowered = (
        {"AdamW lowers the loss": (fits["loss"] < fits["loss_search"]).mean()}
        if "loss" in fits
        else {}
    )
    return {
        "Series": len(fits),
        **{title: fits[name].median() for name, title in columns.items()},
        **lowered,
    }


def _findings(group: Path, regions: pd.Index) -> pd.DataFrame:
    rows = {}
    for model, name, parcels, sign in _FINDINGS:
        row = {"Thesis": "higher" if sign > 0 else "lower"}
        for suffix, title in (("", "laplace"), ("Optuna", "optuna")):
            stats, clusters = (
                stacked(group, f"*-{model}{suffix}_{kind}.tsv").query(f"parameter == '{name}'")
                for kind in ("stats", "clusters")
            )
            there = clusters[
                (clusters["scope"] == "parameter")
                & clusters["regions"].map(
                    lambda text, own=set(regions[parcels]): bool(own & set(text.split(",")))
                )
            ]
            row[f"{title}: mean t"] = stats.set_index("region").loc[regions[parcels], "t"].mean()
            row[f"{title}: cluster p"] = there["p_fwe"].min()
        rows[f"{MODEL_TITLES[model]} `{name}`, parcels {', '.join(map(str, parcels))}"] = row
    return pd.DataFrame(rows).T


def section(data: Path) -> str:
    """The left hemisphere holds all of the thesis's clusters."""
    paths = sorted(data.glob("data/lsd/sub-*/ses-*/func/*.tsv"))
    runs = {(path.parts[-4], path.parts[-3]): pd.read_csv(path, sep="\t") for path in paths}
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        for path, run in zip(paths, runs.values(), strict=True):
            copy = root / "in" / path.relative_to(data / "data/lsd")
            copy.parent.mkdir(parents=True)
            run.iloc[:, :50].to_csv(copy, sep="\t", index=False)
        options = "--analyses pdcm spdcm --repetition-time 2 --estimator optuna --sampler rustuna"
        app(root / "in", root / "out", "participant", *options.split())
        app(root / "in", root / "out", "group", "--contrast", "session", "LSD", "PLCB")
        group, rows = root / "out/group", {}
        for label, title in MODEL_TITLES.items():
            fits = (
                stacked(group, f"*-{label}_values.tsv")
                .dropna(subset="nmse")
                .set_index(["scan", "region"])
            )
            rows[title] = _row(fits)
            if "Optuna" in label:
                again = stacked(group, f"*-{label}_repeats.tsv").set_index(["scan", "region"])
                rows[title] |= {
                    "r between seeds": seed_agreement(label, fits, again).median(),
                    "Seconds a fit": fits["fit_seconds"].median(),
                }
        findings = _findings(group, next(iter(runs.values())).columns)
        agreement = (
            stacked(group, "*models_agreement.tsv").groupby("estimator")["correlation"].median()
        )
    some = pd.concat([run.iloc[:, :50:5] for run in runs.values()], axis=1, ignore_index=True)
    rows["P-DCM (Optuna), 4 noise draws"] = _row(
        fit_pdcm(some, 2.0, estimator="optuna", sampler="rustuna", noise_draws=4).table
    )
    table = pd.DataFrame(rows).T.astype({"Series": int})
    return "\n\n".join(
        [
            _listed_series(data, runs),
            "Below are the left hemispheres of the 10 available participants, which hold all of "
            "the thesis's clusters, at 0.01-0.08 Hz, with the published numbers of trials and "
            "epochs and the rustuna sampler. Figures are medians. spDCM has no noise to draw. A "
            "search that uses one noise draw can fit that draw's chance peaks, so a lower NMSE "
            "is no sign of a better model.",
            markdown(table, 3),
            "The two models' shared parameters correlate with a median r of "
            f"{agreement['optuna']:.2f} under `optuna` (the thesis: under 0.06) and "
            f"{agreement['laplace']:.2f} under `laplace`.",
            "The thesis's clusters for LSD against placebo follow. Its symbols for the two "
            "times, and for signal gain and decay, are ambiguous, so both of each are given. A "
            "blank means that no cluster touches those parcels.",
            markdown(findings),
        ]
    )
