"""Whittle's likelihood of a periodogram, compared with its expectation (Sykulski et al. 2019)."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from bids_dcm.inference.laplace import Expansion


@dataclass(frozen=True)
class WhittleLikelihood:
    """The log-likelihood −Σ w (ln E + I/E) of periodograms I with expectation E.

    Attributes
    ----------
    spectrum
        Takes deviations, (parameters, batch, nodes), to the density at each node, (batch, nodes).
        The density at a node may depend only on that node's copy of the parameters.
    expectation
        (frequencies, nodes): the linear map from the density to E.
    weights
        (frequencies,): w, how much of an independent observation each ordinate is.
    periodograms
        (problems, frequencies).
    """

    spectrum: Callable[[Tensor], Tensor]
    expectation: Tensor
    weights: Tensor
    periodograms: Tensor

    def __call__(self, deviations: Tensor, problems: Tensor) -> Expansion:
        """Return the value, gradient and Fisher information at (batch, parameters)."""
        # With a copy of the parameters for each node, one backward pass gives the whole Jacobian.
        with torch.enable_grad():
            copies = deviations.T[..., None].repeat(1, 1, self.expectation.shape[1])
            density = self.spectrum(copies.requires_grad_())
            (slopes,) = torch.autograd.grad(density.sum(), copies)
        expected = density.detach() @ self.expectation.T
        log_slopes = (slopes @ self.expectation.T / expected).transpose(0, 1)
        ratio = self.periodograms[problems] / expected
        weighted = log_slopes * self.weights
        return Expansion(
            value=-(expected.log() + ratio) @ self.weights,
            gradient=(weighted @ (ratio - 1)[..., None])[..., 0],
            information=weighted @ log_slopes.mT,
        )
