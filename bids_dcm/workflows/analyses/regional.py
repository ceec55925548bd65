"""P-DCM and spDCM for every region of a run."""

from functools import partial

import pandas as pd

from bids_dcm.dataset.store import Recipe, Result
from bids_dcm.dataset.tables import Table
from bids_dcm.dcm.regional import RegionalFit, fit_regions
from bids_dcm.models.parameters import MODEL_TITLES
from bids_dcm.models.regional import RegionalModel
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.workflows.analyses.spectral import provenance, recording_of, scanner_of
from bids_dcm.workflows.cleaned import CleanRun, Step
from bids_dcm.workflows.timeseries import STEP


def steps(name: str, settings: Settings) -> list[Step]:
    """The fit of the model of that name."""
    return [
        Step(Recipe(name, settings.pick("fit_band"), after=STEP), partial(_laplace, name, settings))
    ]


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
