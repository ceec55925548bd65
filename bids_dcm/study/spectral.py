"""What the spectral models of a run share: its recording and its scanner."""

from typing import Any

import pandas as pd

from bids_dcm.arrays import Band
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.recording import Recording, prepare_recording
from bids_dcm.errors import InputError
from bids_dcm.study.cleaned import CleanRun

_ACQUISITION = ("RepetitionTime", "EchoTime", "MagneticFieldStrength", "Assumed", "PassBand")


def recording_of_regions(run: CleanRun, fit_band: Band | None) -> Recording:
    """Prepare the run's own series, once for all the models that fit this band."""
    if fit_band not in run.recordings:
        run.recordings[fit_band] = recording_of(run, fit_band, run.series)
    return run.recordings[fit_band]


def recording_of(run: CleanRun, fit_band: Band | None, series: pd.DataFrame) -> Recording:
    """Prepare series, (volumes, any), that were made from the run's own."""
    if run.passband is None:
        raise InputError(
            "The run is too short, or too broken by censoring, to detect its pass band "
            f"({len(run.series)} volumes). State it with --input-passband, as 0 inf if the data "
            "are not filtered."
        )
    return prepare_recording(
        series, run.tr, confounds=run.regressors, passband=run.passband, fit_band=fit_band
    )


def scanner_of(run: CleanRun) -> Scanner:
    """Return the echo time and field strength that were recorded with the series."""
    return Scanner(run.metadata["EchoTime"], run.metadata["MagneticFieldStrength"])


def provenance(run: CleanRun, band: Band) -> dict[str, Any]:
    """Return the part of a sidecar that every spectral fit has."""
    return {"FitBand": band, **{key: run.metadata[key] for key in _ACQUISITION}}
