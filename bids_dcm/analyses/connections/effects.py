"""PEB and classical tests on the runs' posteriors over connections."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.connections.posteriors import KEYS, Posteriors, read_posteriors
from bids_dcm.arrays import Floats
from bids_dcm.dcm.trajectories import Trajectories
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.inference.peb import Hierarchy
from bids_dcm.inference.reduction import Average, Evidence, Gaussian, greedy_search
from bids_dcm.settings import Settings
from bids_dcm.stats.columns import group_sums
from bids_dcm.stats.corrections import fdr
from bids_dcm.study.effects import Design
from bids_dcm.study.study import Study

MEAN = "mean"


class BlockFit(NamedTuple):
    """An effect on one block of connections: before model reduction, and averaged after it."""

    full: Gaussian
    average: Average


def effect_tables(study: Study, model: ConnectionModel, notes: list[str]) -> dict[str, Table]:
    """Return the tables of the group's mean and of every effect."""
    posteriors = read_posteriors(study.stores, model)
    if study.runs["participant_id"].nunique() < 2:
        raise NotEstimableError("PEB needs at least two people.")
    designs = {effect.name: design for effect, design in study.designs(notes)}
    mean, *fits = _fit_all(study, model, posteriors, [_overall(study), *designs.values()])
    effects = dict(zip(designs, fits, strict=True))

    joint = len(posteriors.blocks) == 1
    about = {
        "Scale": model.scale,
        "PEB": "over all connections" if joint else "one target at a time",
    }
    tables = {
        model.table("average"): Table(
            _averaged(posteriors, mean), "The group's mean connections, by PEB.", about
        )
    }
    if designs:
        tested = {
            name: _averaged(posteriors, effects[name]).join(
                _classical(design, posteriors.means, study.settings)
            )
            for name, design in designs.items()
        }
        tables[model.table("stats")] = Table(
            pd.concat(tested, names=["effect"]).reset_index(level=0),
            "Effects on connections: PEB after model reduction, and t tests with max-t correction.",
            about,
            columns={"sd": "Posterior SD of the estimate"},
        )
    if posteriors.rows["term"].any():
        basis = study.stores[0].read(model.table("basis")).set_index(["condition", "time"])
        tables[model.table("courses")] = _courses(posteriors, basis, mean, effects, about)
    return tables


def _overall(study: Study) -> Design:
    """Return the design with no covariate, in which each run is an observation."""
    runs = np.arange(len(study.runs))
    people = pd.factorize(study.runs["participant_id"], sort=True)[0]
    return Design(runs, runs, np.zeros((len(runs), 0)), people, is_contrast=False)


def _fit_all(
    study: Study, model: ConnectionModel, posteriors: Posteriors, designs: list[Design]
) -> list[list[BlockFit]]:
    """Return each design's fits, one for each block."""
    tasks = [
        (block.runs, block.prior_sd, design) for design in designs for block in posteriors.blocks
    ]
    fits = iter(study.workers.map(fit_block, tasks, f"PEB, {model.label}"))
    return [[next(fits) for _ in posteriors.blocks] for _ in designs]


def fit_block(runs: Gaussian, prior_sd: Floats, design: Design) -> BlockFit:
    """Estimate the effect of the design's last column.

    The runs of one observation are taken to share their connections, so their evidence adds.
    """
    prior = Gaussian(np.zeros_like(prior_sd), np.diag(prior_sd**2))
    chosen = Gaussian(runs.mean[design.runs], runs.covariance[design.runs])
    by_run = Evidence.of(prior, chosen)
    evidence = Evidence(*(group_sums(part, design.observation) for part in by_run))

    centred = design.covariates - design.covariates.mean(axis=0)
    columns = np.column_stack([np.ones(len(centred)), centred])
    hierarchy = Hierarchy(evidence, prior_sd, columns, design.people)
    _, beta = hierarchy.fit()
    last = slice(-len(prior_sd), None)
    effect = Gaussian(beta.mean[last], beta.covariance[last, last])
    return BlockFit(effect, greedy_search(effect, hierarchy.beta_sd[-1]))


def _averaged(posteriors: Posteriors, fits: list[BlockFit]) -> pd.DataFrame:
    frames = []
    for block, fit in zip(posteriors.blocks, fits, strict=True):
        columns = {
            "estimate": fit.average.mean,
            "sd": fit.average.sd,
            "probability": fit.average.probability,
            "estimate_full": fit.full.mean,
            "sd_full": fit.full.covariance.diagonal() ** 0.5,
        }
        frames.append(pd.DataFrame(columns, block.rows))
    return posteriors.rows[KEYS].join(pd.concat(frames))


def _classical(design: Design, means: Floats, settings: Settings) -> pd.DataFrame:
    tests = design.t_tests(means).drop(columns="estimate")
    tests["p_fwe"] = design.max_t_p(means, settings.cluster_permutations, settings.random_seed)
    tests["p_fdr"] = fdr(tests["p"])
    return tests


def _courses(
    posteriors: Posteriors,
    basis: pd.DataFrame,
    mean: list[BlockFit],
    effects: dict[str, list[BlockFit]],
    about: dict[str, str],
) -> Table:
    courses = [_trajectories(posteriors, mean, basis).assign(effect=MEAN, is_mean=True)]
    for name, fits in effects.items():
        courses.append(_trajectories(posteriors, fits, basis).assign(effect=name, is_mean=False))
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
    posteriors: Posteriors, fits: list[BlockFit], basis: pd.DataFrame
) -> pd.DataFrame:
    tables = []
    for block, fit in zip(posteriors.blocks, fits, strict=True):
        coefficients = posteriors.rows.iloc[block.rows].assign(mean=fit.full.mean)
        if coefficients["term"].any():
            process = Trajectories(coefficients, fit.full.covariance, basis, pd.DataFrame())
            tables.append(process.table)
    return pd.concat(tables)
