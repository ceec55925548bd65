"""PEB and classical tests on connections, for ``network``, ``tvdcm`` and ``microcircuit``."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.posteriors import blocks, read_posterior
from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm.trajectories import Trajectories
from bids_dcm.derivatives.store import Result
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inference.peb import Hierarchy
from bids_dcm.inference.reduction import Average, Evidence, Gaussian, greedy_search
from bids_dcm.settings import Settings
from bids_dcm.stats.columns import group_sums
from bids_dcm.stats.corrections import fdr
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.effects import Design
from bids_dcm.study.study import Study

MEAN = "mean"
_KEYS = ["source", "target", "term"]
_HERTZ = (
    "Hz between nodes; for a self-connection, the log of A / -0.5 Hz, so positive is more "
    "inhibition"
)
_SCALES = {
    "network": _HERTZ,
    "tvdcm": _HERTZ,
    "microcircuit": "log scaling; a source onto itself is its self-inhibition",
}


def prepare(name: str, studies: list[Study], settings: Settings) -> Callable[[Study], None]:
    """Nothing can be checked before the posteriors are read."""
    return partial(analyse, name)


def analyse(label: str, everyone: Study) -> None:
    """Estimate the group's mean, and every effect."""
    study, settings = (
        everyone.having(label),
        everyone.settings.pick("cluster_permutations", "random_seed"),
    )
    if study.members:
        study.do(
            label,
            settings,
            [study.versions(label), study.questions],
            partial(_tests, study, label, missing_results(everyone, label)),
            "design",
        )


def _tests(study: Study, label: str, notes: list[str]) -> Result:
    frames, covariances = zip(
        *(read_posterior(store, label) for store in study.stores), strict=True
    )
    keys, means = (
        frames[0].drop(columns="mean"),
        np.array([frame["mean"] for frame in frames if len(frame) == len(frames[0])]),
    )
    for store, frame in zip(study.stores, frames, strict=True):
        if not frame[_KEYS].equals(keys[_KEYS]):
            raise InputError(
                f"{store.run} and {study.stores[0].run} have different nodes or temporal terms in "
                f"{label}. Run the participant level with one --nodes file, --basis-order or "
                "basis."
            )
    if study.runs["participant_id"].nunique() < 2:
        raise NotEstimableError("PEB needs at least two people.")
    notes += study.band_warning(f"desc-{label}_params") if label != "microcircuit" else []
    designs = {effect.name: design for effect, design in study.designs(notes)}
    people = pd.factorize(study.runs["participant_id"], sort=True)[0]
    overall = Design(
        np.arange(len(means)), np.arange(len(means)), np.zeros((len(means), 0)), people, False
    )

    parts, cases = blocks(keys), [(MEAN, overall), *designs.items()]
    tasks = [
        (
            Gaussian(means[:, rows], np.array([run[n] for run in covariances])),
            keys["prior_sd"].to_numpy()[rows],
            design,
        )
        for _, design in cases
        for n, rows in enumerate(parts)
    ]
    fits = iter(study.workers.map(fit_block, tasks, f"PEB, {label}"))
    found = [[next(fits) for _ in parts] for _ in cases]
    tables = _run_tables(study, label)
    about = {
        "Scale": _SCALES[label],
        "PEB": "over all connections" if len(parts) == 1 else "one target at a time",
    }
    averaged = [_averaged(keys, parts, results) for results in found]
    tables[f"desc-{label}_average"] = Table(
        averaged[0], "The group's mean connections, by PEB.", about
    )
    if designs:
        tested = {
            name: _with_classical(frame, design, means, study.settings)
            for (name, design), frame in zip(designs.items(), averaged[1:], strict=True)
        }
        frame = pd.concat(tested, names=["effect"]).reset_index(level=0)
        tables[f"desc-{label}_stats"] = Table(
            frame,
            "Effects on connections: PEB after model reduction, and t tests with max-t correction.",
            about,
            columns={"sd": "Posterior SD of the estimate"},
        )
    if keys["term"].any():
        basis = study.stores[0].read(f"desc-{label}_basis").set_index(["condition", "time"])
        courses = [
            _trajectories(keys, parts, results, basis).assign(effect=name, is_mean=not n)
            for n, ((name, _), results) in enumerate(zip(cases, found, strict=True))
        ]
        columns = {
            "mean": "Posterior mean before model reduction",
            "sd": "Its SD",
            "is_mean": "Whether the row is the group's mean",
        }
        tables[f"desc-{label}_courses"] = Table(
            pd.concat(courses),
            "The group's trajectories, and each effect's, at the times of the first run.",
            about,
            columns=columns,
        )
    return Result(tables, notes)


