"""Watson mixtures beside the hard states: soft assignments, and the evidence for each k."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.search import templates
from bids_dcm.arrays import Floats, Integers, kept_volumes
from bids_dcm.derivatives.store import Result
from bids_dcm.derivatives.tables import Table
from bids_dcm.states.watson import WatsonMixture, fit_watson, held_out_density
from bids_dcm.study.study import Study


class Fit(NamedTuple):
    """The mixture of everyone at one k."""

    mixture: WatsonMixture
    held_out: Floats | None  # (people,): each one's log density under a fit to other people


def fit_mixtures(
    study: Study, runs: list[Floats], centroids: dict[int, Floats], regions: list[str]
) -> Result:
    """Fit a mixture at every k, from the states of that k so that their numbers agree."""
    options = study.settings.of(StateOptions)
    kept = [np.flatnonzero(kept_volumes(run)) for run in runs]
    vectors = np.vstack([run[volumes] for run, volumes in zip(runs, kept, strict=True)])
    run_of_volume = np.repeat(np.arange(len(runs)), [len(volumes) for volumes in kept])
    people, names = pd.factorize(study.runs["participant_id"], sort=True)
    folds = min(options.watson_folds, len(names))
    ks = sorted(centroids, reverse=True)  # the slowest first
    seed = study.settings.random_seed
    tasks = [(vectors, people[run_of_volume], centroids[k], folds, seed) for k in ks]
    results = study.workers.map(fit_one, tasks, stage="Watson mixtures")
    fits = dict(sorted(zip(ks, results, strict=True)))

    template_ks = {template.k for template in templates(list(centroids), options)}
    components = []
    values = []
    volumes = pd.DataFrame({"volume": np.concatenate(kept)})
    for k, fit in fits.items():
        components.append(_components(fit.mixture, regions))
        shares, _ = fit.mixture.posterior(vectors)
        values.append(_soft_occurrence(study, shares, run_of_volume))
        if k in template_ks:
            volumes[[f"k{k}_state{state}" for state in range(1, k + 1)]] = shares.round(6)
    tables = {
        "desc-leidaWatson_components": Table(
            pd.concat(components),
            "The Watson mixture at each k.",
            wide="The region's element of the axis.",
            columns={"weight": "The state's share", "concentration": "κ"},
        ),
        "desc-leidaWatson_values": Table(
            pd.concat(values), "Each state's mean probability in every run."
        ),
        "desc-leidaWatson_probabilities": Table(
            study.identified(volumes, run_of_volume),
            "Soft assignments at the templates' k.",
            wide="The probability of that state.",
            columns={"volume": "The row of the run's series, from 0"},
        ),
    }
    if folds < 2:
        return Result(tables, ["A held-out likelihood needs two people and two folds."])
    held_out = pd.concat(
        pd.DataFrame({"k": k, "participant_id": names, "log_density": fit.held_out})
        for k, fit in fits.items()
    )
    tables["desc-leidaWatson_likelihood"] = Table(
        held_out, "Each person's likelihood under a mixture fitted without them.", {"Folds": folds}
    )
    return Result(tables)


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


def _soft_occurrence(study: Study, shares: Floats, run_of_volume: Integers) -> pd.DataFrame:
    """Return each state's mean probability in each run, from ``shares``, (volumes, k)."""
    means = pd.DataFrame(shares).groupby(run_of_volume).mean().to_numpy()
    n_runs = len(study.runs)
    k = shares.shape[1]
    states = np.tile(np.arange(1, k + 1), n_runs)
    frame = pd.DataFrame({"k": k, "state": states, "occurrence": means.ravel()})
    return study.identified(frame, np.repeat(np.arange(n_runs), k))


def fit_one(vectors: Floats, people: Integers, centroids: Floats, folds: int, seed: int) -> Fit:
    """Fit everyone, and score each person on a fit to other people."""
    held_out = held_out_density(vectors, people, len(centroids), folds, seed) if folds > 1 else None
    return Fit(fit_watson(vectors, centroids), held_out)
