"""Directed connectivity between regions, static or varying in time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bids_dcm.arrays import Band, Booleans, Floats
from bids_dcm.dcm import temporal
from bids_dcm.dcm.connections import as_mask, by_name
from bids_dcm.dcm.goodness import explained_variance
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.network import summary
from bids_dcm.dcm.network.inversion import Inversion, invert_nested, invert_network
from bids_dcm.dcm.network.likelihood import Setup, Window
from bids_dcm.dcm.network.priors import DEFAULT_MODEL
from bids_dcm.dcm.network.summary import Coefficients
from bids_dcm.dcm.network.windows import cut_windows, window_edges
from bids_dcm.dcm.pairs import Pairing
from bids_dcm.dcm.recording import Recording, prepare_recording
from bids_dcm.dcm.temporal import TemporalBasis
from bids_dcm.dcm.trajectories import Trajectories, design_table, evidence_table
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, fit_went, listing, summed_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_ORDER = 3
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
    shared
        The ``mean`` and ``sd`` of each ``parameter`` of the whole network; ``plain`` has none.
        ``shared_signal`` is its SD over the nodes', ``time_scale`` a factor; the rest are in Hz.
    unscaled
        The posterior over connections before the time scale multiplies them.
    duration
        The seconds that the uncensored volumes cover, by which PEB weighs the run.
    """

    table: pd.DataFrame
    covariance: Floats
    free_energy: float
    converged: bool
    explained_variance: float
    cross_spectra: pd.DataFrame
    fit_band: Band
    trajectories: Trajectories | None = None
    shared: pd.DataFrame = field(default_factory=pd.DataFrame)
    unscaled: Coefficients | None = None
    duration: float = 1.0

    @property
    def connectivity(self) -> pd.DataFrame:
        """A in Hz, with targets as rows and sources as columns."""
        names = self.table["target"].unique()
        matrix = self.table.pivot(index="target", columns="source", values="mean")
        return matrix.loc[names, names].fillna(0)

    @property
    def pairs(self) -> pd.DataFrame:
        """A row for each pair of regions, with ``coupling``, ``asymmetry`` and their ``_sd``.

        The coupling is ``source`` to ``target`` plus the reverse, in Hz, and the asymmetry is the
        first less the second. Only the asymmetry shows direction; it is NaN if one way is allowed.
        """
        pairing = Pairing.of(self.table)
        return pairing.table(self.table["mean"].to_numpy(), pairing.sd(self.covariance))

    def __repr__(self) -> str:
        regions = counted(self.table["target"].nunique(), "region")
        return summed_up(self, regions, fit_went(self.converged, self.explained_variance))

    def plot(self) -> "Figure":
        """Draw the matrix of connections."""
        from bids_dcm.plotting import plots

        return plots.matrix(self.connectivity, "Connection (Hz)", "Target", "Source")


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
    model: str = DEFAULT_MODEL,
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
    model
        ``"full"`` has inhibitory states, a time scale, and a signal that all regions share.
        ``"shared-input"`` adds a neuronal input that they share. ``"plain"`` has none of these.
    connections
        (targets, sources): true where a connection may exist, or a list such as ``["A -> B"]``.
        A data frame is aligned by its labels. All may exist, by default.
    windows
        To let connections vary (Medrano et al. 2024): a number of even windows, or their edges
        in s. Each must last a minute.
    basis, order
        ``"cosine"`` or ``"fourier"``, and how many functions; by default up to 3. Every lower
        order is fitted too, for its evidence.
    varying
        Likewise, which connections may change. All may, by default.
    conditions
        (runs, effects), such as [[1], [-1]]. ``series``, and ``confounds`` if given, are then
        lists of runs of one shape, and each effect gets a trajectory of its own.

    Returns
    -------
    NetworkFit
        The posterior, as a ``table``, as the matrix ``connectivity``, and by ``pairs``.

    Examples
    --------
    >>> series = bids_dcm.simulate_pdcm(300, 2.0, connectivity=[[0, 0], [0.3, 0]]).bold
    >>> fit = bids_dcm.fit_network(series, tr=2.0)
    >>> print(fit.pairs["coupling"].item() > 0)
    True
    """
    runs: Any = [series] if conditions is None else series
    if all(isinstance(run, pd.DataFrame) for run in runs):
        names = [str(name) for name in runs[0].columns]
        runs = [runs[0], *(by_name(run, names, "A later run") for run in runs[1:])]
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
    setup = Setup(model, Scanner(echo_time, field_strength), device)
    return fit_nodes(recordings, connections, changes, setup)


def fit_nodes(
    recordings: list[Recording],
    connections: ArrayLike | None,
    changes: Changes | None,
    setup: Setup,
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
    allowed = as_mask(connections, recordings[0].regions, "connections") | np.eye(size, dtype=bool)
    scale = np.mean([run.band_power for run in recordings]) ** -0.5
    recordings = [replace(run, series=run.series * scale) for run in recordings]
    if changes is not None:
        return _fit_changing(recordings, allowed, changes, setup)
    run = recordings[0]
    whole = [Window(run.periodogram, run.series)]
    inversion = invert_network(whole, np.ones((1, 1)), allowed[None], setup)
    fit, _ = _summary(run, inversion)
    return fit


def _fit_changing(
    recordings: list[Recording], allowed: Booleans, changes: Changes, setup: Setup
) -> NetworkFit:
    """Fit every order of the basis for its evidence, and report the highest."""
    first = recordings[0]
    tr = first.sampling.tr
    edges = window_edges(changes.windows, len(first.series), tr)
    windows = cut_windows(recordings, edges)
    basis = _basis(changes, edges, tr)
    varying = as_mask(changes.varying, first.regions, "varying") & allowed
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
    inversions = invert_nested(windows, designs, free, setup)
    for order, inversion in zip(orders, inversions, strict=True):
        free_energies[basis.kind, order] = float(inversion.posterior.free_energy)

    times = np.linspace(0, basis.duration, _TRAJECTORY_POINTS)
    fit, coefficients = _summary(first, inversion)
    trajectories = Trajectories(
        coefficients=coefficients.table,
        covariance=coefficients.covariance,
        design=design_table(temporal.design(basis(times), conditions), times + edges[0] * tr),
        evidence=evidence_table(free_energies),
    )
    return replace(fit, trajectories=trajectories)


def _basis(changes: Changes, edges: list[int], tr: float) -> TemporalBasis:
    """Return the basis over windows with these edges (volumes), in s from the first edge."""
    middles = (np.convolve(edges, [0.5, 0.5], "valid") - edges[0]) * tr
    duration = (edges[-1] - edges[0]) * tr
    order = changes.order
    if order is None:
        order = temporal.default_order(changes.basis, len(middles), _DEFAULT_ORDER)
    return TemporalBasis(changes.basis, order, duration, bins=middles)


def _summary(recording: Recording, inversion: Inversion) -> tuple[NetworkFit, Coefficients]:
    """Report the first matrix, which is the mean over time; and return all matrices, in Hz."""
    unscaled = summary.unscaled_coefficients(recording.regions, inversion)
    coefficients = summary.in_hertz(unscaled, inversion)
    table = summary.connection_table(coefficients.table, inversion)
    cross_spectra = summary.cross_spectra_table(recording, inversion)
    fit = NetworkFit(
        table=table,
        covariance=coefficients.covariance[: len(table), : len(table)],
        free_energy=float(inversion.posterior.free_energy),
        converged=bool(inversion.posterior.converged),
        explained_variance=explained_variance(
            cross_spectra["observed"].to_numpy(), cross_spectra["fitted"].to_numpy()
        ),
        cross_spectra=cross_spectra,
        fit_band=recording.band,
        shared=summary.shared_table(inversion),
        unscaled=unscaled,
        duration=float(recording.sampling.kept.sum() * recording.sampling.tr),
    )
    return fit, coefficients
