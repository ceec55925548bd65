"""Watson mixtures beside the hard states: soft assignments, and the evidence for each k."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.pooled import Pooled, Run
from bids_dcm.analyses.states.search import templates
from bids_dcm.arrays import Floats, Integers, kept_volumes
from bids_dcm.derivatives.store import StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.states.watson import WatsonMixture, draw_folds, fit_watson, fit_without
from bids_dcm.study.study import Study

_VOLUMES_AT_ONCE = 10_000  # in a part of the table of probabilities


class Fit(NamedTuple):
    """The mixtures at one k."""

    mixture: WatsonMixture  # of everyone
    without: list[WatsonMixture]  # for each fold, of the people in the others


class _Scores(NamedTuple):
    """What the mixtures make of every run, for each k."""

    occurrence: dict[int, Floats]  # (runs, k): each state's mean probability
    held_out: dict[int, Floats]  # (runs,): summed log density under a fit to other people
    n_volumes: Integers  # (runs,)


def fit_mixtures(pooled: Pooled) -> StepOutput:
    """Fit a mixture at every k, from the states of that k so that their numbers agree."""
    study = pooled.study
    sample = pooled.sample
    options = study.settings.of(StateOptions)
    seed = study.settings.random_seed
    people, names = pd.factorize(study.runs["participant_id"], sort=True)
    folds = min(options.watson_folds, len(names))
    fold_of_run = draw_folds(len(names), folds, seed)[people]
    ks = sorted(pooled.centroids, reverse=True)  # the slowest first
    vectors = sample.vectors.astype(np.float32)
    tasks = [(vectors, fold_of_run[sample.run], pooled.centroids[k], folds, seed) for k in ks]
    results = study.workers.map(fit_one, tasks, stage="Watson mixtures")
    fits = dict(sorted(zip(ks, results, strict=True)))

    scores = _score_runs(pooled, fits, fold_of_run)
    template_ks = sorted({template.k for template in templates(list(fits), options)})
    tables = {
        "desc-leidaWatson_components": Table(
            pd.concat(_components(fit.mixture, pooled.regions) for fit in fits.values()),
            "The Watson mixture at each k.",
            wide="The region's element of the axis.",
            columns={"weight": "The state's share", "concentration": "κ"},
        ),
        "desc-leidaWatson_values": Table(
            pd.concat(_soft_occurrence(study, means) for means in scores.occurrence.values()),
            "Each state's mean probability in every run.",
        ),
        "desc-leidaWatson_probabilities": Table.in_parts(
            _probabilities(pooled, {k: fits[k].mixture for k in template_ks}),
            "Soft assignments at the templates' k.",
            wide="The probability of that state.",
            columns={"volume": "The row of the run's series, from 0"},
        ),
    }
    if folds < 2:
        note = "A held-out likelihood needs two people and two folds."
        return StepOutput(sample.noted_in(tables), [note])
    n_volumes = np.bincount(people, scores.n_volumes)
    held_out = pd.concat(
        pd.DataFrame(
            {"k": k, "participant_id": names, "log_density": np.bincount(people, sums) / n_volumes}
        )
        for k, sums in scores.held_out.items()
    )
    tables["desc-leidaWatson_likelihood"] = Table(
        held_out, "Each person's likelihood under a mixture fitted without them.", {"Folds": folds}
    )
    return StepOutput(sample.noted_in(tables))


def _score_runs(pooled: Pooled, fits: dict[int, Fit], fold_of_run: Integers) -> _Scores:
    """Take every kept volume through the mixtures, a run at a time."""
    n_runs = len(fold_of_run)
    scores = _Scores(
        occurrence={k: np.zeros((n_runs, k)) for k in fits},
        held_out={k: np.zeros(n_runs) for k in fits},
        n_volumes=np.zeros(n_runs, dtype=int),
    )
    for position, own in enumerate(pooled.over_runs(partial(_score_run, fits), fold_of_run)):
        scores.n_volumes[position] = own.n_volumes
        for k in fits:
            scores.occurrence[k][position] = own.occurrence[k]
            scores.held_out[k][position] = own.held_out[k]
    return scores


def _score_run(fits: dict[int, Fit], run: Run, fold: int) -> _Scores:
    """Return the scores of one run, without their axis of runs."""
    vectors = run.vectors[kept_volumes(run.vectors)]
    occurrence = {k: fit.mixture.posterior(vectors)[0].mean(axis=0) for k, fit in fits.items()}
    held_out = {
        k: fit.without[fold].posterior(vectors)[1].sum() if fit.without else np.zeros(())
        for k, fit in fits.items()
    }
    return _Scores(occurrence, held_out, np.array(len(vectors)))


def _soft_assignment(mixtures: list[WatsonMixture], run: Run) -> tuple[Integers, Floats]:
    """Return a run's kept volumes, and their probabilities under each mixture in turn."""
    kept = np.flatnonzero(kept_volumes(run.vectors))
    return kept, np.hstack([mixture.posterior(run.vectors[kept])[0] for mixture in mixtures])


def _probabilities(pooled: Pooled, mixtures: dict[int, WatsonMixture]) -> Iterator[pd.DataFrame]:
    """Yield each kept volume's probability of each state, some runs at a time."""
    names = [f"k{k}_state{state}" for k in mixtures for state in range(1, k + 1)]
    last = len(pooled.study.runs) - 1
    frames = []
    assigned = pooled.over_runs(partial(_soft_assignment, list(mixtures.values())))
    for position, (kept, shares) in enumerate(assigned):
        frame = pd.DataFrame(shares.round(6), np.full(len(kept), position), names)
        frame.insert(0, "volume", kept)
        frames.append(frame)
        if position == last or sum(map(len, frames)) >= _VOLUMES_AT_ONCE:
            part = pd.concat(frames)
            yield pooled.study.identified(part, part.index.to_numpy())
            frames = []


def _components(mixture: WatsonMixture, regions: list[str]) -> pd.DataFrame:
    """Return a row for each state of a mixture: its weight, concentration and axis."""
    k = len(mixture.weights)
    about = {
        "k": k,
        "state": np.arange(1, k + 1),
        "weight": mixture.weights,
        "concentration": mixture.concentrations,
    }
    axes = pd.DataFrame(mixture.axes, columns=regions).add_prefix("axis_")
    return pd.DataFrame(about).join(axes)


def _soft_occurrence(study: Study, means: Floats) -> pd.DataFrame:
    """Return a row for each run and state, from their mean probabilities, (runs, k)."""
    n_runs, k = means.shape
    states = np.tile(np.arange(1, k + 1), n_runs)
    frame = pd.DataFrame({"k": k, "state": states, "occurrence": means.ravel()})
    return study.identified(frame, np.repeat(np.arange(n_runs), k))


def fit_one(vectors: Floats, fold_of: Integers, centroids: Floats, folds: int, seed: int) -> Fit:
    """Fit everyone, and then everyone but each fold. ``fold_of`` has each volume's."""
    held_out = range(folds) if folds > 1 else []
    without = [fit_without(vectors, fold_of == fold, len(centroids), seed) for fold in held_out]
    return Fit(fit_watson(vectors, centroids), without)
