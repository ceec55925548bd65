"""Coupling and Pearson's correlation between all regions of a run."""

from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.coupling.matrices import CORRELATION, COUPLING, MATRICES, STEP, Quality
from bids_dcm.dcm.coupling.fit import CouplingFit, fit_recording
from bids_dcm.dcm.coupling.matrix import MOST_REGIONS_BY_DEFAULT, require_size
from bids_dcm.dcm.recording import Recording
from bids_dcm.derivatives.store import SERIES_STEP, Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.spectral import provenance, recording_of_regions
from bids_dcm.study.steps import Step

_LEAST_REGIONS_FOR_GPU = 300
_COLUMNS = "A region. The rows are the same regions, in the same order; n/a if one is unusable."


def steps(name: str, settings: Settings) -> list[Step[CleanRun]]:
    """Return the step that fits all regions."""
    asked_for = name in settings.analyses
    recipe = Recipe(step=STEP, version=1, settings=settings.pick("fit_band"), after=SERIES_STEP)
    fit = partial(_fit, settings, asked_for)
    check_size = require_size if asked_for else None
    return [Step(recipe, fit, device=settings.device, is_large=_is_large, check_size=check_size)]


def _is_large(run: CleanRun) -> bool:
    return run.series.shape[1] >= _LEAST_REGIONS_FOR_GPU


def matrices_of(
    recording: Recording, series: pd.DataFrame, fit: CouplingFit
) -> dict[str, pd.DataFrame]:
    """Return each measure as (regions, regions). ``series`` are those of the ``recording``."""
    usable = series.loc[recording.sampling.kept, recording.usable]
    pearson = pd.DataFrame(np.corrcoef(usable, rowvar=False), usable.columns, usable.columns)
    everywhere = pearson.reindex(index=series.columns, columns=series.columns)
    return {COUPLING: fit.coupling, CORRELATION: everywhere}


def quality_of(recording: Recording, fit: CouplingFit) -> Quality:
    """Say how a fit went."""
    seconds = float(recording.sampling.kept.sum() * recording.sampling.tr)
    return Quality(fit.noise_share, fit.converged, fit.collapsed, seconds)


def _fit(settings: Settings, asked_for: bool, run: CleanRun) -> StepOutput:
    _require_size(run, asked_for)
    recording = recording_of_regions(run, settings.fit_band)
    fit = fit_recording(recording, run.device)
    matrices = matrices_of(recording, run.series, fit)
    about = provenance(run, fit.fit_band) | quality_of(recording, fit)._asdict()
    about["Spectrum"] = fit.spectrum.to_dict()
    tables = {
        MATRICES[COUPLING]: Table(
            matrices[COUPLING],
            "Coupling K between all regions. It has no direction and no unit, and is shrunk.",
            about,
            wide=_COLUMNS,
        ),
        MATRICES[CORRELATION]: Table(
            matrices[CORRELATION], "Pearson's r over the uncensored volumes.", wide=_COLUMNS
        ),
    }
    notes = []
    if fit.collapsed:
        notes.append(
            "The coupling fit collapsed: it takes over 90% of the power for noise, so its K is "
            "near 0 and the group level leaves it out. Check the denoising and the pass band."
        )
    if not fit.converged:
        notes.append("The coupling fit did not converge. Check the series for artefacts.")
    return StepOutput(tables, notes)


def _require_size(run: CleanRun, asked_for: bool) -> None:
    """Refuse too many regions or too few. Without a request by name, the step is passed over."""
    n_regions = run.series.shape[1]
    if asked_for:
        require_size(n_regions)
    elif n_regions > MOST_REGIONS_BY_DEFAULT:
        raise NotEstimableError(
            f"Coupling runs by default on up to {MOST_REGIONS_BY_DEFAULT} regions, and there are "
            f"{n_regions:,}. Ask for it with --analyses coupling."
        )
    elif run.series.notna().any().sum() < 2:
        raise NotEstimableError("Coupling needs two usable regions.")
