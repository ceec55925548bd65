"""Finding the states for every k, naming them, and asking how stable they are."""

from itertools import product

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.options import StateOptions, nearest_to_usual
from bids_dcm.arrays import Floats
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.inputs.anatomy import network_membership
from bids_dcm.states import matching
from bids_dcm.states.clustering import METHODS, finish, objective, replicate
from bids_dcm.states.sequences import assign_states, state_counts, unit_rows
from bids_dcm.study.study import Study

_REPLICATES_A_REPEAT = 5
_MOST_COMPARED = 1000
_OBJECTIVE = (
    "Mean squared cosine between a volume and its centroid; for kmeans, mean squared distance"
)
_Z_EDGES = np.arange(-1, 7.51, 0.25)
Replicates = tuple[Floats, Floats]
"""Centroids, (replicates, k, regions), and their scores."""


def templates(ks: list[int], options: StateOptions) -> list[tuple[int, int]]:
    """The (k, state) pairs to follow across k: by default all states at the usual k."""
    pairs = []
    for text in options.templates or [str(nearest_to_usual(ks))]:
        k, *state = (int(part) if part.isdecimal() else 0 for part in text.split(":", 1))
        if k not in ks or not all(1 <= number <= k for number in state):
            raise InputError(
                f"--templates {text}: give K or K:STATE, with K from {ks[0]} to {ks[-1]} and "
                "STATE from 1 to K."
            )
        pairs += [(k, number) for number in state or range(1, k + 1)]
    return list(dict.fromkeys(pairs))


def find_states(
    study: Study,
    vectors: Floats,
    regions: list[str],
    given: dict[int, pd.DataFrame] | None,
    method: str,
) -> dict[str, Table]:
    """Cluster the unit ``vectors`` unless states are ``given``, and describe the result."""
    centroids, replicates = (
        ({k: frame.to_numpy() for k, frame in given.items()}, {})
        if given
        else _cluster(study, vectors)
    )
    chosen = {
        f"{k}:{s}": unit_rows(centroids[k][s - 1])
        for k, s in templates(list(centroids), study.settings.of(StateOptions))
    }
    rows = [
        pd.DataFrame(
            {"k": k, "state": range(1, k + 1), "objective": objective(vectors, states, method)}
        ).join(pd.DataFrame(states, columns=regions))
        for k, states in centroids.items()
    ]
    file = study.settings.of(StateOptions).states
    about = {
        "Method": method,
        "Given": file.name if given and file else None,
        "Volumes": len(vectors),
    }
    tables = {
        "desc-leida_centroids": Table(
            pd.concat(rows),
            "The states. A state keeps its number as k grows.",
            about,
            "The region's loading.",
            columns={"objective": _OBJECTIVE},
        ),
        "desc-leida_names": _names(study, vectors, regions, centroids, method),
        "desc-leidaTemplates_similarity": _followed(centroids, chosen),
    }
    if replicates:
        tables |= _stability(replicates, chosen, _repeats(study.settings.of(StateOptions)))
        tables |= _other_method(study, vectors, regions, centroids, replicates, chosen)
    return tables


def _repeats(options: StateOptions) -> int:
    return (
        options.replicates // _REPLICATES_A_REPEAT
        if options.stability_repeats is None
        else options.stability_repeats
    )


def _cluster(study: Study, vectors: Floats) -> tuple[dict[int, Floats], dict[int, Replicates]]:
    """The replicates that look for the best solution also serve as the repeats for stability."""
    options = study.settings.of(StateOptions)
    ks = range(options.k_range[1], options.k_range[0] - 1, -1)  # the slowest first
    count = max(options.replicates, _REPLICATES_A_REPEAT * _repeats(options))
    tasks = [
        (vectors, k, count, options.replicates, study.settings.random_seed, options.clustering)
        for k in ks
    ]
    results = dict(sorted(zip(ks, study.workers.map(solve, tasks, "Clustering"), strict=True)))
    centroids: dict[int, Floats] = {}
    for k, (states, _) in results.items():
        centroids[k] = (
            states[matching.matched_order(states, centroids[k - 1])] if centroids else states
        )
    return centroids, {k: replicates for k, (_, replicates) in results.items()}


def solve(
    vectors: Floats, k: int, count: int, competing: int, seed: int, method: str
) -> tuple[Floats, Replicates]:
    """Make ``count`` replicates, and refine the best of the first ``competing``."""
    candidates, scores = replicate(vectors, k, count, seed, method)
    return finish(vectors, candidates[scores[:competing].argmax()], method).centroids, (
        candidates,
        scores,
    )


