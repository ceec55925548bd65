"""The probabilities of named sets of connections, for the group's mean and for each effect."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.comparisons.hypotheses_file import Hypotheses, read_hypotheses
from bids_dcm.analyses.connections.comparisons.parameters import Parameters, marginal
from bids_dcm.analyses.connections.comparisons.tables import HYPOTHESES, Comparison
from bids_dcm.analyses.connections.effects import MEAN, FitSegments, overall_design
from bids_dcm.analyses.connections.fitting import fit_with_mean, hierarchy_of, weighed_by_length
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.connections.posteriors import Posteriors, read_posteriors
from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.derivatives.store import Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.inference.hypotheses import Scores, max_z_p, score_effect, score_mean
from bids_dcm.inference.peb import widened
from bids_dcm.inference.reduction import Gaussian
from bids_dcm.settings import Settings
from bids_dcm.study.effects import Design
from bids_dcm.study.study import DESIGN_STEP, Study

_CONNECTION_COLUMNS = {
    "estimate": "PEB's estimate, averaged over the hypotheses; for the mean, from the prior mean",
    "probability": "That it is not 0; n/a if every hypothesis has it",
    "p_fwe": "From t tests of the runs' means, corrected by permutation over this table's rows",
    "p_fwe_peb": "The same from PEB's z, for one column between people; they must vary alike",
}
_MOST_PEB_SHUFFLES = 1000


def compare_hypotheses(
    model: ConnectionModel, study: Study, path: Path, fit_segments: FitSegments | None
) -> None:
    """Do the step. It is skipped, with the reason, for a model that lacks a named connection."""
    hypotheses = read_hypotheses(path)
    in_order: list[dict] = [hypotheses.connections, *hypotheses.partitions.values()]
    recipe = Recipe(
        step=Comparison(model.label, HYPOTHESES).step,
        version=3,
        settings=study.settings.pick("cluster_permutations", "random_seed"),
        inputs=[
            study.hashes(model.label),
            study.questions,
            list(hypotheses.partitions),
            [list(table.items()) for table in in_order],
        ],
        after=DESIGN_STEP,
    )
    study.do(recipe, partial(_compare, model, study, hypotheses, fit_segments), [path])


@dataclass(frozen=True)
class _Space:
    """The hypotheses as ``patterns`` over the ``chosen`` rows, those that any of them names."""

    hypotheses: Hypotheses
    chosen: Integers
    patterns: Booleans
    names: pd.DataFrame

    def answer(
        self, posteriors: Posteriors, design: Design, settings: Settings, durations: Floats | None
    ) -> dict[str, pd.DataFrame]:
        """Return one design's rows of each table, by the end of its name."""
        runs, prior_sd = marginal(posteriors, self.chosen, "Name fewer in the hypotheses.")
        runs = weighed_by_length(runs, prior_sd, design, durations)
        fit = fit_with_mean(runs, prior_sd, design)
        is_effect = bool(design.covariates.size)
        score = score_effect if is_effect else score_mean
        sds = fit.prior_sd if is_effect else fit.prior_sd[0]
        scores = score(widened(*fit), sds, self.patterns)
        unwidened = score(fit.effect, sds, self.patterns)
        of_mean = unwidened.for_mean if is_effect else unwidened

        summary = {
            "hypothesis": list(self.hypotheses.connections),
            "log_bayes_factor": scores.log_bayes_factors,
            "probability": scores.probabilities,
            "probability_unwidened": unwidened.probabilities,
            "mean_unwidened": of_mean.probabilities,
        }
        connections = self.names.assign(
            estimate=scores.average if design.n_tested == 1 else np.nan,
            probability=scores.of_parameters(self.patterns),
            **_permutation_tests(runs, prior_sd, design, settings),
        )
        return {
            "summary": pd.DataFrame(summary),
            "connections": connections,
            "families": self._families(scores, unwidened, of_mean),
        }

    def _families(self, scores: Scores, unwidened: Scores, of_mean: Scores) -> pd.DataFrame:
        frames = []
        for partition, family_of in self.hypotheses.partitions.items():
            families = list(dict.fromkeys(family_of.values()))
            numbers = np.array(
                [families.index(family_of[name]) for name in self.hypotheses.connections]
            )
            columns = {
                "partition": partition,
                "family": families,
                "probability": scores.of_families(numbers),
                "probability_unwidened": unwidened.of_families(numbers),
                "mean_unwidened": of_mean.of_families(numbers),
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames) if frames else pd.DataFrame()


