"""The effects on states: occurrence, dwell time, transitions, and the part of motion."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.dwell import dwell_tests
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.tables import Labels, episodes, transitions
from bids_dcm.arrays import Floats, Integers
from bids_dcm.derivatives.store import Result
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.prose import counted
from bids_dcm.settings import Settings
from bids_dcm.states.sequences import state_counts
from bids_dcm.stats.corrections import fdr, holm
from bids_dcm.stats.maxt import max_t_test
from bids_dcm.study.effects import Design, Effect
from bids_dcm.study.study import Study
from bids_dcm.study.variables import MOTION

_DESCRIPTIONS = {
    "desc-leidaOccurrence_stats": (
        "Random-intercept models of fractional occurrence; p_fwe is by max-T within each k."
    ),
    "desc-leidaDwell_stats": (
        "Gamma-frailty Cox models of dwell time. A hazard ratio above 1 means shorter episodes."
    ),
    "desc-leidaDwell_survival": (
        "The share of episodes that outlast each duration: by the model, and by Kaplan and Meier."
    ),
    "desc-leidaDynamics_stats": (
        "t tests of switching rate, share of variance and transitions, corrected within each k "
        "and measure."
    ),
}
_OCCURRENCE, _DWELL, _SURVIVAL, _DYNAMICS = _DESCRIPTIONS


def state_effects(study: Study, labels: Labels, shares: Floats) -> Result:
    """Test every effect at every k. Where motion is known, its own effect stands beside them."""
    notes: list[str] = []
    settings, trs = study.settings, study.runs["repetition_time"].to_numpy()
    cases = [
        (effect, design, k) for effect, design in study.designs(notes) for k in reversed(labels)
    ]
    tasks = [(design, labels[k], k, trs, shares, settings) for _, design, k in cases]
    results = study.workers.map(effect_at_k, tasks, "Testing states")
    tables = {}
    for name, description in _DESCRIPTIONS.items():
        frames = {
            (e.name, k): result[name]
            for (e, _, k), result in zip(cases, results, strict=True)
            if len(result[name])
        }
        if frames:
            order = sorted(
                frames, key=lambda key: ([e.name for e in study.effects].index(key[0]), key[1])
            )
            frame = pd.concat(
                {key: frames[key] for key in order}, names=["effect", "k"]
            ).reset_index(level=[0, 1])
            tables[name] = Table(frame, description)
    for name, measure in ((_OCCURRENCE, "occurrence"), (_DWELL, "dwell time")):
        if name in tables and (failed := tables[name].frame["p"].isna().sum()):
            notes.append(
                f"{counted(int(failed), 'test')} of {measure} could not be made, for a state that "
                "is too rare or a design that cannot separate the variables; those rows are n/a."
            )
    if (motion := _motion(study, labels)) is not None:
        tables["desc-leidaMotion_stats"] = Table(
            motion,
            "The model of occurrence, with mean framewise displacement (mm) as its covariate.",
        )
        if _OCCURRENCE in tables:
            beside = motion.set_index(["k", "state"])[["estimate", "p_fwe"]].add_prefix("motion_")
            tables[_OCCURRENCE] = Table(
                tables[_OCCURRENCE].frame.join(beside, on=["k", "state"]),
                _DESCRIPTIONS[_OCCURRENCE],
            )
    return Result(tables, notes)


def effect_at_k(
    design: Design,
    sequences: list[Integers],
    k: int,
    trs: Floats,
    shares: Floats,
    settings: Settings,
) -> dict[str, pd.DataFrame]:
    """All tests of one effect at one k."""
    dwell, survival = dwell_tests(design, episodes(sequences, trs), k, settings)
    return {
        _OCCURRENCE: occurrence_tests(design, sequences, k, settings),
        _DWELL: dwell,
        _SURVIVAL: survival,
        _DYNAMICS: _dynamics(design, sequences, k, trs, shares),
    }


def occurrence_tests(
    design: Design, sequences: list[Integers], k: int, settings: Settings
) -> pd.DataFrame:
    """A row for each state. Runs that are pooled count by their volumes."""
    counts = design.pooled(np.array([state_counts(labels, k) for labels in sequences], dtype=float))
    occurrence = counts / counts.sum(axis=1, keepdims=True)
    table = pd.DataFrame(
        np.nan, range(k), ["estimate", "se", "ci_low", "ci_high", "intercept", "lr", "p", "p_fwe"]
    )
    with suppress(NotEstimableError):
        table = max_t_test(
            occurrence,
            design.covariates,
            design.people,
            permutations=settings.of(StateOptions).maxt_permutations,
            seed=settings.random_seed,
        )
    return pd.DataFrame({"state": range(1, k + 1), "n_observations": len(counts)}).join(table)


def _dynamics(
    design: Design, sequences: list[Integers], k: int, trs: Floats, shares: Floats
) -> pd.DataFrame:
    probabilities, switching = transitions(sequences, k)
    table = design.t_tests(
        np.column_stack([switching / trs, shares, probabilities.reshape(len(trs), -1)])
    )
    ends = np.pad(
        np.indices((k, k), dtype=float).reshape(2, -1) + 1, [(0, 0), (2, 0)], constant_values=np.nan
    )
    measures = ["switching_rate", "variance_share", *["transition_probability"] * k**2]
    table = pd.DataFrame({"measure": measures, "from_state": ends[0], "to_state": ends[1]}).join(
        table
    )
    families = table.groupby("measure")["p"]
    return table.assign(p_holm=families.transform(holm), p_fdr=families.transform(fdr))


def _motion(study: Study, labels: Labels) -> pd.DataFrame | None:
    try:
        design = Effect.of_numbers(study.runs[MOTION]).design(study.runs)
    except NotEstimableError:
        return None
    tasks = [(design, sequences, k, study.settings) for k, sequences in labels.items()]
    results = study.workers.map(occurrence_tests, tasks, "Testing motion")
    return pd.concat(dict(zip(labels, results, strict=True)), names=["k"]).reset_index(level=0)
