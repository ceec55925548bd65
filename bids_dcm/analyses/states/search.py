"""Finding the states for every k, naming them, and asking how stable they are."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.options import StateOptions, nearest_to_usual
from bids_dcm.analyses.states.tables import Template
from bids_dcm.arrays import Floats
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.inputs.anatomy import network_membership
from bids_dcm.inputs.atlases import kept_in_adult_mni
from bids_dcm.states import matching
from bids_dcm.states.clustering import METHODS, finish, objective, replicate
from bids_dcm.states.replicates import STARTS_A_REPEAT
from bids_dcm.states.sequences import assign_states, state_counts, unit_rows
from bids_dcm.study.study import Study

_MOST_COMPARED = 1000
_OBJECTIVE = (
    "Mean squared cosine between a volume and its centroid; for kmeans, mean squared distance"
)
_Z_STEP = 0.25
_Z_EDGES = np.arange(-1, 7.51, _Z_STEP)


class Solution(NamedTuple):
    """The states at one k, and the replicates from which they were chosen."""

    states: Floats  # (k, regions)
    candidates: Floats  # (replicates, k, regions)
    scores: Floats  # (replicates,)


def templates(ks: list[int], options: StateOptions) -> list[Template]:
    """Return the states to follow across k: by default all those at the usual k."""
    chosen = []
    for text in options.templates or [str(nearest_to_usual(ks))]:
        # What is no number becomes 0, which is refused below.
        k, *states = (int(part) if part.isdecimal() else 0 for part in text.split(":", 1))
        if k not in ks or not all(1 <= state <= k for state in states):
            raise InputError(
                f"--templates {text}: give K or K:STATE, with K from {ks[0]} to {ks[-1]} and "
                "STATE from 1 to K."
            )
        chosen += [Template(k, state) for state in states or range(1, k + 1)]
    return list(dict.fromkeys(chosen))


def find_states(
    study: Study,
    vectors: Floats,
    regions: list[str],
    given: dict[int, pd.DataFrame] | None,
    method: str,
) -> dict[str, Table]:
    """Cluster the unit ``vectors`` unless states are ``given``, and describe the result."""
    options = study.settings.of(StateOptions)
    if given:
        solutions = {}
        centroids = {k: frame.to_numpy() for k, frame in given.items()}
    else:
        solutions = _cluster(study, vectors)
        centroids = _numbered_alike(solutions)
    chosen = {
        template: unit_rows(centroids[template.k][template.state - 1])
        for template in templates(list(centroids), options)
    }
    frames = []
    for k, states in centroids.items():
        keys = {"k": k, "state": range(1, k + 1), "objective": objective(vectors, states, method)}
        frames.append(pd.DataFrame(keys).join(pd.DataFrame(states, columns=regions)))
    about = {
        "Method": method,
        "Given": options.states.name if given and options.states else None,
        "Volumes": len(vectors),
    }
    tables = {
        "desc-leida_centroids": Table(
            pd.concat(frames),
            "The states. A state keeps its number as k grows.",
            metadata=about,
            wide="The region's loading.",
            columns={"objective": _OBJECTIVE},
        ),
        "desc-leida_names": _names(study, vectors, regions, centroids, method),
        "desc-leidaTemplates_similarity": _followed(centroids, chosen),
    }
    if solutions:
        tables |= _stability(solutions, chosen, _repeats(options))
        tables |= _other_method(study, vectors, regions, centroids, solutions, chosen)
    return tables


def _repeats(options: StateOptions) -> int:
    """Return the number of repeated clusterings on which stability is judged."""
    if options.stability_repeats is None:
        return options.replicates // STARTS_A_REPEAT
    return options.stability_repeats


def _cluster(study: Study, vectors: Floats) -> dict[int, Solution]:
    """Return the solution at each k, from the least. Its replicates also serve for stability."""
    options = study.settings.of(StateOptions)
    least, most = options.k_range
    ks = range(most, least - 1, -1)  # the slowest first
    count = max(options.replicates, STARTS_A_REPEAT * _repeats(options))
    seed = study.settings.random_seed
    in_full = {template.k for template in templates(options.ks, options)}
    tasks = [
        (vectors, k, count, options.replicates, seed, options.clustering, k not in in_full)
        for k in ks
    ]
    solutions = study.workers.map(solve, tasks, stage="Clustering")
    return dict(sorted(zip(ks, solutions, strict=True)))


def _numbered_alike(solutions: dict[int, Solution]) -> dict[int, Floats]:
    """Return the states at each k, in the order of their matches at k − 1."""
    centroids: dict[int, Floats] = {}
    for k, solution in solutions.items():
        states = solution.states
        if k - 1 in centroids:
            states = states[matching.matched_order(states, centroids[k - 1])]
        centroids[k] = states
    return centroids


def solve(
    vectors: Floats,
    k: int,
    count: int,
    competing: int,
    seed: int,
    method: str,
    screened: bool = False,
) -> Solution:
    """Make ``count`` replicates, and refine the best of the first ``competing``."""
    candidates, scores = replicate(vectors, k, count, seed, method, screened=screened)
    best = candidates[scores[:competing].argmax()]
    return Solution(finish(vectors, best, method).centroids, candidates, scores)


def _names(
    study: Study, vectors: Floats, regions: list[str], centroids: dict[int, Floats], method: str
) -> Table:
    """Tabulate each state's name, size and overlap with the networks."""
    is_adult = kept_in_adult_mni(study.store.root, study.store.name.atlas or "")
    membership, origin = network_membership(study.regions, study.image if is_adult else None)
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
        metadata={"Networks": origin},
        wide="The correlation of the loadings with that network.",
        columns={
            "name": "The networks at the state's positive and negative poles",
            "n_volumes": "Volumes in the state; of the Sample, if this sidecar names one",
        },
    )


