"""Parametric empirical Bayes over fits that were made in Python."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from bids_dcm.analyses.connections.effects import effects_on_pairs, estimate_effects, estimate_mean
from bids_dcm.analyses.connections.model import ConnectionModel, doubt
from bids_dcm.analyses.connections.posteriors import Posteriors, pooled_posteriors, posterior_table
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT
from bids_dcm.analyses.network import participant as network
from bids_dcm.analyses.network.models import STATIC
from bids_dcm.analyses.task import tables as task
from bids_dcm.analyses.task.model import TASK
from bids_dcm.dcm.connections import parameter_names
from bids_dcm.dcm.microcircuit.fit import MicrocircuitFit
from bids_dcm.dcm.network.fit import NetworkFit
from bids_dcm.dcm.task.fit import TaskFit
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.notebook.questions import Question, as_keywords, study_of, worded_for_python
from bids_dcm.prose import counted, listing, summed_up
from bids_dcm.study.design_record import design_tables
from bids_dcm.study.measures import by_effect

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODELS = {NetworkFit: STATIC, TaskFit: TASK, MicrocircuitFit: MICROCIRCUIT}


@dataclass(frozen=True)
class PebFit:
    """The group's connections, and effects on them.

    Attributes
    ----------
    mean
        A row for each parameter: its ``estimate``, ``sd`` and posterior ``probability`` after
        Bayesian model reduction, and ``estimate_full`` and ``sd_full`` before it.
    effects
        The same for each ``effect``, beside a t test of the runs' means. Report that test's
        ``estimate_tested`` and ``p_fwe``. It is empty without a question.
    pairs
        For networks, the effects on each pair's coupling and asymmetry, which the report lists.
    scale
        The unit of the estimates, in words.
    notes
        Who was left out, and which fits are in doubt.
    """

    mean: pd.DataFrame
    effects: pd.DataFrame
    pairs: pd.DataFrame | None
    scale: str
    notes: list[str]

    def __repr__(self) -> str:
        effects = listing(self.effects["effect"].unique(), 2)
        return summed_up(self, counted(len(self.mean), "parameter"), f"effects: {effects}")

    def plot(self, effect: str | None = None) -> "Figure":
        """Draw the mean or one effect, before model reduction, with 95% credible intervals."""
        from bids_dcm.plotting import plots

        rows = self.mean if effect is None else self.effects[self.effects["effect"] == effect]
        if rows.empty:
            raise InputError(f"There is no effect {effect!r}. Take one from effects['effect'].")
        estimates = rows["estimate_full"].set_axis(parameter_names(rows))
        margin = 1.96 * rows["sd_full"].to_numpy()
        return plots.intervals(estimates, estimates - margin, estimates + margin, effect or "Mean")


def fit_peb(
    fits: Sequence[NetworkFit] | Sequence[TaskFit] | Sequence[MicrocircuitFit],
    runs: pd.DataFrame | None = None,
    *,
    permutations: int = 5000,
    seed: int = 0,
    **question: Unpack[Question],
) -> PebFit:
    """Estimate a group's connections by parametric empirical Bayes (Friston et al. 2016).

    Parameters
    ----------
    fits
        One model's fit to each run, from :func:`fit_network`, :func:`fit_task` or
        :func:`fit_microcircuit`.
    runs
        A row for each fit, as for :func:`group_test`. By default each fit is another person's.
    permutations, seed, **question
        As for :func:`group_test`.

    Returns
    -------
    PebFit
        The numbers that the command line gives for the same fits.

    Examples
    --------
    >>> linked = [[0, 0], [0.3, 0]]
    >>> series = [bids_dcm.simulate_pdcm(300, 2.0, connectivity=linked, seed=n) for n in range(4)]
    >>> fits = [bids_dcm.fit_network(run.bold, 2.0, model="plain") for run in series]
    >>> bids_dcm.fit_peb(fits)
    <PebFit: 4 parameters; effects: none>
    """
    model = _model_of(fits)
    if runs is None:
        runs = pd.DataFrame({"participant_id": range(len(fits))})
    if len(runs) != len(fits):
        raise InputError(f"There are {len(fits)} fits and {len(runs)} runs. Give each fit a row.")
    notes: list[str] = []
    with worded_for_python():
        study = study_of(runs, question, permutations, seed, notes if question else [])
        chosen: list[Any] = [fits[position] for position in study.runs["position"]]
        if model.weighs_by_length:
            seconds = [fit.duration for fit in chosen]
            study = replace(study, runs=study.runs.assign(kept_volumes=seconds, repetition_time=1))
        posteriors = _posteriors(model, chosen, list(study.runs.index))
        mean = estimate_mean(study, model, posteriors)
        design_tables(study, notes)
        effects = estimate_effects(study, model, posteriors, [])
        if study.effects and not effects:
            raise NotEstimableError(" ".join(notes))
    for name, fit in zip(study.runs.index, chosen, strict=True):
        if fault := doubt(model, fit.converged, fit.explained_variance):
            notes.append(f"The fit of {name} {fault}. It stays in the tests.")
    tested = pd.DataFrame({"effect": []})
    pairs = None
    if effects:
        tested = by_effect({name: own.table for name, own in effects.items()})
    if effects and model.pairs_up:
        pairs = effects_on_pairs(study, posteriors, effects, {}).frame.reset_index(drop=True)
    notes = list(map(as_keywords, notes))
    return PebFit(mean.table, tested.reset_index(drop=True), pairs, model.scale, notes)


def _model_of(fits: Sequence[object]) -> ConnectionModel:
    kinds = {type(fit) for fit in fits}
    if len(kinds) != 1 or not kinds <= _MODELS.keys():
        raise InputError(
            f"fits holds {listing(sorted(kind.__name__ for kind in kinds))}. Give a list of one of "
            f"{listing(kind.__name__ for kind in _MODELS)}; test other results with group_test."
        )
    return _MODELS[kinds.pop()]


def _posteriors(model: ConnectionModel, fits: list[Any], names: list[str]) -> Posteriors:
    tables = [_posterior(fit) for fit in fits]
    has_time_scale = {"TimeScale" in table.metadata for table in tables}
    if len(has_time_scale) > 1:
        raise InputError("The fits are of different models. Fit every run with one model=.")
    shared = pd.concat(fit.shared for fit in fits) if True in has_time_scale else None
    frames = [(name, table.frame) for name, table in zip(names, tables, strict=True)]
    return pooled_posteriors(frames, model, shared)


def _posterior(fit: NetworkFit | TaskFit | MicrocircuitFit) -> Table:
    if isinstance(fit, NetworkFit):
        return network.stored_posterior(fit)
    if isinstance(fit, TaskFit):
        return task.stored_posterior(fit)
    return posterior_table(fit.connections.coefficients, fit.connections.covariance)
