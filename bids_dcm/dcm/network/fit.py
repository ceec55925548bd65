"""Directed connectivity between regions, static or varying in time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from bids_dcm.arrays import Band, Booleans, Floats
from bids_dcm.dcm import temporal
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.network.equations import SELF_CONNECTION, SELF_SD, coupling_sd
from bids_dcm.dcm.network.likelihood import NetworkLikelihood, Window
from bids_dcm.dcm.recording import Recording, prepare_recording
from bids_dcm.dcm.temporal import TemporalBasis
from bids_dcm.dcm.trajectories import Trajectories, design_table, evidence_table
from bids_dcm.errors import InputError
from bids_dcm.inference.laplace import Posterior, approach, fit_laplace
from bids_dcm.inference.whittle import mapped
from bids_dcm.prose import listing
from bids_dcm.signal import spectra

MAX_PARAMETERS = 15_000
SHORTEST_WINDOW = 60.0  # s, which is long against the haemodynamic response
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
        return (
            self.table.pivot(index="target", columns="source", values="mean")
            .loc[names, names]
            .fillna(0)
        )


@dataclass(frozen=True)
class Changes:
    """How connections may change: the arguments of :func:`fit_network` from ``windows`` on."""

    windows: int | Sequence[float] | None = None
    basis: str = "cosine"
    order: int | None = None
    varying: ArrayLike | None = None
    conditions: ArrayLike | None = None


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
    nuisances: Any = (
        [confounds] * len(runs) if conditions is None or confounds is None else confounds
    )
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
    first, size = recordings[0], len(recordings[0].regions)
    if size < 2 or any(run.series.shape != (len(first.series), size) for run in recordings):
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
    whole = [(first.periodogram, recordings[0].series)]
    return _summary(
        recordings[0], allowed, *_invert(whole, np.ones((1, 1)), allowed[None], scanner, device)
    )


def _mask(given: ArrayLike | None, size: int, name: str) -> Booleans:
    mask = np.ones((size, size), dtype=bool) if given is None else np.asarray(given) != 0
    if mask.shape != (size, size):
        raise InputError(f"{name} has shape {mask.shape}, and there are {size} regions.")
    return mask


def prior_sds(free: Booleans) -> Floats:
    """Return the prior SD of each true entry of (matrices, targets, sources)."""
    sds = np.full(free.shape, _CHANGE_SD)
    sds[0] = np.where(np.eye(free.shape[1]), SELF_SD, coupling_sd(free.shape[1]))
    return sds[free]


def _invert(
    windows: list[Window], design: Floats, free: Booleans, scanner: Scanner, device: str
) -> tuple[NetworkLikelihood, Posterior]:
    if free.sum() > MAX_PARAMETERS:
        raise InputError(
            f"The network has {free.sum():,} free connections, and the limit is "
            f"{MAX_PARAMETERS:,}. Use fewer nodes, or allow fewer connections."
        )
    likelihood = NetworkLikelihood(windows, design, free, scanner, device)
    sds = np.append(prior_sds(free), np.ones(likelihood.model.local_map.shape[1]))
    prior_sd = torch.as_tensor(sds, device=device)
    tolerance = max(2e-3, 5e-5 * len(sds))
    start = approach(likelihood, likelihood.slope, prior_sd, tolerance)
    return likelihood, fit_laplace(
        likelihood, prior_sd, 1, start=start, tolerance=tolerance, max_iterations=10
    )


def _summary(
    recording: Recording, allowed: Booleans, likelihood: NetworkLikelihood, posterior: Posterior
) -> NetworkFit:
    (targets, sources), names = np.nonzero(allowed), np.array(recording.regions, dtype=object)
    own = slice(len(targets))
    fitted, covariance = (
        posterior.mean[0, own].cpu().numpy(),
        posterior.covariance[0, own, own].cpu().numpy(),
    )
    hertz = np.where(targets == sources, SELF_CONNECTION * np.exp(fitted), fitted)
    columns = {
        "mean": hertz,
        "sd": covariance.diagonal() ** 0.5 * np.where(targets == sources, -hertz, 1),
    }
    table = pd.DataFrame({"source": names[sources], "target": names[targets], **columns})
    table["contraction"] = posterior.contraction[0, own].double().cpu().numpy()

    welch = recording.welch
    coefficients = welch.coefficients(recording.series)
    observed = np.einsum("sfi,sfj->fij", coefficients, coefficients.conj())
    maps = torch.as_tensor(np.stack([welch.expectation, welch.imaginary_expectation]))
    predicted = mapped(
        maps, likelihood.evaluate(posterior.mean[0])[1].density.mean(0).cpu()
    ).numpy()
    index = pd.MultiIndex.from_product(
        [welch.frequencies, names, names], names=["frequency", "target", "source"]
    )
    return NetworkFit(
        table=table,
        covariance=covariance,
        free_energy=float(posterior.free_energy),
        converged=bool(posterior.converged),
        explained_variance=float(
            1 - np.sum(np.abs(observed - predicted) ** 2) / np.sum(np.abs(observed) ** 2)
        ),
        cross_spectra=pd.DataFrame(
            {"observed": observed.ravel(), "fitted": predicted.ravel()}, index
        ),
        fit_band=recording.band,
    )


def window_edges(windows: int | Sequence[float] | None, n_volumes: int, tr: float) -> list[int]:
    """Return the edges in volumes. By default a window lasts two minutes, and there are three."""
    windows = max(3, int(n_volumes * tr // 120)) if windows is None else windows
    seconds = (
        np.linspace(0, n_volumes * tr, windows + 1)
        if isinstance(windows, int | np.integer)
        else np.array(windows)
    )
    edges = np.rint(seconds / tr).astype(int).clip(0, n_volumes)
    if len(edges) < 3 or np.diff(edges).min() * tr < SHORTEST_WINDOW:
        raise InputError(
            f"The run lasts {n_volumes * tr:g} s, and the windows would end at "
            f"{listing(edges[1:] * tr)} s. There must be two or more, of {SHORTEST_WINDOW:g} s at "
            "least. Use fewer windows."
        )
    return edges.tolist()


def _fit_changing(
    recordings: list[Recording], allowed: Booleans, changes: Changes, scanner: Scanner, device: str
) -> NetworkFit:
    first, tr = recordings[0], recordings[0].sampling.tr
    edges = window_edges(changes.windows, len(first.series), tr)
    windows = [
        (spectra.periodogram(run.sampling, run.band, slice(*pair)), run.series)
        for run in recordings
        for pair in pairwise(edges)
    ]
    if not all(len(e.frequencies) and e.surviving_share.mean() > 0.2 for e, _ in windows):
        raise InputError(
            "A window is almost wholly censored, or has no frequency in the band. Use fewer "
            "windows."
        )
    middles, duration = (
        (np.convolve(edges, [0.5, 0.5], "valid") - edges[0]) * tr,
        (edges[-1] - edges[0]) * tr,
    )
    order = (
        temporal.default_order(changes.basis, len(middles), 3)
        if changes.order is None
        else changes.order
    )
    basis = TemporalBasis(changes.basis, order, duration, middles)
    varying = _mask(changes.varying, len(allowed), "varying") & allowed
    conditions = (
        None
        if changes.conditions is None
        else np.reshape(changes.conditions, (len(recordings), -1))
    )
    if not (order and varying.any()):
        raise InputError(
            "Nothing is free to vary: the order is 0, or no allowed connection may change."
        )

    evidence = {}
    for nested in temporal.nested_orders(basis.kind, order):
        design = temporal.design(basis(middles)[:, :nested], conditions)
        free = np.stack([allowed, *[varying] * (design.shape[1] - 1)])
        likelihood, posterior = _invert(windows, design, free, scanner, device)
        evidence[basis.kind, nested] = float(posterior.free_energy)
    (terms, targets, sources), names = np.nonzero(free), np.array(first.regions, dtype=object)
    own, times = slice(len(terms)), np.linspace(0, duration, _TRAJECTORY_POINTS)
    covariance = posterior.covariance[0, own, own].cpu().numpy()
    columns = {
        "mean": posterior.mean[0, own].cpu().numpy(),
        "sd": covariance.diagonal() ** 0.5,
        "prior_sd": prior_sds(free),
    }
    trajectories = Trajectories(
        pd.DataFrame(
            {"source": names[sources], "target": names[targets], "term": terms, **columns}
        ),
        covariance,
        design_table(temporal.design(basis(times), conditions), times + edges[0] * tr),
        evidence_table(evidence),
    )
    return replace(_summary(first, allowed, likelihood, posterior), trajectories=trajectories)
