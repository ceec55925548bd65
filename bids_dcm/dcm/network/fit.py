"""Directed connectivity between regions, static or varying in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from bids_dcm.arrays import Band, Booleans, Floats
from bids_dcm.dcm import temporal
from bids_dcm.dcm.goodness import explained_variance
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.network.equations import SELF_CONNECTION, SELF_SD, coupling_sd
from bids_dcm.dcm.network.likelihood import NetworkLikelihood, Window, expectation_maps
from bids_dcm.dcm.network.windows import cut_windows, window_edges
from bids_dcm.dcm.recording import Recording, prepare_recording
from bids_dcm.dcm.temporal import TemporalBasis
from bids_dcm.dcm.trajectories import Trajectories, design_table, evidence_table
from bids_dcm.errors import InputError
from bids_dcm.inference.laplace import Posterior, approach, fit_laplace
from bids_dcm.inference.whittle import mapped
from bids_dcm.prose import listing

MAX_PARAMETERS = 15_000
_DEFAULT_ORDER = 3
_CHANGE_SD = 0.125  # of each temporal coefficient
_TRAJECTORY_POINTS = 41


@dataclass(frozen=True)
class NetworkFit:
    """The posterior over connections. With time windows, these are the means over time.

    Attributes
    ----------
    table
        A row for each allowed connection: ``source``, ``target``, ``mean`` and ``sd`` in Hz, and
        ``contraction``.
    covariance
        Of the rows, on the fitted scale: Hz, but log(A / −0.5 Hz) for self-connections.
    cross_spectra
        ``observed`` (Welch) and ``fitted``, complex, by ``frequency``, ``target`` and ``source``.
    explained_variance
        The share of the observed cross-spectra's sum of squares that the fit accounts for.
    trajectories
        With ``windows``: how the connections change, and the evidence that they do.
    """

    table: pd.DataFrame
    covariance: Floats
    free_energy: float
    converged: bool
    explained_variance: float
    cross_spectra: pd.DataFrame
    fit_band: Band
    trajectories: Trajectories | None = None

    @property
    def connectivity(self) -> pd.DataFrame:
        """A in Hz, with targets as rows and sources as columns."""
        names = self.table["target"].unique()
        matrix = self.table.pivot(index="target", columns="source", values="mean")
        return matrix.loc[names, names].fillna(0)


@dataclass(frozen=True)
class Changes:
    """How connections may change: the arguments of :func:`fit_network` from ``windows`` on."""

    windows: int | Sequence[float] | None = None
    basis: str = "cosine"
    order: int | None = None
    varying: ArrayLike | None = None
    conditions: ArrayLike | None = None


class _Inversion(NamedTuple):
    """A fitted network. The moments are those of the free connections, on the fitted scale."""

    likelihood: NetworkLikelihood
    posterior: Posterior
    mean: Floats
    covariance: Floats
    prior_sd: Floats
    log_joint: float  # the log-likelihood less the prior's penalty, nats


def fit_network(
    series: ArrayLike,
    tr: float,
    *,
    connections: ArrayLike | None = None,
    confounds: ArrayLike | None = None,
    passband: Band | None = None,
    fit_band: Band | None = None,
    windows: int | Sequence[float] | None = None,
    basis: str = "cosine",
    order: int | None = None,
    varying: ArrayLike | None = None,
    conditions: ArrayLike | None = None,
    echo_time: float = Scanner.echo_time,
    field_strength: float = Scanner.field_strength,
    device: str = "cpu",
) -> NetworkFit:
    """Fit spectral DCM to the cross-spectra of (volumes, regions).

    Give all regions in one unit, such as percent signal change: scaling them apart scales their
    connections. Arguments not listed here are those of :func:`fit_pdcm`.

    Parameters
    ----------
    connections
        (targets, sources): true where a connection may exist. All may, by default.
    windows
        To let connections vary (Medrano et al. 2024): a number of even windows, or their edges
        in s. Each must last a minute.
    basis, order
        ``"cosine"`` or ``"fourier"``, and how many functions; by default up to 3. Every lower
        order is fitted too, for its evidence.
    varying
        (targets, sources): which connections may change. All may, by default.
    conditions
        (runs, effects), such as [[1], [-1]]. ``series``, and ``confounds`` if given, are then
        lists of runs of one shape, and each effect gets a trajectory of its own.
    """
    runs: Any = [series] if conditions is None else series
    nuisances: Any = confounds
    if conditions is None or confounds is None:
        nuisances = [confounds] * len(runs)
    recordings = [
        prepare_recording(run, tr, confounds=nuisance, passband=passband, fit_band=fit_band)
        for run, nuisance in zip(runs, nuisances, strict=True)
    ]
    if windows is None and any(x is not None for x in (order, varying, conditions)):
        raise InputError(
            "order, varying and conditions describe change over time; give windows too."
        )
    changes = None if windows is None else Changes(windows, basis, order, varying, conditions)
    return fit_nodes(recordings, connections, changes, Scanner(echo_time, field_strength), device)


def fit_nodes(
    recordings: list[Recording],
    connections: ArrayLike | None,
    changes: Changes | None,
    scanner: Scanner,
    device: str,
) -> NetworkFit:
    """Fit prepared runs, all scaled by one factor to unit mean power in the band."""
    n_volumes = len(recordings[0].series)
    size = len(recordings[0].regions)
    if size < 2 or any(run.series.shape != (n_volumes, size) for run in recordings):
        lost = listing(name for run in recordings for name in np.array(run.regions)[~run.usable])
        raise InputError(
            "A network needs two regions or more, all usable, in runs of one length. Constant or "
            f"missing: {lost}."
        )
    allowed = _mask(connections, size, "connections") | np.eye(size, dtype=bool)
    scale = np.mean([run.band_power for run in recordings]) ** -0.5
    recordings = [replace(run, series=run.series * scale) for run in recordings]
    if changes is not None:
        return _fit_changing(recordings, allowed, changes, scanner, device)
    run = recordings[0]
    whole = [Window(run.periodogram, run.series)]
    inversion = invert_network(whole, np.ones((1, 1)), allowed[None], scanner, device)
    return _summary(run, allowed, inversion)


def _mask(given: ArrayLike | None, size: int, name: str) -> Booleans:
    """Check a (targets, sources) argument, which is all true by default."""
    mask = np.ones((size, size), dtype=bool) if given is None else np.asarray(given) != 0
    if mask.shape != (size, size):
        raise InputError(f"{name} has shape {mask.shape}, and there are {size} regions.")
    return mask


def prior_sds(free: Booleans) -> Floats:
    """Return the prior SD of each true entry of (matrices, targets, sources)."""
    n_regions = free.shape[1]
    sds = np.full(free.shape, _CHANGE_SD)
    sds[0] = np.where(np.eye(n_regions), SELF_SD, coupling_sd(n_regions))
    return sds[free]


def invert_network(
    windows: list[Window],
    design: Floats,
    free: Booleans,
    scanner: Scanner,
    device: str,
    n_connections: int | None = None,
    start: torch.Tensor | None = None,
) -> _Inversion:
    """Find the posterior, from ``start`` or the prior mean; see :class:`NetworkLikelihood`."""
    n_free = int(free.sum())
    if n_free > MAX_PARAMETERS:
        raise InputError(
            f"The network has {n_free:,} free connections, and the limit is "
            f"{MAX_PARAMETERS:,}. Use fewer nodes, or allow fewer connections."
        )
    likelihood = NetworkLikelihood(windows, design, free, scanner, device, n_connections)
    connection_sds = prior_sds(free)
    local_sds = np.ones(likelihood.model.n_local)
    prior_sd = torch.as_tensor(np.append(connection_sds, local_sds), device=device)
    tolerance = max(2e-3, 5e-5 * len(prior_sd))  # nats
    near = approach(likelihood, likelihood.slope, prior_sd, tolerance, start)
    posterior = fit_laplace(
        likelihood, prior_sd, n_problems=1, start=near, tolerance=tolerance, max_iterations=10
    )
    value, _ = likelihood.slope(posterior.mean[0])
    return _Inversion(
        likelihood,
        posterior,
        mean=posterior.mean[0, :n_free].cpu().numpy(),
        covariance=posterior.covariance[0, :n_free, :n_free].cpu().numpy(),
        prior_sd=connection_sds,
        log_joint=float(value - (posterior.mean[0] / prior_sd).square().sum() / 2),
    )


def invert_nested(
    windows: list[Window], designs: list[Floats], free: Booleans, scanner: Scanner, device: str
) -> Iterator[_Inversion]:
    """Fit designs that each hold the columns of the one before, to optima that never fall.

    ``free`` is that of the last design, and alike in all its matrices after the first.
    """
    nested = None
    for number, design in enumerate(designs):
        own_free = free[: design.shape[1]]
        invert = partial(
            invert_network, windows, design, own_free, scanner, device, int(free.sum())
        )
        inversion = invert()
        if nested is not None and not inversion.log_joint >= nested.log_joint:
            start = _embedded(nested.posterior.mean[0], designs[number - 1], design, free)
            inversion = invert(start=start)
        yield inversion
        nested = inversion


def _embedded(mean: torch.Tensor, inner: Floats, outer: Floats, free: Booleans) -> torch.Tensor:
    """Return the parameters by which design ``outer`` predicts as ``mean`` does with ``inner``."""
    counts = [int(matrix.sum()) for matrix in free[: outer.shape[1]]]
    inner_counts = counts[: inner.shape[1]]
    *matrices, local = mean.split([*inner_counts, len(mean) - sum(inner_counts)])
    parts = [mean.new_zeros(count) for count in counts]
    for column, matrix in zip(inner.T, matrices, strict=True):
        parts[np.abs(outer.T - column).sum(axis=1).argmin()] += matrix
    return torch.cat([*parts, local])


def _fit_changing(
    recordings: list[Recording], allowed: Booleans, changes: Changes, scanner: Scanner, device: str
) -> NetworkFit:
    """Fit every order of the basis for its evidence, and report the highest."""
    first = recordings[0]
    tr = first.sampling.tr
    edges = window_edges(changes.windows, len(first.series), tr)
    windows = cut_windows(recordings, edges)
    basis = _basis(changes, edges, tr)
    varying = _mask(changes.varying, len(allowed), "varying") & allowed
    conditions = None
    if changes.conditions is not None:
        conditions = np.reshape(changes.conditions, (len(recordings), -1))
    if not (basis.order and varying.any()):
        raise InputError(
            "Nothing is free to vary: the order is 0, or no allowed connection may change."
        )

    orders = temporal.nested_orders(basis.kind, basis.order)
    designs = [temporal.design(basis(basis.bins)[:, :order], conditions) for order in orders]
    free = np.stack([allowed, *(varying for _ in range(1, designs[-1].shape[1]))])
    free_energies = {}
    inversions = invert_nested(windows, designs, free, scanner, device)
    for order, inversion in zip(orders, inversions, strict=True):
        free_energies[basis.kind, order] = float(inversion.posterior.free_energy)

    times = np.linspace(0, basis.duration, _TRAJECTORY_POINTS)
    trajectories = Trajectories(
        coefficients=_coefficient_table(first, free, inversion),
        covariance=inversion.covariance,
        design=design_table(temporal.design(basis(times), conditions), times + edges[0] * tr),
        evidence=evidence_table(free_energies),
    )
    return replace(_summary(first, allowed, inversion), trajectories=trajectories)


def _basis(changes: Changes, edges: list[int], tr: float) -> TemporalBasis:
    """Return the basis over windows with these edges (volumes), in s from the first edge."""
    middles = (np.convolve(edges, [0.5, 0.5], "valid") - edges[0]) * tr
    duration = (edges[-1] - edges[0]) * tr
    order = changes.order
    if order is None:
        order = temporal.default_order(changes.basis, len(middles), _DEFAULT_ORDER)
    return TemporalBasis(changes.basis, order, duration, bins=middles)


def _coefficient_table(recording: Recording, free: Booleans, inversion: _Inversion) -> pd.DataFrame:
    """Return a row for each free entry of each matrix, on the fitted scale."""
    terms, targets, sources = np.nonzero(free)
    names = np.array(recording.regions, dtype=object)
    return pd.DataFrame(
        {
            "source": names[sources],
            "target": names[targets],
            "term": terms,
            "mean": inversion.mean,
            "sd": inversion.covariance.diagonal() ** 0.5,
            "prior_sd": inversion.prior_sd,
        }
    )


def _summary(recording: Recording, allowed: Booleans, inversion: _Inversion) -> NetworkFit:
    """Report the first matrix, which is the mean over time, and how well the spectra fit."""
    n_allowed = allowed.sum()
    cross_spectra = _cross_spectra(recording, inversion)
    return NetworkFit(
        table=_connection_table(recording, allowed, inversion),
        covariance=inversion.covariance[:n_allowed, :n_allowed],
        free_energy=float(inversion.posterior.free_energy),
        converged=bool(inversion.posterior.converged),
        explained_variance=explained_variance(
            cross_spectra["observed"].to_numpy(), cross_spectra["fitted"].to_numpy()
        ),
        cross_spectra=cross_spectra,
        fit_band=recording.band,
    )


def _connection_table(
    recording: Recording, allowed: Booleans, inversion: _Inversion
) -> pd.DataFrame:
    """Return a row for each allowed connection, in Hz."""
    targets, sources = np.nonzero(allowed)
    names = np.array(recording.regions, dtype=object)
    rows = slice(len(targets))
    fitted = inversion.mean[rows]
    fitted_sd = inversion.covariance.diagonal()[rows] ** 0.5
    is_self = targets == sources
    hertz = np.where(is_self, SELF_CONNECTION * np.exp(fitted), fitted)
    return pd.DataFrame(
        {
            "source": names[sources],
            "target": names[targets],
            "mean": hertz,
            "sd": fitted_sd * np.where(is_self, -hertz, 1),  # of a log, to first order
            "contraction": inversion.posterior.contraction[0, rows].double().cpu().numpy(),
        }
    )


def _cross_spectra(recording: Recording, inversion: _Inversion) -> pd.DataFrame:
    """Return Welch's cross-spectra, and what the model's mean over windows expects of them."""
    welch = recording.welch
    coefficients = welch.coefficients(recording.series)  # (segments, frequencies, regions)
    observed = np.einsum("sfi,sfj->fij", coefficients, coefficients.conj())
    _, spectra = inversion.likelihood.evaluate(inversion.posterior.mean[0])
    maps = torch.as_tensor(expectation_maps(welch))
    fitted = mapped(maps, spectra.density.mean(0).cpu()).numpy()
    names = np.array(recording.regions, dtype=object)
    index = pd.MultiIndex.from_product(
        [welch.frequencies, names, names], names=["frequency", "target", "source"]
    )
    return pd.DataFrame({"observed": observed.ravel(), "fitted": fitted.ravel()}, index)
