"""P-DCM and spDCM for every region of a run."""

from functools import partial

import pandas as pd

from bids_dcm.analyses.regional.models import SEARCHED
from bids_dcm.analyses.regional.options import RegionalOptions
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.laplace import fit_regions
from bids_dcm.dcm.regional.metrics import RegionalFit
from bids_dcm.dcm.regional.parameters import MODEL_TITLES
from bids_dcm.dcm.regional.search import PUBLISHED_BAND, Search, search_regions
from bids_dcm.derivatives.store import SERIES_STEP, Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.inference.search import new_study
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.spectral import provenance, recording_of_regions, scanner_of
from bids_dcm.study.steps import Step


def steps(model: str, settings: Settings) -> list[Step[CleanRun]]:
    """Return the default fit of a model and, if asked for, the published one."""
    options = settings.of(RegionalOptions)
    recipe = Recipe(step=model, version=1, settings=settings.pick("fit_band"), after=SERIES_STEP)
    default = Step(recipe, partial(_laplace, model, settings), device=settings.device)
    if options.estimator == "laplace":
        return [default]

    new_study(options.sampler, 0)  # refuses a sampler that is not installed
    used = settings.pick("fit_band", "random_seed") | options.pick("trials", "epochs", "sampler")
    if model == "pdcm":
        used |= options.pick("noise_draws")
    recipe = Recipe(step=model + SEARCHED, version=1, settings=used, after=SERIES_STEP)
    return [default, Step(recipe, partial(_search, model, settings), device=settings.device)]


def _laplace(model: str, settings: Settings, run: CleanRun) -> StepOutput:
    recording = recording_of_regions(run, settings.fit_band)
    fit = fit_regions(RegionalModel(model, scanner_of(run)), recording, run.device)
    tables = _tables(model, f"{MODEL_TITLES[model]} by the Laplace approximation", fit, run)

    notes = []
    stuck = fit.table.index[~fit.table["converged"] & fit.table["nmse"].notna()]
    if len(stuck):
        notes.append(f"{MODEL_TITLES[model]} did not converge in {listing(stuck)}.")
    return StepOutput(tables, notes)


def _search(model: str, settings: Settings, run: CleanRun) -> StepOutput:
    label = model + SEARCHED
    options = settings.of(RegionalOptions)
    recording = recording_of_regions(run, settings.fit_band or PUBLISHED_BAND)
    search = Search(
        trials=options.trials,
        epochs=options.epochs,
        noise_draws=options.noise_draws,
        sampler=options.sampler,
        seed=run.seed(settings.random_seed),
    )
    equations = RegionalModel(model, scanner_of(run))
    progress = run.reporter(MODEL_TITLES[label])
    fit = search_regions(equations, recording, search, run.device, progress)
    assert fit.losses is not None and fit.reseeded is not None

    tables = _tables(label, f"{MODEL_TITLES[model]} by Optuna and AdamW", fit, run)
    tables[f"desc-{label}_losses"] = Table(
        fit.losses.reset_index(),
        "The least loss so far, at some of the steps.",
        {"Epochs": search.epochs_for(model)},
        wide="The region's loss.",
    )
    tables[f"desc-{label}_reseeded"] = Table(
        fit.reseeded.reset_index(), "A sample of the regions, fitted again with another seed."
    )

    notes = []
    lost = fit.table.index[recording.usable & ~fit.table["converged"]]
    if len(lost):
        notes.append(
            f"Every trial of {MODEL_TITLES[label]} diverged in {listing(lost)}. Raise --trials."
        )
    return StepOutput(tables, notes)


def _tables(label: str, title: str, fit: RegionalFit, run: CleanRun) -> dict[str, Table]:
    spectra = pd.concat({"observed": fit.observed, "fitted": fit.fitted}, names=["spectrum"])
    spectra.columns = [f"{frequency:.6g}" for frequency in spectra.columns]
    return {
        f"desc-{label}_params": Table(
            fit.table.reset_index(),
            f"{title}, a row for each region.",
            provenance(run, fit.fit_band),
        ),
        f"desc-{label}_spectra": Table(
            spectra.reset_index(),
            f"Welch's spectrum, and that of {title}.",
            wide="The density of the unit-variance series (1/Hz) at that frequency (Hz).",
        ),
    }
