"""Connectivity by condition, fitted at the group level with each run's own nodes and band."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from bids_dcm.analyses.connections.posteriors import Posteriors
from bids_dcm.analyses.network.models import STATIC
from bids_dcm.arrays import Booleans
from bids_dcm.dcm.network.conditions import ConditionsFit, fit_conditions, usable_blocks
from bids_dcm.dcm.network.likelihood import Setup
from bids_dcm.dcm.network.windows import SHORTEST_WINDOW
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import InputError
from bids_dcm.inference.reduction import Gaussian
from bids_dcm.prose import listing
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.conditions import WHOLE_RUN, blocks
from bids_dcm.study.nodes import mean_series
from bids_dcm.study.spectral import recording_of, scanner_of
from bids_dcm.study.study import Study


class _RunFit(NamedTuple):
    """Which of a run's conditions were fitted, and why not the others."""

    fitted: list[bool]
    fit: ConditionsFit | None
    reason: str


def fit_segments(study: Study, whole: Posteriors, notes: list[str]) -> tuple[Study, Posteriors]:
    """Return the segments that could be fitted, and their posteriors over the rows of ``whole``."""
    segments = study.by_condition()
    volumes = segments.volumes
    rows_by_run = segments.runs.groupby(WHOLE_RUN, sort=False).indices
    tasks = [
        (segments.members[rows[0]].store, [volumes[row] for row in rows])
        for rows in rows_by_run.values()
    ]
    results = study.workers.map(fit_run, tasks, "Connectivity by condition")

    left_out: dict[str, list[str]] = {}
    for (run, rows), result in zip(rows_by_run.items(), results, strict=True):
        for name, is_fitted in zip(segments.runs.index[rows], result.fitted, strict=True):
            if not is_fitted:
                left_out.setdefault(result.reason, []).append(name)
        if result.fit and not result.fit.converged:
            notes.append(f"The fit of connectivity by condition did not converge for {run}.")
    for reason, names in left_out.items():
        notes.append(f"Connectivity by condition leaves out {listing(names, 4)}. {reason}")

    fitted = segments.only(np.array([own for result in results for own in result.fitted], bool))
    fits = [result.fit for result in results if result.fit]
    if not fits:
        return fitted, whole
    separate = Gaussian(
        mean=np.concatenate([fit.separate.mean for fit in fits]),
        covariance=np.concatenate([fit.separate.covariance for fit in fits]),
    )
    return fitted, whole.of_other_runs(np.concatenate([fit.means for fit in fits]), separate)


def fit_run(store: Store, conditions: list[Booleans]) -> _RunFit:
    """Fit those of a run's conditions, each given by its volumes, that have a long block."""
    run = CleanRun(store)
    about = store.sidecar(STATIC.table("params"))
    series = mean_series(run, about["Nodes"]).series
    recording = recording_of(run, tuple(about["FitBand"]), series)
    usable = [usable_blocks(recording, blocks(volumes)) for volumes in conditions]
    fitted = [bool(own) for own in usable]
    none = [False] * len(conditions)
    reason = f"It needs two conditions in a run, each with a block of {SHORTEST_WINDOW:g} s."
    if sum(fitted) < 2:
        return _RunFit(none, None, reason)
    allowed = _allowed(store, list(series.columns))
    setup = Setup(about["Model"], scanner_of(run))
    try:
        fit = fit_conditions(recording, list(compress(usable, fitted)), allowed, setup)
    except InputError as error:
        return _RunFit(none, None, str(error))
    return _RunFit(fitted, fit, reason)


def _allowed(store: Store, nodes: list[str]) -> Booleans:
    """Return the (targets, sources) that the fit to the whole run had."""
    table = store.read(STATIC.table("params"))
    present = set(zip(table["target"], table["source"], strict=True))
    return np.array([[(target, source) in present for source in nodes] for target in nodes])
