"""The network model joined to Whittle's likelihood, over one or more windows of time.

In window w the fitted matrix is Σ design[w, m] × matrix m, and the local parameters are shared.
The parameter vector holds the free entries of each matrix in turn, then the local parameters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.network import information
from bids_dcm.dcm.network.equations import NetworkModel, Spectra, connectivity_slopes
from bids_dcm.dcm.network.priors import SHARED_SIZES, priors_of
from bids_dcm.dcm.network.stability import instability
from bids_dcm.inference.laplace import Expansion
from bids_dcm.inference.whittle import CrossWhittle
from bids_dcm.signal.spectra import SpectralEstimator

SINGLE_PRECISION_FROM = 3000  # parameters; the information is then held in float32
_LOADING = 0.3
_MOST_LOADING = 0.5


class Window(NamedTuple):
    """A stretch of a run in which connectivity is taken as constant."""

    periodogram: SpectralEstimator
    series: Floats  # (volumes, regions): the whole run, scaled


class Setup(NamedTuple):
    """Which model is fitted, to whose data, and where."""

    model: str
    scanner: Scanner
    device: str = "cpu"


class NetworkLikelihood:
    """The log-likelihood of the windows' cross-spectra, with its gradient and information.

    ``design`` is (windows, matrices). ``free``, (matrices, targets, sources), marks the entries
    that are fitted. Models that are compared must share a likelihood, and so ``n_connections``, the
    count that sets the diagonals' loading; by default it is that of ``free``.
    """

    def __init__(
        self,
        windows: Sequence[Window],
        design: Floats,
        free: Booleans,
        setup: Setup,
        n_connections: int | None = None,
    ) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.as_tensor(array, device=setup.device)

        nodes = windows[0].periodogram.sampling.nodes  # Hz, where the model is evaluated
        self.model = NetworkModel(
            free.shape[1], priors_of(setup.model), setup.scanner, tensor(nodes)
        )
        self._design = tensor(design)
        self._entries = [tensor(np.flatnonzero(matrix)) for matrix in free]
        loading = _loading(windows, n_connections or int(free.sum()))
        self._whittle = [
            CrossWhittle(
                expectation=tensor(expectation_maps(periodogram)),
                weights=tensor(periodogram.surviving_share),
                coefficients=tensor(periodogram.coefficients(series)[0]),
                loading=loading,
            )
            for periodogram, series in windows
        ]
        # The information is summed at the nodes, each weighted by the frequencies near it.
        shares = np.array([_node_shares(window.periodogram, nodes) for window in windows])
        informed = np.flatnonzero(shares.any(axis=0))
        self._informed = slice(informed[0], informed[-1] + 1)
        self._shares = tensor(shares[:, self._informed, None, None])

    def evaluate(self, deviations: Tensor) -> tuple[Tensor, Spectra]:
        """Return A, (windows, regions, regions), and the spectra, at (parameters,)."""
        connectivity, values = self.unpack(deviations)
        return connectivity, self.model.spectra(connectivity, values)

    def unpack(self, deviations: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Return A, (windows, regions, regions), and the local values, at (parameters,)."""
        size = self.model.n_regions
        counts = [len(entries) for entries in self._entries]
        *by_matrix, local = deviations.split([*counts, self.model.n_local])
        matrices = [
            deviations.new_zeros(size * size).index_copy(0, entries, values)
            for entries, values in zip(self._entries, by_matrix, strict=True)
        ]
        fitted = (self._design @ torch.stack(matrices)).view(-1, size, size)
        return self.model.connectivity(fitted), self.model.local_values(local)

    def shared_share(self, deviations: Tensor) -> Tensor:
        """Return the share of the regions' power in the band that shared signals account for."""
        connectivity, values = self.unpack(deviations)
        silenced = {name: 0 * values[name] for name in SHARED_SIZES if name in values}
        whole = self._band_power(self.model.spectra(connectivity, values))
        return 1 - self._band_power(self.model.spectra(connectivity, values | silenced)) / whole

    def _band_power(self, spectra: Spectra) -> Tensor:
        weighted = spectra.density[:, self._informed].real * self._shares
        return weighted.diagonal(dim1=-2, dim2=-1).sum()

    def slope(self, deviations: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log-likelihood, with the prior's hold on stability, and its gradient."""
        return self._slope(*self.evaluate(deviations))

    def __call__(self, deviations: Tensor, problems: Tensor) -> Expansion:
        """Return the value, gradient and information at a batch of one, (1, parameters)."""
        connectivity, spectra = self.evaluate(deviations[0])
        value, gradient = self._slope(connectivity, spectra)
        dtype = torch.float32 if len(gradient) >= SINGLE_PRECISION_FROM else gradient.dtype
        fisher = self._information(connectivity, spectra, dtype)
        return Expansion(value[None], gradient[None], fisher[None])

    def _slope(self, connectivity: Tensor, spectra: Spectra) -> tuple[Tensor, Tensor]:
        values = []
        pulls = []  # each window's derivative by S
        for whittle, density in zip(self._whittle, spectra.density, strict=True):
            value, pull = whittle(density)
            values.append(value)
            pulls.append(pull)
        pull = torch.stack(pulls)
        residuals, stability_slopes = instability(connectivity)
        total = torch.stack(values).sum() - residuals.square().sum() / 2

        by_connection, by_value = spectra.slopes(pull, self.model.parts)
        by_connection = by_connection - residuals[:, None] * stability_slopes
        by_matrix = self._design.T @ (by_connection * connectivity_slopes(connectivity))
        by_entry = [row[entries] for row, entries in zip(by_matrix, self._entries, strict=True)]
        by_local = by_value @ self.model.local_map
        return total, torch.cat([*by_entry, by_local])

    def _information(self, connectivity: Tensor, spectra: Spectra, dtype: torch.dtype) -> Tensor:
        """Return Σ share × tr(S⁻¹ ∂ₐS S⁻¹ ∂ᵦS) over windows and nodes: (parameters, parameters)."""
        spectra = Spectra(*(part[:, self._informed] for part in spectra))
        root = torch.linalg.cholesky_ex(self._whittle[0].loaded(spectra.density)).L
        # Each term is a product of four vectors, so each carries the fourth root of the share.
        root = root / self._shares.clamp(min=1e-30) ** 0.25
        pairs = information.whitened_pairs(self.model, spectra, root, dtype)

        by_fitted = connectivity_slopes(connectivity).to(dtype)
        stability_slopes = instability(connectivity).slopes.to(dtype)
        priors = information.local_priors(self.model, spectra, dtype)
        return information.assemble(
            local=information.local_block(pairs, priors),
            mixed=information.mixed_block(pairs, priors, by_fitted),
            connections=information.connection_block(pairs, stability_slopes, by_fitted),
            design=self._design.to(dtype),
            free=self._entries,
        )


def expectation_maps(estimator: SpectralEstimator) -> Floats:
    """Stack the maps of the real and of the imaginary part of S: (2, frequencies, nodes)."""
    return np.stack([estimator.expectation, estimator.imaginary_expectation])


def _loading(windows: Sequence[Window], n_connections: int) -> float:
    """Return the share by which diagonals are raised; it grows with the connections per datum."""
    values_per_region = 2 * sum(window.periodogram.surviving_share.sum() for window in windows)
    return min(_MOST_LOADING, _LOADING * n_connections / values_per_region**2)


def _node_shares(periodogram: SpectralEstimator, nodes: Floats) -> list[Floats]:
    """Share out a window's surviving frequencies among the nodes, by linear interpolation."""
    return [
        np.interp(periodogram.frequencies, nodes, one_node) @ periodogram.surviving_share
        for one_node in np.eye(len(nodes))
    ]
