"""Watson mixtures beside the hard states: soft assignments, and the evidence for each k."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.search import templates
from bids_dcm.arrays import Floats, Integers, kept_volumes
from bids_dcm.derivatives.store import Result
from bids_dcm.derivatives.tables import Table
from bids_dcm.states.watson import WatsonMixture, fit_watson, held_out_density
from bids_dcm.study.study import Study


def fit_mixtures(
    study: Study, runs: list[Floats], centroids: dict[int, Floats], regions: list[str]
) -> Result:
    """Fit a mixture at every k, from the states of that k so that their numbers agree."""
    kept = [np.flatnonzero(kept_volumes(run)) for run in runs]
    vectors = np.vstack([run[volumes] for run, volumes in zip(runs, kept, strict=True)])
    position = np.repeat(np.arange(len(runs)), [len(volumes) for volumes in kept])
    people, names = pd.factorize(study.runs["participant_id"], sort=True)
    folds, ks = (
        min(study.settings.of(StateOptions).watson_folds, len(names)),
        sorted(centroids, reverse=True),
    )
    tasks = [
        (vectors, people[position], centroids[k], folds, study.settings.random_seed) for k in ks
    ]
    fits = dict(sorted(zip(ks, study.workers.map(fit_one, tasks, "Watson mixtures"), strict=True)))

    components, values, volumes = [], [], pd.DataFrame({"volume": np.concatenate(kept)})
    for k, (mixture, _) in fits.items():
        states, shares = np.arange(1, k + 1), mixture.posterior(vectors)[0]
        about = {
            "k": k,
            "state": states,
            "weight": mixture.weights,
            "concentration": mixture.concentrations,
        }
        components.append(
            pd.DataFrame(about).join(
                pd.DataFrame(mixture.axes, columns=regions).add_prefix("axis_")
            )
        )
        soft = pd.DataFrame(shares).groupby(position).mean().to_numpy()
        frame = pd.DataFrame(
            {"k": k, "state": np.tile(states, len(runs)), "occurrence": soft.ravel()}
        )
        values.append(study.identified(frame, np.repeat(np.arange(len(runs)), k)))
        if k in dict(templates(list(centroids), study.settings.of(StateOptions))):
            volumes[[f"k{k}_state{state}" for state in states]] = shares.round(6)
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
            study.identified(volumes, position),
            "Soft assignments at the templates' k.",
            wide="The probability of that state.",
            columns={"volume": "The row of the run's series, from 0"},
        ),
    }
    if folds < 2:
        return Result(tables, ["A held-out likelihood needs two people and two folds."])
    held_out = pd.concat(
        pd.DataFrame({"k": k, "participant_id": names, "log_density": density})
        for k, (_, density) in fits.items()
    )
    tables["desc-leidaWatson_likelihood"] = Table(
        held_out, "Each person's likelihood under a mixture fitted without them.", {"Folds": folds}
    )
    return Result(tables)


def fit_one(
    vectors: Floats, people: Integers, centroids: Floats, folds: int, seed: int
) -> tuple[WatsonMixture, Floats | None]:
    """Fit everyone, and score each person on a fit to other people."""
    held_out = held_out_density(vectors, people, len(centroids), folds, seed) if folds > 1 else None
    return fit_watson(vectors, centroids), held_out
