"""A variable predicted from each analysis's measures, or from their change."""

from functools import partial

import numpy as np

from bids_dcm.derivatives.store import Recipe, StepOutput
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.study.effects import paired
from bids_dcm.study.measures import MeasuresOf
from bids_dcm.study.predicted import for_change, observations_of, prediction_tables, target_of
from bids_dcm.study.study import PREDICTION, RUNS_STEP, Study


def check(names: list[str], studies: list[Study]) -> None:
    """Refuse a variable that too few people have, in every study."""
    problems = []
    for study in studies:
        if study.predicted is None:
            return
        try:
            observations_of(study.predicted, study.runs, notes=[])
        except NotEstimableError as error:
            problems.append(str(error))
    if problems and len(problems) == len(studies):
        raise InputError(f"--predict: {problems[0]} Add people, or predict another variable.")


def follow_up(sources: list[MeasuresOf], study: Study) -> None:
    """Predict from each analysis that does not do so itself, and remove earlier calls' others."""
    target = study.predicted
    asked = [source for source in sources if study.settings.predict and source.is_tested(study)]
    for step in study.store.status():
        if step.endswith(PREDICTION) and step not in [source.name + PREDICTION for source in asked]:
            study.store.discard(step)
    change = [study.change.name, study.change.labels.to_csv()] if study.change else None
    for source in asked:
        if source.predicts_by_peb and not change:
            continue
        recipe = Recipe(
            step=source.name + PREDICTION,
            version=1,
            settings=study.settings.pick("predict_permutations", "random_seed"),
            inputs=[[target.name, target.values.to_csv()] if target else None, change],
            after=RUNS_STEP,
            also_after=(source.group_step,),
        )
        study.reading(*source.run_steps).begin(recipe, partial(_predict, source, study))


def _predict(source: MeasuresOf, study: Study) -> StepOutput:
    # scikit-learn is slow to import, and most calls predict nothing.
    from bids_dcm.analyses.prediction.ridge import count_folds, cross_validate

    target = target_of(study)
    kinds = {kind: own for kind, own in source.read(study).items() if not own.derived}
    if not kinds:
        raise NotEstimableError(f"{source.name} has no usable measure to predict from.")
    features = np.hstack([own.values for own in kinds.values()])
    features = features[:, np.isfinite(features).any(axis=0)]
    runs = study.runs
    notes: list[str] = []
    if study.change:
        target = for_change(target, study.change, runs, notes)
        (first, second), people = paired(study.change, runs, features)
        runs = runs[runs["participant_id"].isin(people)].drop_duplicates("participant_id")
        features = (first - second)[people.get_indexer(runs["participant_id"])]
    has_any = np.isfinite(features).any(axis=1)
    runs, features = runs[has_any], features[has_any]

    observations = observations_of(target, runs, notes)
    design = observations.design
    outcome = cross_validate(
        design.pooled(features),
        observations.values,
        design.covariates[:, :-1],
        design.people,
        two_groups=observations.two_groups,
        permutations=study.settings.predict_permutations,
        seed=study.settings.random_seed,
    )
    about = {
        "Subject": source.name,
        "Measures": list(kinds),
        "Values": features.shape[1],
        "Change": study.change.name if study.change else None,
        "Folds": count_folds(len(set(design.people))),
    }
    tables = prediction_tables(source.name, target, observations, runs, outcome, about)
    return StepOutput(tables, notes)
