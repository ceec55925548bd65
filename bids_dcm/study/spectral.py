"""What the spectral models of a run share: its recording and its scanner."""

import pandas as pd

from bids_dcm.arrays import Band
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.recording import Recording, prepare_recording
from bids_dcm.errors import InputError
from bids_dcm.study.cleaned import CleanRun


def recording_of(
    run: CleanRun, fit_band: Band | None, series: pd.DataFrame | None = None
) -> Recording:
    """Prepare the run's own series, or others that were made from them."""
    if run.passband is None:
        raise InputError(
            "The run is too short, or too broken by censoring, to detect its pass band "
            f"({len(run.series)} volumes). State it with --input-passband, as 0 inf if the data "
            "are not filtered."
        )
    series = run.series if series is None else series
    return prepare_recording(
        series, run.tr, confounds=run.regressors, passband=run.passband, fit_band=fit_band
    )


def scanner_of(run: CleanRun) -> Scanner:
    """The echo time and field strength that were recorded with the series."""
    return Scanner(run.metadata["EchoTime"], run.metadata["MagneticFieldStrength"])


def provenance(run: CleanRun, band: Band) -> dict[str, object]:
    """The part of a sidecar that every spectral fit has."""
    keys = ("RepetitionTime", "EchoTime", "MagneticFieldStrength", "Assumed", "PassBand")
    return {"FitBand": band, **{key: run.metadata[key] for key in keys}}