def _permutation_tests(
    runs: Gaussian, prior_sd: Floats, design: Design, settings: Settings
) -> dict[str, Floats]:
    """Return the corrected p of each test, or NaN where the design does not allow it."""
    tests = {name: np.full(len(prior_sd), np.nan) for name in ("p_fwe", "p_fwe_peb")}
    if not design.covariates.size:
        return tests
    budget = settings.cluster_permutations
    tests["p_fwe"] = design.max_t_p(runs.mean, budget, settings.random_seed)
    if design.n_tested == 1 and not design.test.within:
        hierarchy = hierarchy_of(runs, prior_sd, design)
        budget = min(budget, _MOST_PEB_SHUFFLES)
        tests["p_fwe_peb"] = max_z_p(hierarchy, budget, settings.random_seed)
    return tests


def _space(model: ConnectionModel, hypotheses: Hypotheses, posteriors: Posteriors) -> _Space:
    parameters = Parameters(posteriors.rows)
    try:
        patterns = hypotheses.patterns(parameters)
    except NotEstimableError as error:
        raise NotEstimableError(
            f"{hypotheses.path.name} does not fit {model.label}: {error}."
        ) from error
    chosen = np.flatnonzero(patterns.any(axis=0))
    names = pd.DataFrame({"connection": parameters.written, "term": posteriors.rows["term"]})
    return _Space(hypotheses, chosen, patterns[:, chosen], names.iloc[chosen])


def _compare(
    model: ConnectionModel, study: Study, hypotheses: Hypotheses, fit_segments: FitSegments | None
) -> StepOutput:
    posteriors = read_posteriors(study.stores, model)
    space = _space(model, hypotheses, posteriors)
    of_mean = space.answer(posteriors, overall_design(study), study.settings, model.weights(study))
    answers = [(MEAN, True, of_mean)]
    notes: list[str] = []
    if fit_segments and study.segments and study.effects:
        study, posteriors = fit_segments(study, posteriors, notes)
    for effect, design in study.designs(notes, model.label):
        answer = space.answer(posteriors, design, study.settings, model.weights(study))
        answers.append((effect.name, False, answer))

    def stacked(suffix: str) -> pd.DataFrame:
        frames = [own[suffix].assign(effect=name, is_mean=mean) for name, mean, own in answers]
        return pd.concat(frames).set_index(["effect", "is_mean"]).reset_index()

    written = space.names["connection"].to_numpy()
    connections = [list(dict.fromkeys(written[pattern])) for pattern in space.patterns]
    about = {
        "Subject": model.title,
        "DirectionIsWeak": model.pairs_up,
        "Hypotheses": dict(zip(hypotheses.connections, connections, strict=True)),
    }
    own = Comparison(model.label, HYPOTHESES)
    tables = {
        own.table("summary"): Table(
            stacked("summary"), "The hypotheses' probabilities, by model reduction of PEB.", about
        ),
        own.table("connections"): Table(
            stacked("connections"),
            "The connections that the hypotheses name.",
            {"Scale": model.scale},
            columns=_CONNECTION_COLUMNS,
        ),
    }
    if hypotheses.partitions:
        tables[own.table("families")] = Table(
            stacked("families"),
            "The probabilities of families of hypotheses.",
            {"Families": hypotheses.partitions},
        )
    return StepOutput(tables, notes)