def _names(
    study: Study, vectors: Floats, regions: list[str], centroids: dict[int, Floats], method: str
) -> Table:
    membership, origin = network_membership(study.regions, study.image)
    frames = []
    for k, states in centroids.items():
        overlap = matching.network_overlap(states, membership.loc[regions])
        names = matching.state_names(states, overlap)
        columns = {
            "k": k,
            "state": range(1, k + 1),
            "name": names,
            "fully_connected": [name == matching.FULLY_CONNECTED for name in names],
            "n_volumes": state_counts(assign_states(vectors, states, method), k),
        }
        frames.append(pd.DataFrame(columns).join(overlap.add_prefix("r_")))
    return Table(
        pd.concat(frames),
        "Each state's name, and its overlap with networks.",
        {"Networks": origin},
        "The correlation of the loadings with that network.",
        {"name": "The networks at the state's positive and negative poles"},
    )


def _followed(centroids: dict[int, Floats], chosen: dict[str, Floats]) -> Table:
    rows = []
    for name, template in chosen.items():
        found = {
            k: matching.best_matches(states[None], template) for k, states in centroids.items()
        }
        for (k, (state, match)), (other, (_, other_match)) in product(found.items(), repeat=2):
            rows.append((name, k, state[0] + 1, other, match[0] @ other_match[0]))
    frame = pd.DataFrame(rows, columns=["template", "k", "state", "other_k", "cosine"])
    return Table(
        frame, "The state at each k that is most like a template, against that at each other k."
    )


def _stability(
    replicates: dict[int, Replicates], chosen: dict[str, Floats], repeats: int
) -> dict[str, Table]:
    if repeats < 2:
        return {}
    rows, histograms = [], []
    for (name, template), (k, (candidates, scores)) in product(chosen.items(), replicates.items()):
        solutions = matching.best_of_groups(candidates, scores, _REPLICATES_A_REPEAT)[:repeats]
        cosines = matching.pair_similarities(matching.best_matches(solutions, template)[1])
        z = matching.fisher_z(cosines)
        rows.append(
            (name, k, len(z), np.median(cosines), np.quantile(cosines, 0.05), z.mean(), z.std())
        )
        counts = np.histogram(np.maximum(z, _Z_EDGES[0]), _Z_EDGES)[0]
        histograms.append(
            pd.DataFrame({"template": name, "k": k, "z": _Z_EDGES[:-1] + 0.125, "n_pairs": counts})
        )
    columns = ["template", "k", "n_pairs", "cosine_median", "cosine_p05", "z_mean", "z_sd"]
    about = {"Repeats": repeats, "ReplicatesEach": _REPLICATES_A_REPEAT}
    return {
        "desc-leidaStability_summary": Table(
            pd.DataFrame(rows, columns=columns),
            "How alike a template's matches are in pairs of repeated clusterings.",
            about,
        ),
        "desc-leidaStability_histogram": Table(
            pd.concat(histograms), "The distribution of Fisher's z over those pairs.", about
        ),
    }


def _other_method(
    study: Study,
    vectors: Floats,
    regions: list[str],
    centroids: dict[int, Floats],
    replicates: dict[int, Replicates],
    chosen: dict[str, Floats],
) -> dict[str, Table]:
    """Compare diametrical clustering with k-means, at the k of each template."""
    options = study.settings.of(StateOptions)
    ks = sorted({int(name.split(":")[0]) for name in chosen})
    other = next(method for method in METHODS if method != options.clustering)
    count = min(len(replicates[ks[0]][1]), _MOST_COMPARED)
    tasks = [(vectors, k, count, count, study.settings.random_seed, other) for k in ks]
    results = dict(zip(ks, study.workers.map(solve, tasks, "Comparing methods"), strict=True))
    rows, partners = [], []
    for name, template in chosen.items():
        k, state = map(int, name.split(":"))
        best, (candidates, _) = results[k]
        partner = unit_rows(best[matching.matched_order(best, centroids[k])[state - 1]])
        partners.append(partner * np.sign(partner @ template))
        ours, theirs = (
            matching.best_matches(c[:count], template)[1].astype(float)
            for c in (replicates[k][0], candidates)
        )
        pairs = {
            f"{options.clustering} with itself": matching.pair_similarities(ours),
            f"{other} with itself": matching.pair_similarities(theirs),
            "between methods": (ours @ theirs.T).ravel(),
        }
        rows += [
            (name, kind, r.mean(), r.std(), partners[-1] @ template)
            for kind, r in pairs.items()
            if len(r)
        ]
    summary = pd.DataFrame(
        rows, columns=["template", "comparison", "cosine_mean", "cosine_sd", "cosine"]
    )
    about = {"OtherMethod": other, "Replicates": count}
    return {
        "desc-leidaMethods_summary": Table(
            summary,
            "How alike single replicates of the two methods are; cosine compares their best "
            "solutions.",
            about,
        ),
        "desc-leidaMethods_matches": Table(
            pd.DataFrame(partners, pd.Index(chosen, name="template"), regions).reset_index(),
            "The other method's match to each template.",
            about,
            "The region's loading.",
        ),
    }
