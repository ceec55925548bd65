"""Both estimators on the LSD data, beside the figures and findings of Chin (2025)."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bids_dcm import fit_pdcm
from bids_dcm.analyses.regional.models import seed_agreement
from bids_dcm.dcm.recording import prepare_recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.parameters import MODEL_TITLES
from bids_dcm.dcm.regional.search import PUBLISHED_BAND, Search, search_regions
from bids_dcm.prose import members
from simulations.app import run_app, stacked
from validation.page import markdown, paragraphs


class _Finding(NamedTuple):
    """One of the thesis's significant clusters, for LSD against placebo."""

    model: str
    parameter: str
    parcels: list[int]  # from 0
    direction: str


_FINDINGS = [
    _Finding("pdcm", "viscoelastic_time", [28, 29], "higher"),
    _Finding("pdcm", "transit_time", [28, 29], "higher"),
    _Finding("pdcm", "state_noise_exponent", [4, 7], "lower"),
    _Finding("pdcm", "self_decay", [43, 48], "higher"),
    _Finding("pdcm", "signal_gain", [39, 42, 43], "lower"),
    _Finding("pdcm", "signal_decay", [39, 42, 43], "lower"),
    _Finding("spdcm", "self_connection_imag", [42, 43, 49], "higher"),
]
_LEFT = 50  # parcels in the left hemisphere, which come first
_Runs = dict[tuple[str, str], pd.DataFrame]  # by the folders of participant and session


def _listed_series(data: Path, runs: _Runs) -> str:
    """Compare the errors on those series for which the thesis's own code was run."""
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


def _fit_quality(fits: pd.DataFrame) -> dict[str, float]:
    """Summarise a table of fits, one a row, by their median errors."""
    row = {
        "Series": len(fits),
        "NMSE": fits["nmse"].median(),
        "Unscaled": fits["nmse_unscaled"].median(),
        "Flat": fits["nmse_flat"].median(),
    }
    if "loss" in fits:
        row["AdamW lowers the loss"] = (fits["loss"] < fits["loss_search"]).mean()
    return row


def _quality_by_model(group: Path) -> dict[str, dict[str, float]]:
    """Summarise the fits of each model and estimator, from the group level's tables."""
    rows = {}
    for label, title in MODEL_TITLES.items():
        fits = stacked(group, f"*-{label}_values.tsv").dropna(subset="nmse")
        fits = fits.set_index(["scan", "region"])
        rows[title] = _fit_quality(fits)
        if "Optuna" in label:
            again = stacked(group, f"*-{label}_repeats.tsv").set_index(["scan", "region"])
            rows[title]["r between seeds"] = seed_agreement(label, fits, again).median()
            rows[title]["Seconds a fit"] = fits["fit_seconds"].median()
    return rows


def _findings(group: Path, regions: pd.Index) -> pd.DataFrame:
    """Set each of the thesis's clusters beside what both estimators find in its parcels."""
    rows = {}
    for model, parameter, parcels, direction in _FINDINGS:
        names = regions[parcels]
        chosen = f"parameter == '{parameter}'"
        row = {"Thesis": direction}
        for estimator, label in (("laplace", model), ("optuna", f"{model}Optuna")):
            stats = stacked(group, f"*-{label}_stats.tsv").query(chosen).set_index("region")
            clusters = stacked(group, f"*-{label}_clusters.tsv").query(chosen)
            clusters = clusters.query("scope == 'parameter'")
            touching = [names.isin(members(text)).any() for text in clusters["regions"]]
            row[f"{estimator}: mean t"] = stats.loc[names, "t"].mean()
            row[f"{estimator}: cluster p"] = clusters.loc[touching, "p_fwe"].min()
        rows[f"{MODEL_TITLES[model]} `{parameter}`, parcels {', '.join(map(str, parcels))}"] = row
    return pd.DataFrame(rows).T


def _fit_left_hemispheres(runs: _Runs, paths: list[Path], root: Path) -> Path:
    """Run both levels with both estimators, and return the folder of the group's tables."""
    source = root / "in"
    output = root / "out"
    for path, ((person, session), run) in zip(paths, runs.items(), strict=True):
        folder = source / person / session / "func"
        folder.mkdir(parents=True)
        run.iloc[:, :_LEFT].to_csv(folder / path.name, sep="\t", index=False)
    options = "--analyses pdcm spdcm --repetition-time 2 --estimator optuna --sampler rustuna"
    run_app(source, output, "participant", *options.split())
    run_app(source, output, "group", "--contrast", "session", "LSD", "PLCB")
    return output / "group"


def section(data: Path) -> str:
    """Compare the estimators in the left hemisphere, which holds all of the thesis's clusters."""
    paths = sorted(data.glob("data/lsd/sub-*/ses-*/func/*.tsv"))
    runs = {}
    for path in paths:
        *_, person, session, _, _ = path.parts
        runs[person, session] = pd.read_csv(path, sep="\t")
    with tempfile.TemporaryDirectory() as folder:
        group = _fit_left_hemispheres(runs, paths, Path(folder))
        rows = _quality_by_model(group)
        findings = _findings(group, regions=next(iter(runs.values())).columns)
        between_models = stacked(group, "*models_agreement.tsv")
    agreement = between_models.groupby("estimator")["correlation"].median()
    every_fifth = [run.iloc[:, :_LEFT:5] for run in runs.values()]
    some = pd.concat(every_fifth, axis=1, ignore_index=True)
    fit = fit_pdcm(some, 2.0, estimator="optuna", sampler="rustuna", noise_draws=4)
    rows["P-DCM (Optuna), 4 noise draws"] = _fit_quality(fit.table)
    table = pd.DataFrame(rows).T.astype({"Series": int})
    return paragraphs(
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
    )
