"""The summaries of a run."""

from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.summaries import estimate
from bids_dcm.analyses.summaries.tables import PARAMS, PERCENT, REGIONAL, RELATIVE, STEP, VALUES
from bids_dcm.arrays import Band
from bids_dcm.derivatives.store import SERIES_STEP, Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.nodes import Z_SCORED, in_common_units
from bids_dcm.study.spectral import provenance, recording_of_regions
from bids_dcm.study.steps import Step

_PHASE_BAND = (0.008, 0.09)  # Hz, LEiDA's default


def steps(name: str, settings: Settings) -> list[Step[CleanRun]]:
    """Return the step that summarises every region, and the whole brain."""
    recipe = Recipe(step=STEP, version=1, settings=settings.pick("fit_band"), after=SERIES_STEP)
    return [Step(recipe, partial(_summarise, settings.fit_band))]


def _summarise(fit_band: Band | None, run: CleanRun) -> StepOutput:
    recording = recording_of_regions(run, fit_band)
    series = run.series.loc[:, recording.usable]
    networks = run.regions["network"][series.columns]
    band = None if run.lacks_all_beyond(_PHASE_BAND) else _PHASE_BAND
    regional, whole_brain = estimate.summarise(recording, series.to_numpy(), networks, band)
    notes: list[str] = []
    regional["amplitude"], unit = _in_known_unit(regional["amplitude"], run, notes)
    regional = regional.reindex(index=run.series.columns, columns=list(REGIONAL))
    values = pd.Series(whole_brain, dtype=float, name="value").rename_axis("measure")
    about = provenance(run, recording.band) | {"AmplitudeUnit": unit}
    tables = {
        PARAMS: Table(
            regional.rename_axis("region").reset_index(), "Each region's summaries.", about
        ),
        VALUES: Table(values.reset_index(), "Summaries of the whole brain."),
    }
    return StepOutput(tables, notes)


def _in_known_unit(
    amplitude: pd.Series, run: CleanRun, notes: list[str]
) -> tuple[pd.Series, str | None]:
    """Use percent where the mean is known. Otherwise the scale may differ from run to run."""
    _, units = in_common_units(run.raw_series[amplitude.index])
    if units == Z_SCORED:
        notes.append("The series are z-scored, so their amplitudes are lost, and are n/a.")
        return amplitude * np.nan, None
    if units == PERCENT:
        return amplitude + np.log(100 / run.raw_series[amplitude.index].mean()), PERCENT
    return amplitude - amplitude.mean(), RELATIVE