def fit_block(runs: Gaussian, prior_sd: Floats, design: Design) -> tuple[Gaussian, Average]:
    """Return the posterior of the design's last column, and its average after model reduction.

    The runs of one observation are taken to share their connections, so their evidence adds.
    """
    prior, chosen = (
        Gaussian(0 * prior_sd, np.diag(prior_sd**2)),
        Gaussian(*(part[design.runs] for part in runs)),
    )
    evidence = Evidence(
        *(group_sums(part, design.observation) for part in Evidence.of(prior, chosen))
    )
    columns = np.column_stack(
        [np.ones(len(design.people)), design.covariates - design.covariates.mean(axis=0)]
    )
    hierarchy, last = (
        Hierarchy(evidence, prior_sd, columns, design.people),
        slice(-len(prior_sd), None),
    )
    beta = hierarchy.fit()[1]
    effect = Gaussian(beta.mean[last], beta.covariance[last, last])
    return effect, greedy_search(effect, hierarchy.beta_sd[-1])


def _averaged(
    keys: pd.DataFrame, parts: list[Integers], results: list[tuple[Gaussian, Average]]
) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {
                "estimate": average.mean,
                "sd": average.sd,
                "probability": average.probability,
                "estimate_full": full.mean,
                "sd_full": full.covariance.diagonal() ** 0.5,
            },
            rows,
        )
        for rows, (full, average) in zip(parts, results, strict=True)
    ]
    return keys[_KEYS].join(pd.concat(frames))


def _with_classical(
    frame: pd.DataFrame, design: Design, means: Floats, settings: Settings
) -> pd.DataFrame:
    tests, reduction = design.t_tests(means), design.by_person
    p_fwe = reduction.test.max_t_p(
        reduction(design.pooled(means)), settings.cluster_permutations, settings.random_seed
    )
    return frame.join(tests.drop(columns="estimate")).assign(p_fwe=p_fwe, p_fdr=fdr(tests["p"]))


def _trajectories(
    keys: pd.DataFrame,
    parts: list[Integers],
    results: list[tuple[Gaussian, Average]],
    basis: pd.DataFrame,
) -> pd.DataFrame:
    varying = [
        (keys.iloc[rows], full)
        for rows, (full, _) in zip(parts, results, strict=True)
        if keys["term"].iloc[rows].any()
    ]
    return pd.concat(
        Trajectories(rows.assign(mean=full.mean), full.covariance, basis, pd.DataFrame()).table
        for rows, full in varying
    )


def _run_tables(study: Study, label: str) -> dict[str, Table]:
    abouts = [store.sidecar(f"desc-{label}_params") for store in study.stores]
    fits = [
        pd.DataFrame(
            {
                "free_energy": [a["FreeEnergy"]],
                "converged": a["Converged"],
                "explained_variance": a["ExplainedVariance"],
            }
        )
        for a in abouts
    ]
    own = {name: abouts[0]["Columns"][name]["Description"] for name in ("mean", "sd")}
    tables = {
        f"desc-{label}_values": Table(
            study.long_table([store.read(f"desc-{label}_params") for store in study.stores]),
            "Every run's estimates.",
            columns=own,
        ),
        f"desc-{label}_fits": Table(study.long_table(fits), "How each run's fit went."),
    }
    if label != "network":
        tables[f"desc-{label}_orders"] = Table(
            study.long_table([store.read(f"desc-{label}_evidence") for store in study.stores]),
            "Every run's evidence for change over time.",
        )
    return tables
