"""P-DCM and spDCM for every region of a run."""

from functools import partial

import pandas as pd

from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.laplace import fit_regions
from bids_dcm.dcm.regional.metrics import RegionalFit
from bids_dcm.dcm.regional.parameters import MODEL_TITLES
from bids_dcm.dcm.regional.search import PUBLISHED_BAND, Search, search_regions
from bids_dcm.derivatives.store import Recipe, Result
from bids_dcm.derivatives.tables import Table
from bids_dcm.inference.search import new_study
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun, Step
from bids_dcm.study.spectral import provenance, recording_of, scanner_of
from bids_dcm.workflows.timeseries import STEP


def steps(name: str, settings: Settings) -> list[Step]:
    """The default fit of the model of that name and, if asked for, the published one."""
    chosen = [
        Step(Recipe(name, settings.pick("fit_band"), after=STEP), partial(_laplace, name, settings))
    ]
    if settings.estimator == "optuna":
        new_study(settings.sampler, 0)  # refuses a sampler that is not installed
        options = ["fit_band", "trials", "epochs", "sampler", "random_seed"] + ["noise_draws"] * (
            name == "pdcm"
        )
        chosen.append(
            Step(
                Recipe(f"{name}Optuna", settings.pick(*options), after=STEP),
                partial(_search, name, settings),
            )
        )
    return chosen


def _search(name: str, settings: Settings, run: CleanRun) -> Result:
    label, recording = f"{name}Optuna", recording_of(run, settings.fit_band or PUBLISHED_BAND)
    search = Search(
        settings.trials,
        settings.epochs,
        settings.noise_draws,
        settings.sampler,
        run.seed(settings.random_seed),
    )
    fit = search_regions(
        RegionalModel(name, scanner_of(run)),
        recording,
        search,
        run.device,
        run.reporter(MODEL_TITLES[label]),
    )
    assert fit.losses is not None and fit.reseeded is not None
    tables = _tables(label, f"{MODEL_TITLES[name]} by Optuna and AdamW", fit, run) | {
        f"desc-{label}_losses": Table(
            fit.losses.reset_index(),
            "The least loss so far, at some of the steps.",
            {"Epochs": search.epochs_for(name)},
            wide="The region's loss.",
        ),
        f"desc-{label}_reseeded": Table(
            fit.reseeded.reset_index(), "A sample of the regions, fitted again with another seed."
        ),
    }
    lost = fit.table.index[recording.usable & ~fit.table["converged"]]
    return Result(
        tables,
        [f"Every trial of {MODEL_TITLES[label]} diverged in {listing(lost)}. Raise --trials."]
        * bool(len(lost)),
    )


def _laplace(name: str, settings: Settings, run: CleanRun) -> Result:
    fit = fit_regions(
        RegionalModel(name, scanner_of(run)), recording_of(run, settings.fit_band), run.device
    )
    stuck = fit.table.index[~fit.table["converged"] & fit.table["nmse"].notna()]
    notes = [f"{MODEL_TITLES[name]} did not converge in {listing(stuck)}."] if len(stuck) else []
    return Result(
        _tables(name, f"{MODEL_TITLES[name]} by the Laplace approximation", fit, run), notes
    )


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