def _followed(centroids: dict[int, Floats], chosen: dict[Template, Floats]) -> Table:
    """Tabulate the cosine between each template's best matches, at every pair of k."""
    rows = []
    for template, loadings in chosen.items():
        numbers = {}
        matches = {}
        for k, states in centroids.items():
            (position,), (match,) = matching.best_matches(states[None], loadings)
            numbers[k] = position + 1
            matches[k] = match
        for k, other_k in product(centroids, repeat=2):
            rows.append((str(template), k, numbers[k], other_k, matches[k] @ matches[other_k]))
    frame = pd.DataFrame(rows, columns=["template", "k", "state", "other_k", "cosine"])
    return Table(
        frame, "The state at each k that is most like a template, against that at each other k."
    )


def _stability(
    solutions: dict[int, Solution], chosen: dict[Template, Floats], repeats: int
) -> dict[str, Table]:
    """Tabulate how alike each template's matches are in pairs of repeated clusterings."""
    if repeats < 2:
        return {}
    rows = []
    histograms = []
    centres = _Z_EDGES[:-1] + _Z_STEP / 2
    for (template, loadings), (k, solution) in product(chosen.items(), solutions.items()):
        winners = matching.best_of_groups(solution.candidates, solution.scores, STARTS_A_REPEAT)
        _, matches = matching.best_matches(winners[:repeats], loadings)
        cosines = matching.pair_similarities(matches)
        z = matching.fisher_z(cosines)
        keys = {"template": str(template), "k": k}
        summary = {
            "n_pairs": len(z),
            "cosine_median": np.median(cosines),
            "cosine_p05": np.quantile(cosines, 0.05),
            "z_mean": z.mean(),
            "z_sd": z.std(),
        }
        rows.append(keys | summary)
        counts, _ = np.histogram(np.maximum(z, _Z_EDGES[0]), bins=_Z_EDGES)
        histograms.append(pd.DataFrame(keys | {"z": centres, "n_pairs": counts}))
    about = {"Repeats": repeats, "ReplicatesEach": STARTS_A_REPEAT}
    return {
        "desc-leidaStability_summary": Table(
            pd.DataFrame(rows),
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
    solutions: dict[int, Solution],
    chosen: dict[Template, Floats],
) -> dict[str, Table]:
    """Compare diametrical clustering with k-means, at the k of each template."""
    options = study.settings.of(StateOptions)
    ks = sorted({template.k for template in chosen})
    other = next(method for method in METHODS if method != options.clustering)
    count = min(len(solutions[ks[0]].scores), _MOST_COMPARED)
    tasks = [(vectors, k, count, count, study.settings.random_seed, other) for k in ks]
    results = study.workers.map(solve, tasks, stage="Comparing methods")
    rivals = dict(zip(ks, results, strict=True))
    rows = []
    partners = []
    for template, loadings in chosen.items():
        rival = rivals[template.k]
        order = matching.matched_order(rival.states, centroids[template.k])
        partner = unit_rows(rival.states[order[template.state - 1]])
        partner = partner * np.sign(partner @ loadings)
        partners.append(partner)
        ours = _single_matches(solutions[template.k], loadings, count)
        theirs = _single_matches(rival, loadings, count)
        pairs = {
            f"{options.clustering} with itself": matching.pair_similarities(ours),
            f"{other} with itself": matching.pair_similarities(theirs),
            "between methods": (ours @ theirs.T).ravel(),
        }
        for kind, cosines in pairs.items():
            if len(cosines):
                rows.append(
                    (str(template), kind, cosines.mean(), cosines.std(), partner @ loadings)
                )
    names = pd.Index([str(template) for template in chosen], name="template")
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
            pd.DataFrame(partners, index=names, columns=regions).reset_index(),
            "The other method's match to each template.",
            metadata=about,
            wide="The region's loading.",
        ),
    }


def _single_matches(solution: Solution, loadings: Floats, count: int) -> Floats:
    """Return the state most like ``loadings`` in each of the first ``count`` replicates."""
    _, matches = matching.best_matches(solution.candidates[:count], loadings)
    return matches.astype(float)
