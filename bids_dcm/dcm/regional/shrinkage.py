"""What a run's length, gaps and regressors alone do to its regional estimates.

The less a run tells, the nearer its estimates stay to the prior mean. So two runs of one brain
differ if one has more censored volumes, by more the further the brain is from that mean. Fitting
the same spectrum, free of noise, as each run would have recorded it, measures that difference.
"""

from collections.abc import Sequence

import numpy as np
import torch

from bids_dcm.arrays import Floats
from bids_dcm.dcm.recording import Recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.laplace import regional_posterior
from bids_dcm.inference.laplace import fit_laplace
from bids_dcm.inference.whittle import WhittleLikelihood

# It only has to describe a spectrum's shape, and is the more flexible of the two.
_DESCRIPTION = RegionalModel("pdcm")


def typical_spectra(recordings: Sequence[Recording], regions: Sequence[str]) -> Floats:
    """Fit one spectrum to each region of all the runs together, so that the prior hardly matters.

    Returns (regions, parameters), for :func:`noiseless_estimates`.
    """
    nodes = np.unique(np.concatenate([recording.sampling.nodes for recording in recordings]))
    expectations = []
    for recording in recordings:
        own = recording.periodogram.expectation
        expectation = np.zeros((len(own), len(nodes)))
        expectation[:, np.searchsorted(nodes, recording.sampling.nodes)] = own
        expectations.append(expectation)
    weights = [recording.periodogram.surviving_share for recording in recordings]
    periodograms = [_scaled_periodograms(recording, regions) for recording in recordings]

    likelihood = WhittleLikelihood(
        spectrum=lambda deviations: _density(deviations, nodes),
        expectation=torch.as_tensor(np.vstack(expectations)),
        weights=torch.as_tensor(np.concatenate(weights)),
        periodograms=torch.as_tensor(np.hstack(periodograms)),
    )
    prior_sd = likelihood.weights.new_tensor([p.prior_sd for p in _DESCRIPTION.parameters])
    return fit_laplace(likelihood, prior_sd, len(regions), tolerance=0.01).mean.numpy()


def noiseless_estimates(model: RegionalModel, recording: Recording, typical: Floats) -> Floats:
    """Fit the periodograms that this run is expected to give of the ``typical`` spectra.

    Returns deviations from the prior mean on the fitted scale, (parameters, regions).
    """
    density = _density(torch.as_tensor(typical.T[..., None]), recording.sampling.nodes).numpy()
    expected = density @ recording.periodogram.expectation.T
    scaled = expected / recording.band_power_of(expected)[:, None]
    return regional_posterior(model, recording, scaled, "cpu").mean.numpy().T


def _density(deviations: torch.Tensor, frequencies: Floats) -> torch.Tensor:
    return _DESCRIPTION.spectrum(_DESCRIPTION.natural(deviations), torch.as_tensor(frequencies))


def _scaled_periodograms(recording: Recording, regions: Sequence[str]) -> Floats:
    """Return (regions, frequencies) at unit power. The run's mean stands in for what it lacks."""
    scaled = recording.periodogram(recording.series) / recording.band_power[:, None]
    usable_names = np.array(recording.regions)[recording.usable]
    by_name = dict(zip(usable_names, scaled, strict=True))
    mean = scaled.mean(axis=0)
    return np.array([by_name.get(name, mean) for name in regions])
