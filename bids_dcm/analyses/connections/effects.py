"""PEB and classical tests on the runs' posteriors over connections."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.fitting import BlockFit, fit_block
from bids_dcm.analyses.connections.model import PEB_COLUMNS, TESTED, ConnectionModel
from bids_dcm.analyses.connections.pairs import (
    PAIR_COLUMNS,
    beside,
    effect_pair_tests,
    mean_pair_tests,
    pair_estimates,
)
from bids_dcm.analyses.connections.posteriors import Posteriors, read_posteriors, with_scale_sd
from bids_dcm.dcm.pairs import Pairing
from bids_dcm.dcm.trajectories import Trajectories
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.study.effects import Design
from bids_dcm.study.measures import Correction, Measures, by_effect
from bids_dcm.study.study import Study

MEAN = "mean"
_MEAN_COLUMNS = {
    "estimate": "PEB's mean, after model reduction",
    TESTED: "The mean over people, to which se, ci_low, ci_high and t belong",
}
WIDENED = "where a jackknife over people finds more variance than the model"
FitSegments = Callable[[Study, Posteriors, list[str]], tuple[Study, Posteriors]]
"""From a study, its runs' posteriors and notes, to its segments and their posteriors."""


class Estimates(NamedTuple):
    """A mean or an effect: PEB's fit to each block, and a row for each parameter."""

    fits: list[BlockFit]
    table: pd.DataFrame
    design: Design


def estimate_mean(study: Study, model: ConnectionModel, posteriors: Posteriors) -> Estimates:
    """Estimate the group's mean by PEB."""
    design = overall_design(study)
    (fits,) = _fit_all(study, model, posteriors, [design])
    table = _averaged(posteriors, fits)
    for column in ("estimate", "estimate_full"):
        table[column] += posteriors.baselines
    return Estimates(fits, table, design)


def estimate_effects(
    study: Study, model: ConnectionModel, posteriors: Posteriors, notes: list[str]
) -> dict[str, Estimates]:
    """Estimate each effect that the runs can answer by PEB, and test it with correction."""
    designs = {effect.name: design for effect, design in study.designs(notes, model.label)}
    fits = _fit_all(study, model, posteriors, list(designs.values()))
    return {
        name: Estimates(own, _tested(study, posteriors, design, own), design)
        for (name, design), own in zip(designs.items(), fits, strict=True)
    }


def effect_tables(
    study: Study, model: ConnectionModel, notes: list[str], fit_segments: FitSegments | None = None
) -> dict[str, Table]:
    """Return the tables of the group's mean and of every effect."""
    posteriors = read_posteriors(study.stores, model)
    mean = estimate_mean(study, model, posteriors)
    about = {
        "Scale": model.scale,
        "PEB": posteriors.extent,
        "Widened": WIDENED,
    }
    average = _with_tests(study, posteriors, mean) if model.tests_mean else mean.table
    description = "The group's mean connections, by PEB."
    tables = {model.table("average"): Table(average, description, about, columns=_MEAN_COLUMNS)}
    if model.pairs_up:
        tables[model.pair_table("average")] = _mean_pairs(study, posteriors, mean, about)

    if fit_segments and study.segments and study.effects:
        study, posteriors = fit_segments(study, posteriors, notes)
    effects = estimate_effects(study, model, posteriors, notes)
    if effects and model.pairs_up:
        tables[model.pair_table("stats")] = effects_on_pairs(study, posteriors, effects, about)
    if effects:
        tested = {name: effect.table for name, effect in effects.items()}
        tables[model.table("stats")] = Table(
            by_effect(tested),
            "Effects on connections: PEB after model reduction, and t-tests with max-T correction.",
            about,
            columns=PEB_COLUMNS,
        )
        tables[model.table("coefficients")] = Table(
            study.long_table([posteriors.names.assign(mean=run) for run in posteriors.means]),
            "Every run's connections, on the scale on which they were tested.",
            {"Scale": model.scale},
            columns={"mean": "Posterior mean, on the scale under Scale"},
        )
    if posteriors.rows["term"].any():
        basis = study.stores[0].read(model.table("basis")).set_index(["condition", "time"])
        tables[model.table("courses")] = _courses(model, posteriors, basis, mean, effects, about)
    return tables


def _with_tests(study: Study, posteriors: Posteriors, mean: Estimates) -> pd.DataFrame:
    measures = Measures(posteriors.means, posteriors.names)
    tests = measures.test_mean(mean.design.people, Correction.max_t(study.settings))
    return beside(mean.table, tests)


