"""Undirected coupling between all regions of a run."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from bids_dcm.arrays import Band, as_series
from bids_dcm.dcm.coupling.equations import SPECTRAL_PRIORS
from bids_dcm.dcm.coupling.likelihood import CouplingPosterior
from bids_dcm.dcm.coupling.matrix import COLLAPSED_NOISE_SHARE, direct_coupling, require_size
from bids_dcm.dcm.recording import Recording, prepare_recording
from bids_dcm.errors import InputError
from bids_dcm.inference.lbfgs import climb
from bids_dcm.prose import counted, summed_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_REGIONS = 20
_MOST_STEPS = 300


@dataclass(frozen=True)
class CouplingFit:
    """The coupling of one run. An unusable region is NaN throughout.

    Attributes
    ----------
    coupling
        K, (regions, regions), symmetric and without a unit. It is shrunk toward 0 however long
        the run is, so compare it only between runs of one atlas and fit band.
    log_gains
        Each region's fitted scale, after all were brought to one power in the band.
    spectrum
        The parameters of the signal's and the noise's spectra, which all regions share.
    noise_share
        The share of the fitted power that is noise. It is an index, and no measurement.
    """

    coupling: pd.DataFrame
    log_gains: pd.Series
    spectrum: pd.Series
    noise_share: float
    converged: bool
    fit_band: Band

    @property
    def collapsed(self) -> bool:
        """Whether the fit took nearly all for noise, so that ``coupling`` says nothing."""
        return self.noise_share > COLLAPSED_NOISE_SHARE

    @property
    def direct(self) -> pd.DataFrame:
        """Direct coupling, (regions, regions): like a partial correlation, it shows links."""
        return pd.DataFrame(
            direct_coupling(self.coupling.to_numpy()), self.coupling.index, self.coupling.columns
        )

    def __repr__(self) -> str:
        ending = "converged" if self.converged else "not converged"
        state = "collapsed" if self.collapsed else ending
        regions = counted(len(self.coupling), "region")
        return summed_up(self, regions, f"{state}, noise share {self.noise_share:.2f}")

    def plot(self) -> "Figure":
        """Draw the coupling matrix."""
        from bids_dcm.plotting import plots

        return plots.matrix(self.coupling, "Coupling, K")


def fit_coupling(
    series: ArrayLike,
    tr: float,
    *,
    confounds: ArrayLike | None = None,
    passband: Band | None = None,
    fit_band: Band | None = None,
    device: str = "cpu",
) -> CouplingFit:
    """Fit the symmetric limit of spectral DCM to (volumes, regions), with up to 1,100 regions.

    The regions' units do not matter. A censored volume is a row of NaN, and a data frame's columns
    label the result. The other arguments are those of :func:`fit_pdcm`.

    Returns
    -------
    CouplingFit
        With the matrix as a labelled frame, ``coupling``.

    Examples
    --------
    >>> series = bids_dcm.simulate_pdcm(300, 2.0, connectivity=[[0, 0], [0.3, 0]]).bold
    >>> fit = bids_dcm.fit_coupling(pd.DataFrame(series, columns=["V1", "V5"]), tr=2.0)
    >>> print(fit.coupling.loc["V1", "V5"] > 0)
    True
    """
    require_size(as_series(series).shape[1])
    recording = prepare_recording(
        series, tr, confounds=confounds, passband=passband, fit_band=fit_band
    )
    return fit_recording(recording, device)


def fit_recording(recording: Recording, device: str = "cpu") -> CouplingFit:
    """Fit a prepared run, in two rounds: the second knows the first one's eigenvalues."""
    usable = recording.usable
    if usable.sum() < 2:
        raise InputError("Coupling needs two regions that vary and have no missing values.")
    posterior = CouplingPosterior(recording, device)
    tolerance = 0.01 if posterior.n_regions <= _FEW_REGIONS else 0.1  # nats
    position = posterior.prior_mean
    for _ in range(2):
        frozen = torch.linalg.eigvalsh(posterior.split(position).coupling)
        position, _, converged = climb(
            partial(posterior, frozen=frozen),
            position,
            longest=posterior.longest_step,
            tolerance=tolerance,
            max_steps=_MOST_STEPS,
        )

    fitted, gains, theta = (part.cpu().numpy() for part in posterior.split(position))
    coupling = np.full((len(usable), len(usable)), np.nan)
    coupling[np.ix_(usable, usable)] = (fitted + fitted.T) / 2
    log_gains = np.full(len(usable), np.nan)
    log_gains[usable] = gains
    return CouplingFit(
        coupling=pd.DataFrame(coupling, recording.regions, recording.regions),
        log_gains=pd.Series(log_gains, recording.regions),
        spectrum=pd.Series(theta, list(SPECTRAL_PRIORS)),
        noise_share=posterior.noise_share(position),
        converged=converged,
        fit_band=recording.band,
    )
