"""Task DCM: how inputs drive regions and change the connections between them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bids_dcm.arrays import Floats
from bids_dcm.dcm.goodness import explained_variance
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.recording import require_seconds
from bids_dcm.dcm.task.equations import TaskModel
from bids_dcm.dcm.task.inputs import input_grid
from bids_dcm.dcm.task.inversion import invert
from bids_dcm.dcm.task.names import DEFAULT_MODEL, MODELS
from bids_dcm.dcm.task.observations import Observations, prepare_observations
from bids_dcm.dcm.task.priors import local_priors, matrix_priors
from bids_dcm.dcm.task.schedule import cut_run, region_delays
from bids_dcm.dcm.task.structure import ByInput, build_structure, require_few_levels
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, fit_went, listing, summed_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class TaskFit:
    """The posterior of a task model, and how well it fits.

    Attributes
    ----------
    table
        A row for each entry of A, B and C: ``matrix``, ``input``, ``source``, ``target``, ``mean``,
        ``sd``, ``prior_mean``, ``prior_sd`` and ``contraction``. Connections are in Hz, but those
        of a region to itself scale its decay, so that a positive one means more inhibition.
    covariance
        Of the rows of ``table``.
    local
        The same for the logs of factors on neuronal and vascular constants, by ``parameter`` and
        ``region``. One that all regions share has no region.
    free_energy
        In nats. It compares fits of the same series and confounds, under the same noise prior.
    explained_variance
        The share of the sum of squares of ``observed`` that ``fitted`` accounts for.
    regions
        Each ``region``'s ``explained_variance``, and its noise as ``log_precision`` and
        ``noise_sd``.
    observed, fitted
        (volumes, regions): times ``data_scale``, without confounds, and NaN where censored.
    inputs
        (bins, inputs) as they were fitted, indexed by time in s.
    stable
        Whether neuronal activity decays under every combination of inputs that occurs.
    """

    model: str
    table: pd.DataFrame
    covariance: Floats
    local: pd.DataFrame
    free_energy: float
    converged: bool
    explained_variance: float
    regions: pd.DataFrame
    observed: pd.DataFrame
    fitted: pd.DataFrame
    inputs: pd.DataFrame
    data_scale: float
    stable: bool

    def __repr__(self) -> str:
        size = f"{counted(len(self.regions), 'region')}, {counted(self.inputs.shape[1], 'input')}"
        return summed_up(self, self.model, size, fit_went(self.converged, self.explained_variance))

    def plot(self) -> "Figure":
        """Draw the fitted series as lines, and the observed ones as dots."""
        from bids_dcm.plotting import plots

        return plots.curves(self.fitted, "Volume", "Scaled BOLD signal", observed=self.observed)


def fit_task(
    series: ArrayLike,
    tr: float,
    events: pd.DataFrame,
    *,
    drives: ByInput,
    inputs: ByInput | None = None,
    modulates: ByInput | None = None,
    connections: Any = None,
    model: str = DEFAULT_MODEL,
    centre_inputs: bool = False,
    delays: Any = None,
    confounds: ArrayLike | None = None,
    echo_time: float = Scanner.echo_time,
    field_strength: float = Scanner.field_strength,
) -> TaskFit:
    """Fit a deterministic DCM to the series of a task (Friston et al. 2003).

    Parameters
    ----------
    series, tr
        (volumes, regions) in percent and unfiltered, and the seconds between volumes. A data
        frame's columns name the regions. A row of NaN is censored, and leaves the likelihood only.
    events
        ``onset`` and ``duration``, in s from the first row of ``series``, and ``trial_type``.
        ``modulation`` may give their heights. A duration of 0 is an impulse of that area.
    drives, modulates
        For each input, the regions that it drives, and the connections that it changes, written as
        ``"V1 -> V5"`` or ``"V1 <-> V5"``.
    inputs
        The trial types of each input. An input that is not listed is the trial type of its name.
    connections
        Written likewise, or true in (targets, sources). All exist by default.
    model
        ``"onestate"`` and ``"pdcm"`` are integrated exactly, under a wide prior on the noise.
        ``"spm"`` follows SPM's bilinear approximation, noise prior and path.
    centre_inputs
        Subtract each input's mean, so that A is the average coupling and not that at rest.
    delays
        The seconds into a volume at which regions are read: one number, or one for each region, in
        order or by name. The default is ``tr / 2``.
    confounds
        (volumes, regressors), fitted with the model. Include any that were removed beforehand. A
        constant is added unless they nearly span one.
    echo_time, field_strength
        In s and T, for ``"pdcm"``. The other two have SPM's fixed constants.

    Returns
    -------
    TaskFit
        With a row of its ``table`` for each entry of A, B and C.

    Examples
    --------
    >>> events = pd.DataFrame({"onset": range(20, 200, 40), "duration": 20, "trial_type": "light"})
    >>> drive = np.tile([[0, 0], [0.1, 0]], (5, 1))
    >>> bold = bids_dcm.simulate_pdcm(100, 2.0, drive=drive, connectivity=[[0, 0], [0.3, 0]]).bold
    >>> series = pd.DataFrame(bold, columns=["V1", "V5"])
    >>> bids_dcm.fit_task(series, 2.0, events, drives={"light": ["V1"]})
    <TaskFit: ...; 2 regions, 1 input; converged, ...% explained>
    """
    if model not in MODELS:
        raise InputError(f"There is no task model {model!r}; choose from {listing(MODELS)}.")
    require_seconds(tr)
    run = prepare_observations(series, confounds)
    structure = build_structure(
        run.regions, drives=drives, inputs=inputs, modulates=modulates, connections=connections
    )
    n_volumes = len(run.kept)
    grid = input_grid(events, structure.trial_types, n_volumes, tr, centre=centre_inputs)
    schedule = cut_run(grid.to_numpy(), n_volumes, tr, region_delays(delays, run.regions, tr))
    require_few_levels(structure, len(schedule.patterns))
    scanner = Scanner(echo_time, field_strength)
    return _fit(TaskModel(model, structure, schedule, scanner), run, grid)


def _fit(model: TaskModel, run: Observations, grid: pd.DataFrame) -> TaskFit:
    matrices = matrix_priors(model.structure, model.name)
    local = local_priors(model.structure, model.name)
    prior_mean = np.concatenate([matrices["prior_mean"], local["prior_mean"]])
    prior_sd = np.concatenate([matrices["prior_sd"], local["prior_sd"]])
    posterior = invert(model, run, prior_mean, prior_sd)
    mean = prior_mean + posterior.mean
    sd = np.sqrt(posterior.covariance.diagonal())
    observed = run.without_confounds(run.series)
    fitted = run.without_confounds(model.predict(mean[None])[0][:, run.kept])
    size = len(matrices)
    return TaskFit(
        model=model.name,
        table=_with_posterior(matrices, mean[:size], sd[:size]),
        covariance=posterior.covariance[:size, :size],
        local=_with_posterior(local, mean[size:], sd[size:]),
        free_energy=posterior.free_energy,
        converged=posterior.converged,
        explained_variance=explained_variance(observed, fitted),
        regions=_region_table(run.regions, observed, fitted, posterior.log_precisions),
        observed=_all_volumes(observed, run),
        fitted=_all_volumes(fitted, run),
        inputs=grid,
        data_scale=run.scale,
        stable=model.growth_rate(mean) < 0,
    )


def _with_posterior(priors: pd.DataFrame, mean: Floats, sd: Floats) -> pd.DataFrame:
    table = priors.assign(contraction=1 - (sd / priors["prior_sd"]) ** 2)
    place = list(table.columns).index("prior_mean")
    table.insert(place, "mean", mean)
    table.insert(place + 1, "sd", sd)
    return table


def _region_table(
    regions: list[str], observed: Floats, fitted: Floats, log_precisions: Floats
) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "region": regions,
            "explained_variance": list(map(explained_variance, observed, fitted)),
            "log_precision": log_precisions,
            "noise_sd": np.exp(-log_precisions / 2),
        }
    )


def _all_volumes(values: Floats, run: Observations) -> pd.DataFrame:
    """Lay (regions, kept volumes) out as (volumes, regions), with NaN where censored."""
    kept = pd.DataFrame(values.T, index=np.flatnonzero(run.kept), columns=run.regions)
    return kept.reindex(range(len(run.kept)))
