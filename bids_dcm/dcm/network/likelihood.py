"""The network model joined to Whittle's likelihood, over one or more windows of time.

In window w the fitted matrix is Σ design[w, m] × matrix m, and the local parameters are shared.
The parameter vector holds the free entries of each matrix in turn, then the local parameters.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.network.equations import NetworkModel, Spectra, instability
from bids_dcm.inference.laplace import Expansion
from bids_dcm.inference.whittle import CrossWhittle
from bids_dcm.signal.spectra import SpectralEstimator

Window = tuple[SpectralEstimator, Floats]
"""A window's periodogram, and the scaled series, (volumes, regions), of its run."""
SINGLE_PRECISION_FROM = 3000  # parameters; the information is then held in float32
# The loading grows with the free connections, over the square of the values that a region has.
_LOADING, _MOST_LOADING = 0.3, 0.5


class NetworkLikelihood:
    """``design`` is (windows, matrices), and ``free`` (matrices, targets, sources)."""

    def __init__(
        self,
        windows: Sequence[Window],
        design: Floats,
        free: Booleans,
        scanner: Scanner,
        device: str,
    ) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.as_tensor(array, device=device)

        nodes, self._design = windows[0][0].sampling.nodes, tensor(design)
        self.model = NetworkModel(free.shape[1], scanner, tensor(nodes))
        self._entries = [tensor(np.flatnonzero(matrix)) for matrix in free]
        self.n_connections = int(free.sum())
        n_values = 2 * sum(estimator.surviving_share.sum() for estimator, _ in windows)
        loading = min(_MOST_LOADING, _LOADING * free.sum() / n_values**2)
        self._whittle = [
            CrossWhittle(
                tensor(np.stack([e.expectation, e.imaginary_expectation])),
                tensor(e.surviving_share),
                tensor(e.coefficients(series)[0]),
                loading,
            )
            for e, series in windows
        ]
        # The information is summed at the nodes, each weighted by the frequencies near it.
        shares = np.array(
            [
                [
                    np.interp(e.frequencies, nodes, unit) @ e.surviving_share
                    for unit in np.eye(len(nodes))
                ]
                for e, _ in windows
            ]
        )
        self._informed = slice(
            np.flatnonzero(shares.any(axis=0))[0], np.flatnonzero(shares.any(axis=0))[-1] + 1
        )
        self._shares = tensor(shares[:, self._informed, None, None])

    def evaluate(self, deviations: Tensor) -> tuple[Tensor, Spectra]:
        """Return A in each window, in Hz, and the spectra."""
        size = self.model.n_regions
        *parts, local = deviations.split(
            [*map(len, self._entries), len(deviations) - self.n_connections]
        )
        matrices = [
            deviations.new_zeros(size * size).index_copy(0, *pair)
            for pair in zip(self._entries, parts, strict=True)
        ]
        connectivity = self.model.connectivity(
            (self._design @ torch.stack(matrices)).view(-1, size, size)
        )
        return connectivity, self.model.spectra(connectivity, local)

    def slope(self, deviations: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log-likelihood, with the prior's hold on stability, and its gradient."""
        return self._slope(*self.evaluate(deviations))

    def __call__(self, deviations: Tensor, problems: Tensor) -> Expansion:
        """The expansion of a batch of one problem."""
        connectivity, spectra = self.evaluate(deviations[0])
        value, gradient = self._slope(connectivity, spectra)
        dtype = torch.float32 if len(gradient) >= SINGLE_PRECISION_FROM else gradient.dtype
        return Expansion(
            value[None], gradient[None], self._information(connectivity, spectra, dtype)[None]
        )

    def _slope(self, connectivity: Tensor, spectra: Spectra) -> tuple[Tensor, Tensor]:
        pairs = [
            whittle(density)
            for whittle, density in zip(self._whittle, spectra.density, strict=True)
        ]
        value, pull = (torch.stack(parts) for parts in zip(*pairs, strict=True))
        by_connection = 2 * (spectra.targets.mH @ pull @ spectra.sources).real.sum(1).flatten(1)
        residuals, slopes = instability(connectivity)
        by_connection = by_connection - residuals[:, None] * slopes
        by_matrix = self._design.T @ (by_connection * _chain(connectivity))
        by_local = spectra.local_slopes(pull) @ self.model.local_map
        parts = [row[entries] for row, entries in zip(by_matrix, self._entries, strict=True)]
        return value.sum() - residuals.square().sum() / 2, torch.cat([*parts, by_local])

    def _information(self, connectivity: Tensor, spectra: Spectra, dtype: torch.dtype) -> Tensor:
        """Σ tr(S⁻¹ ∂ₐS S⁻¹ ∂ᵦS), which for pairs is 2 Re (vₐᴴuᵦ vᵦᴴuₐ + vₐᴴvᵦ uᵦᴴuₐ), whitened."""
        spectra = Spectra(*(part[:, self._informed] for part in spectra))
        vectors = spectra.targets, spectra.sources, *spectra.local_pairs()
        factor = (
            torch.linalg.cholesky_ex(self._whittle[0].loaded(spectra.density)).L
            / self._shares.clamp(min=1e-30) ** 0.25
        )
        white = torch.linalg.solve_triangular(factor, torch.cat(vectors, -1), upper=False).to(
            dtype.to_complex()
        )
        targets, sources, u, v = white.split([part.shape[-1] for part in vectors], -1)
        chain, local_map, design = (
            x.to(dtype) for x in (_chain(connectivity), self.model.local_map, self._design)
        )

        crossed = v.mH @ u
        local = (
            local_map.T
            @ (crossed * crossed.mT + (v.mH @ v) * (u.mT @ u.conj())).real.sum((0, 1))
            @ local_map
        )
        halves = [
            torch.einsum("wfbi,wfjb->wijb", a.mH @ targets, sources.mH @ b)
            for a, b in ((v, u), (u, v))
        ]
        mixed = chain[..., None] * (torch.add(*halves).real.flatten(1, 2) @ local_map)
        linked = sources.mH @ targets
        coupled = _real_sum(linked, linked).permute(0, 4, 1, 2, 3)
        coupled = coupled + _real_sum(sources.mH @ sources, targets.mH @ targets).permute(
            0, 4, 1, 3, 2
        )
        slopes = instability(connectivity)[1][:, None].to(dtype)
        coupled = coupled.reshape(len(chain), chain.shape[1], -1).baddbmm_(
            slopes.mT, slopes, alpha=0.5
        )
        coupled = coupled.mul_(chain[:, None]).mul_(chain[..., None])

        rows, edges = [], []
        for first, entries in zip(design.T, self._entries, strict=True):
            edges.append(torch.tensordot(first, mixed[:, entries], 1))
            blocks = [
                torch.tensordot(first * second, coupled, 1)[entries][:, others]
                for second, others in zip(design.T, self._entries, strict=True)
            ]
            rows.append(torch.cat([*blocks, edges[-1]], 1))
        return torch.cat([*rows, torch.cat([torch.cat(edges).T, local], 1)]).mul_(2)


def _chain(connectivity: Tensor) -> Tensor:
    """(windows, regions²): the derivative of each entry of A by its fitted value."""
    return (1 + torch.diag_embed(connectivity.diagonal(dim1=1, dim2=2) - 1)).flatten(1)


def _real_sum(first: Tensor, second: Tensor) -> Tensor:
    """Re Σ first[a, b] second[c, d] over frequencies, as (windows, a, b, c, d)."""
    left, right = (
        torch.cat([x.real, sign * x.imag], 1).flatten(2) for x, sign in ((first, 1), (second, -1))
    )
    return (left.mT @ right).view(len(first), *first.shape[2:], *second.shape[2:])
