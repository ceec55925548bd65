"""P-DCM and spectral DCM for each region of a run."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from bids_dcm.arrays import Band
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.recording import Recording, prepare_recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.laplace import fit_regions
from bids_dcm.dcm.regional.metrics import RegionalFit
from bids_dcm.dcm.regional.search import PUBLISHED_BAND, Search, search_regions
from bids_dcm.errors import InputError


def fit_pdcm(
    series: ArrayLike,
    tr: float,
    *,
    confounds: ArrayLike | None = None,
    passband: Band | None = None,
    fit_band: Band | None = None,
    echo_time: float = Scanner.echo_time,
    field_strength: float = Scanner.field_strength,
    device: str = "cpu",
    estimator: str = "laplace",
    **search: Any,
) -> RegionalFit:
    """Fit P-DCM (Havlicek et al. 2015; Chin 2025) to the power spectrum of each region.

    Parameters
    ----------
    series
        (volumes, regions), in any units. A data frame's columns name the regions. A row of NaN
        is a censored volume. The mean and a linear trend are removed.
    tr
        Repetition time, in s.
    confounds
        (volumes, regressors) to remove. Pass them even if they were removed before, so that the
        fit allows for the power that they took.
    passband
        The band that filtering has left in the data, in Hz. Detected by default.
    fit_band
        The frequencies to fit, by default 0.01-0.25 Hz. Narrowed to the pass band and Nyquist.
    echo_time, field_strength
        In s and tesla.
    device
        A PyTorch device, such as ``"cuda"``.
    estimator
        ``"laplace"`` gives posteriors. ``"optuna"`` is the published search, by default over
        0.01-0.1 Hz; it gives point estimates, and n/a for SDs and free energy.
    **search
        For ``"optuna"``: ``trials`` (100), ``epochs`` (100 for P-DCM, 1500 for spDCM),
        ``noise_draws`` (1), ``sampler`` (``"optuna"`` or ``"rustuna"``) and ``seed`` (0).

    Returns
    -------
    RegionalFit
        With a row of its ``table`` for each region.

    Examples
    --------
    >>> series = bids_dcm.simulate_pdcm(300, 2.0, n_regions=3).bold
    >>> bids_dcm.fit_pdcm(series, tr=2.0).table[["transit_time", "transit_time_sd"]].shape
    (3, 2)
    """
    model = RegionalModel("pdcm", Scanner(echo_time, field_strength))
    prepare = partial(prepare_recording, series, tr, confounds=confounds, passband=passband)
    return _fit(model, prepare, fit_band, device, estimator, search)


def fit_spdcm(
    series: ArrayLike,
    tr: float,
    *,
    confounds: ArrayLike | None = None,
    passband: Band | None = None,
    fit_band: Band | None = None,
    echo_time: float = Scanner.echo_time,
    field_strength: float = Scanner.field_strength,
    device: str = "cpu",
    estimator: str = "laplace",
    **search: Any,
) -> RegionalFit:
    """Fit spectral DCM (Novelli et al. 2024; Chin 2025) to each region on its own.

    The arguments are those of :func:`fit_pdcm`, and the two free energies can be compared.

    Returns
    -------
    RegionalFit
        With a row of its ``table`` for each region.

    Examples
    --------
    >>> series = bids_dcm.simulate_pdcm(300, 2.0, n_regions=3).bold
    >>> bids_dcm.fit_spdcm(series, tr=2.0)
    <RegionalFit: 3 regions; 3 converged; median NMSE 0...>
    """
    model = RegionalModel("spdcm", Scanner(echo_time, field_strength))
    prepare = partial(prepare_recording, series, tr, confounds=confounds, passband=passband)
    return _fit(model, prepare, fit_band, device, estimator, search)


def _fit(
    model: RegionalModel,
    prepare: Callable[..., Recording],
    band: Band | None,
    device: str,
    estimator: str,
    search: dict[str, Any],
) -> RegionalFit:
    """Run the chosen estimator. ``prepare`` makes the recording, once the fit band is settled."""
    if estimator == "optuna":
        recording = prepare(fit_band=band or PUBLISHED_BAND)
        return search_regions(model, recording, Search(**search), device)
    if estimator != "laplace" or search:
        raise InputError(
            f"estimator is {estimator!r}, with the options {list(search)}. Use 'laplace', which "
            "takes none, or 'optuna'."
        )
    return fit_regions(model, prepare(fit_band=band), device)