def _mean_pairs(
    study: Study, posteriors: Posteriors, mean: Estimates, about: dict[str, str]
) -> Table:
    pairing = Pairing.of(posteriors.rows)
    tests = mean_pair_tests(
        pairing, posteriors.means, mean.design.people, Correction.max_t(study.settings)
    )
    return Table(
        beside(pair_estimates(pairing, mean.fits, mean.table, posteriors.scale_sd), tests),
        "The pairs' mean coupling and asymmetry: PEB, and t tests corrected over all rows.",
        about,
        columns=PAIR_COLUMNS | _MEAN_COLUMNS,
    )


def effects_on_pairs(
    study: Study, posteriors: Posteriors, effects: dict[str, Estimates], about: dict[str, str]
) -> Table:
    pairing = Pairing.of(posteriors.rows)
    tested = {}
    for name, (fits, table, design) in effects.items():
        tests = effect_pair_tests(
            pairing, posteriors.means, design, Correction.max_t(study.settings, "p_fdr")
        )
        tested[name] = beside(pair_estimates(pairing, fits, table, posteriors.scale_sd), tests)
    return Table(
        by_effect(tested),
        "Effects on coupling, asymmetry and self-connections: PEB, and t tests corrected over all "
        "rows of an effect.",
        about,
        columns=PAIR_COLUMNS,
    )


def overall_design(study: Study) -> Design:
    """Return the design with no covariate, in which each run is an observation."""
    if study.runs["participant_id"].nunique() < 2:
        raise NotEstimableError("PEB needs at least two people.")
    runs = np.arange(len(study.runs))
    people = pd.factorize(study.runs["participant_id"], sort=True)[0]
    return Design(runs, runs, np.zeros((len(runs), 0)), people, is_contrast=False)


def _fit_all(
    study: Study, model: ConnectionModel, posteriors: Posteriors, designs: list[Design]
) -> list[list[BlockFit]]:
    """Return each design's fits, one for each block."""
    durations = model.weights(study)
    tasks = [
        (block.runs, block.prior_sd, design, durations)
        for design in designs
        for block in posteriors.blocks
    ]
    fits = iter(study.workers.map(fit_block, tasks, f"PEB, {model.label}"))
    return [[next(fits) for _ in posteriors.blocks] for _ in designs]


def _averaged(posteriors: Posteriors, fits: list[BlockFit]) -> pd.DataFrame:
    frames = [
        fit.table().set_axis(block.rows) for block, fit in zip(posteriors.blocks, fits, strict=True)
    ]
    return with_scale_sd(posteriors.names.join(pd.concat(frames)), posteriors.scale_sd)


def _tested(
    study: Study, posteriors: Posteriors, design: Design, fits: list[BlockFit]
) -> pd.DataFrame:
    measures = Measures(posteriors.means, posteriors.names)
    tests = measures.test(design, Correction.max_t(study.settings, "p_fdr"))
    if "matrix" in posteriors.rows:
        by_matrix = Correction.max_t(study.settings, within="matrix")
        tests["p_fwe_matrix"] = measures.test(design, by_matrix)["p_fwe"]
    return beside(_averaged(posteriors, fits), tests)


def _courses(
    model: ConnectionModel,
    posteriors: Posteriors,
    basis: pd.DataFrame,
    mean: Estimates,
    effects: dict[str, Estimates],
    about: dict[str, str],
) -> Table:
    courses = [_trajectories(model, posteriors, mean, basis).assign(effect=MEAN, is_mean=True)]
    for name, effect in effects.items():
        if effect.fits[0].n_tested == 1:
            course = _trajectories(model, posteriors, effect, basis)
            courses.append(course.assign(effect=name, is_mean=False))
    return Table(
        pd.concat(courses),
        "The group's trajectories, and each effect's, at the times of the first run.",
        about,
        columns={
            "mean": "Posterior mean before model reduction",
            "sd": "Its SD",
            "is_mean": "Whether the row is the group's mean",
        },
    )


def _trajectories(
    model: ConnectionModel, posteriors: Posteriors, estimates: Estimates, basis: pd.DataFrame
) -> pd.DataFrame:
    tables = []
    rows = posteriors.rows.assign(mean=estimates.table["estimate_full"])
    for block, fit in zip(posteriors.blocks, estimates.fits, strict=True):
        coefficients = rows.iloc[block.rows]
        if coefficients["term"].any():
            # PEB replaces the runs' priors, so their pull is not counted.
            unpulled = coefficients.assign(prior_sd=float("inf"))
            process = Trajectories(
                unpulled, fit.full.covariance, basis, pd.DataFrame(), widened=model.widens_bands
            )
            tables.append(process.table)
    return pd.concat(tables)
