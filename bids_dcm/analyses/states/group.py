"""LEiDA for a study: find or take the states, assign every volume, and test the effects."""

from dataclasses import replace
from functools import partial

from bids_dcm.analyses.states import effects, mixture, search, starts
from bids_dcm.analyses.states.centroids import Centroids, read_centroids
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.pooled import Pooled
from bids_dcm.analyses.states.tables import (
    CENTROIDS,
    STATES,
    WHOLE_RUNS,
    describe_sequences,
    states_table,
    template_k,
)
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.store import Recipe, StepOutput
from bids_dcm.files.disk import file_digest
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.measures import Kinds, Measures
from bids_dcm.study.steps import attempt
from bids_dcm.study.study import RUNS_STEP, Study

_CLUSTERING = ("k_range", "replicates", "clustering", "stability_repeats", "templates")
_TESTS = ("maxt_permutations", "dwell_ends", "survival_levels")
_MEASURES = {  # each column's table, and the columns that name one value
    "occurrence": ("values", ["state"]),
    "mean_dwell": ("values", ["state"]),
    "transition_probability": ("transitions", ["from_state", "to_state"]),
}


def check(names: list[str], studies: list[Study]) -> None:
    """Refuse given states of another atlas, and templates that will not exist."""
    for study in studies:
        options = study.settings.of(StateOptions)
        given = _given_states(options)
        if given:
            given.on_regions(list(study.everyone.regions.index), notes=[])
        search.templates(list(given.by_k) if given else options.ks, options)


def analyse(name: str, asked: Study) -> None:
    """Do the steps of the states. Each is redone only if what it depends on has changed.

    States are found in everyone, so that all questions share them. Only the tests follow --where.
    """
    everyone = asked.everyone
    study = everyone.having(name)
    if not asked.having(name).members:
        return
    given = _given_states(study.settings.of(StateOptions))
    pooled = Pooled(study, given, missing_results(everyone, name))
    if not _find_states(pooled):
        return
    _write_run_states(pooled)
    _describe_sequences(pooled)
    if _refine_starts(pooled):
        _test_effects(pooled, asked.having(name))
    _fit_mixtures(pooled)


def _given_states(options: StateOptions) -> Centroids | None:
    return read_centroids(options.states) if options.states else None


def _find_states(pooled: Pooled) -> bool:
    study = pooled.study
    given = pooled.given
    source = [given.path.name, file_digest(given.path), given.method] if given else None
    options = study.settings.of(StateOptions)
    recipe = Recipe(
        step="centroids",
        version=1,
        settings=options.pick(*_CLUSTERING) | study.settings.pick("random_seed"),
        inputs=[study.hashes("leida"), source, study.image is None],
        after=RUNS_STEP,
        shared=True,
    )

    def compute() -> StepOutput:
        tables = search.find_states(
            study, pooled.sample.vectors, pooled.regions, pooled.taken, pooled.method
        )
        return StepOutput(pooled.sample.noted_in(tables), pooled.notes)

    return study.do(recipe, compute, [given.path] if given else [])


def _write_run_states(pooled: Pooled) -> None:
    """Put each run's states beside its eigenvectors."""
    study = pooled.study
    origin = f"bids::{study.store.shared.prefix}_{CENTROIDS}.tsv"
    inputs = [origin, study.store.digest("centroids")]
    recipe = Recipe(step="states", version=1, inputs=inputs, after="leida")

    def compute(position: int) -> StepOutput:
        labels = {k: sequences[position] for k, sequences in pooled.labels.items()}
        tr = study.runs["repetition_time"].iloc[position]
        return StepOutput({STATES: states_table(labels, origin, tr)})

    overwrite = study.settings.overwrite
    for position, store in enumerate(study.stores):
        outcome = attempt(store, recipe, partial(compute, position), overwrite=overwrite)
        if not outcome.succeeded:
            study.attempts.append(outcome)


def _describe_sequences(pooled: Pooled) -> None:
    study = pooled.study
    recipe = Recipe(
        step="sequences", version=1, inputs=study.hashes("leida"), after="centroids", shared=True
    )
    study.begin(recipe, describe_sequences, lambda: (study, pooled.labels, pooled.shares))


def _refine_starts(pooled: Pooled) -> bool:
    study = pooled.study
    recipe = Recipe(step="starts", version=1, after="centroids", shared=True)
    return study.do(recipe, lambda: starts.refine_starts(pooled))


def _test_effects(pooled: Pooled, study: Study) -> None:
    options = study.settings.of(StateOptions)
    recipe = replace(
        study.recipe("leida", 4, **options.pick(*_TESTS)), also_after=("centroids", "starts")
    )
    study.do(recipe, lambda: effects.state_effects(study, pooled.sequences()))


def _fit_mixtures(pooled: Pooled) -> None:
    study = pooled.study
    options = study.settings.of(StateOptions)
    if not options.watson_folds or pooled.method != "diametrical":
        study.store.discard("watson")
        return
    recipe = Recipe(
        step="watson",
        version=1,
        settings=options.pick("watson_folds") | study.settings.pick("random_seed"),
        inputs=study.hashes("leida"),
        after="centroids",
        shared=True,
    )
    study.do(recipe, lambda: mixture.fit_mixtures(pooled))


def measures(name: str, study: Study) -> Kinds:
    """Return the states' occurrence, mean dwell time and transitions, at the template k."""
    k = template_k(StoredResults(study.store))
    kinds = {}
    for kind, (suffix, keys) in _MEASURES.items():
        rows = study.store.read(f"{WHOLE_RUNS}_{suffix}", where={"k": k})
        wide = rows.pivot(index="scan", columns=keys, values=kind).reindex(study.runs.index)
        names = wide.columns.to_frame(index=False)
        kinds[kind] = Measures(wide.to_numpy(float), names, derived=kind == "mean_dwell")
    return kinds
