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
        expected = density.detach() @ self.expectation.T  # E: (batch, frequencies)
        # ∂ ln E / ∂θ: (batch, parameters, frequencies)
        log_slopes = (slopes @ self.expectation.T / expected).transpose(0, 1)
        ratio = self.periodograms[problems] / expected  # I / E
        weighted = log_slopes * self.weights
        return Expansion(
            value=-(expected.log() + ratio) @ self.weights,
            gradient=(weighted @ (ratio - 1)[..., None])[..., 0],
            information=weighted @ log_slopes.mT,
        )


@dataclass(frozen=True)
class CrossWhittle:
    """The same likelihood for many series: −Σ w (ln|E| + dᴴE⁻¹d), for Fourier coefficients d.

    Attributes
    ----------
    expectation
        (2, frequencies, nodes): the maps of the real and of the imaginary part of the density.
    weights, coefficients
        (frequencies,) and (frequencies, series).
    loading
        The share by which the diagonals of both ddᴴ and E are raised. With many series and few
        frequencies, a fit can otherwise gain without end by making E singular. The gradient keeps
        its expectation of 0 at the truth.
    """

    expectation: Tensor
    weights: Tensor
    coefficients: Tensor
    loading: float

    def __call__(self, density: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log-likelihood of a density S, and its gradient G.

        Both S and G are (nodes, series, series). A change dS changes the value by Σ tr(G dS).
        """
        # E and ddᴴ: (frequencies, series, series)
        expected = self.loaded(mapped(self.expectation, density))
        observed = self.loaded(self.coefficients[..., None] * self.coefficients[:, None].conj())
        factor, failed = torch.linalg.cholesky_ex(expected)
        inverse = torch.cholesky_inverse(torch.where(failed[:, None, None] > 0, torch.nan, factor))
        ratio = inverse @ observed
        # Summed over series, these are ln|E| and dᴴE⁻¹d.
        log_pivots = 2 * factor.diagonal(dim1=1, dim2=2).real.log()
        misfits = ratio.diagonal(dim1=1, dim2=2).real
        value = -(log_pivots + misfits).sum(1) @ self.weights
        by_frequency = self.weights[:, None, None] * self.loaded(ratio @ inverse - inverse)
        return value, mapped(self.expectation.mT, by_frequency)

    def loaded(self, matrices: Tensor) -> Tensor:
        """Return the matrices with their diagonals raised by the share ``loading``."""
        return matrices + torch.diag_embed(self.loading * matrices.diagonal(dim1=-2, dim2=-1))


def mapped(maps: Tensor, matrices: Tensor) -> Tensor:
    """Apply one real map along the first axis to the real parts, and another to the imaginary."""
    real = maps[0] @ matrices.real.flatten(1)
    imaginary = maps[1] @ matrices.imag.flatten(1)
    return torch.complex(real, imaginary).unflatten(1, matrices.shape[1:])
