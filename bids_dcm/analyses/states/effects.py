"""The effects on states: occurrence, dwell time, transitions, and the part of motion."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.dwell import dwell_tests
from bids_dcm.analyses.states.occurrence import occurrence_tests, published_tests
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.tables import (
    BY_CONDITION,
    DWELL,
    DYNAMICS,
    MOTION_TESTS,
    OCCURRENCE,
    SURVIVAL,
    Labels,
    Sequences,
    describe_sequences,
    episodes,
    transitions,
)
from bids_dcm.arrays import Floats, Integers
from bids_dcm.derivatives.store import StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.study.conditions import WHOLE_RUN
from bids_dcm.study.effects import Design, Effect
from bids_dcm.study.measures import Correction, Measures
from bids_dcm.study.study import Study
from bids_dcm.study.variables import MOTION

_DESCRIPTIONS = {
    OCCURRENCE: (
        "Tests of fractional occurrence with the person as the unit. p_fwe is by max-t within each "
        "k, and p_fwe_all_k over every k. The random-intercept model of Olsen et al. (2022) stands "
        "beside them."
    ),
    DWELL: (
        "Gamma-frailty Cox models of dwell time, tested by a jackknife over people. A hazard ratio "
        "above 1 means shorter episodes."
    ),
    SURVIVAL: (
        "The share of episodes that outlast each duration: by the model, and by Kaplan and Meier."
    ),
    DYNAMICS: (
        "Tests of switching rate, share of variance and transitions, corrected within each k "
        "and measure."
    ),
    MOTION_TESTS: "Tests of occurrence, with mean framewise displacement (mm) as the covariate.",
}
_MEASURES = {OCCURRENCE: "fractional occupancy", DWELL: "dwell time", DYNAMICS: "dynamics"}
_OVER_STARTS = {"p_holm_median": 0.5, "p_holm_low": 0.0, "p_holm_high": 1.0}  # quantiles
_DEPEND_ON_TIMING = (DWELL, SURVIVAL, DYNAMICS)


def state_effects(study: Study, everyone: Sequences) -> StepOutput:
    """Test every effect on the runs or, if conditions are asked about, on their segments.

    To a segment the rest of its run is censored, so the edge of a block acts as a gap does.
    """
    if not study.segments:
        return _effects(study, everyone.of(study.runs.index))
    segments = study.by_condition()
    if not segments.members:
        return StepOutput({})
    own = everyone.of(pd.Index(segments.runs[WHOLE_RUN]), segments.volumes)
    tests = _effects(segments, own)
    unknown_shares = np.full(len(own.scans), np.nan)
    described = describe_sequences(segments, own.labels, unknown_shares, desc=BY_CONDITION)
    return StepOutput(tests.tables | described.tables, tests.warnings)


def _effects(study: Study, sequences: Sequences) -> StepOutput:
    """Test every effect at every k. Where motion is known, its own effect stands beside them."""
    notes: list[str] = []
    labels = sequences.labels
    designs = list(study.designs(notes, "the states"))
    frames = _tests(study, designs, labels, sequences.shares) if designs else {}
    if designs:
        frames |= _with_median_p(study, designs, sequences, frames)
    notes += _untested(frames)

    trs = study.runs["repetition_time"].to_numpy()
    warnings = {}
    for effect, design in designs:
        if warning := _timing_warning(effect, design, trs):
            warnings[effect.name] = warning
            notes.append(f"States, {effect.name}: {warning}")

    motion = _motion(study, labels)
    if motion is not None:
        frames[MOTION_TESTS] = motion.reset_index()
        if OCCURRENCE in frames:
            beside = motion[["estimate", "p_fwe"]].add_prefix("motion_")
            frames[OCCURRENCE] = frames[OCCURRENCE].join(beside, on=["k", "state"])

    tables = {}
    for name, frame in frames.items():
        metadata = {"Warnings": warnings} if warnings and name in _DEPEND_ON_TIMING else {}
        tables[name] = Table(frame, _DESCRIPTIONS[name], metadata)
    return StepOutput(tables, notes)


def _tests(
    study: Study, designs: list[tuple[Effect, Design]], labels: Labels, shares: Floats | None
) -> dict[str, pd.DataFrame]:
    """Return each table that has rows, in the order of the effects and then of k."""
    settings = study.settings
    trs = study.runs["repetition_time"].to_numpy()
    # The largest k takes longest, so it starts first.
    tasks = {
        (effect.name, k): (design, labels[k], k, trs, shares, settings, effect.by is not None)
        for effect, design in designs
        for k in sorted(labels, reverse=True)
    }
    results = study.workers.map(effect_at_k, list(tasks.values()), "Testing states")
    by_case = dict(zip(tasks, results, strict=True))
    cases = [(effect.name, k) for effect, _ in designs for k in sorted(labels)]

    frames = {}
    for name in (OCCURRENCE, DWELL, SURVIVAL, DYNAMICS):
        parts = {case: by_case[case][name] for case in cases if len(by_case[case][name])}
        if parts:
            frames[name] = pd.concat(parts, names=["effect", "k"]).reset_index(level=[0, 1])

    keys = ["effect", "k", "state"]
    published = frames[OCCURRENCE].set_index(keys)
    frames[OCCURRENCE] = _over_all_k(study, designs, labels).join(published, on=keys)
    return frames


def _with_median_p(
    study: Study,
    designs: list[tuple[Effect, Design]],
    sequences: Sequences,
    frames: dict[str, pd.DataFrame],
) -> dict[str, pd.DataFrame]:
    """Add to the tests at the template k the median and the range of p_holm over the starts."""
    k = sequences.template_k
    trs = study.runs["repetition_time"].to_numpy()
    keys = [np.concatenate(runs).tobytes() for runs in sequences.starts]
    distinct = dict(zip(keys, sequences.starts, strict=True))  # many starts end alike
    tasks = {
        (effect.name, key): (design, runs, k, trs, study.settings)
        for effect, design in designs
        for key, runs in distinct.items()
    }
    results = study.workers.map(holm_p_of_start, list(tasks.values()), "Testing other starts")
    by_case = dict(zip(tasks, results, strict=True))
    extended = {}
    for name in (DWELL, DYNAMICS):
        table = frames[name].reset_index(drop=True)
        is_planned = (table["k"] == k) & table.get("from_state", table["k"]).notna()
        table[list(_OVER_STARTS)] = np.nan
        for effect, _ in designs:
            # A start in which a state cannot be tested gives no evidence.
            p = np.nan_to_num([by_case[effect.name, key][name] for key in keys], nan=1)
            rows = is_planned & (table["effect"] == effect.name)
            table.loc[rows, list(_OVER_STARTS)] = np.quantile(p, list(_OVER_STARTS.values()), 0).T
        table.loc[table["p_holm"].isna(), list(_OVER_STARTS)] = np.nan
        extended[name] = table
    return extended


def holm_p_of_start(
    design: Design, sequences: list[Integers], k: int, trs: Floats, settings: Settings
) -> dict[str, Floats]:
    """Return p_holm of each state's dwell time, and of each transition."""
    dwell, _ = dwell_tests(design, episodes(sequences, trs), k, settings, in_full=False)
    dynamics = dynamics_tests(design, sequences, k, trs, shares=None).dropna(subset="from_state")
    return {DWELL: dwell["p_holm"].to_numpy(), DYNAMICS: dynamics["p_holm"].to_numpy()}


def _over_all_k(study: Study, designs: list[tuple[Effect, Design]], labels: Labels) -> pd.DataFrame:
    """Test occurrence for each effect; every k shares the rearrangements."""
    permutations = study.settings.of(StateOptions).maxt_permutations
    tasks = [(design, labels, permutations, study.settings.random_seed) for _, design in designs]
    results = study.workers.map(occurrence_tests, tasks, "Testing fractional occupancy")
    names = [effect.name for effect, _ in designs]
    return pd.concat(results, keys=names, names=["effect"]).reset_index()


def effect_at_k(
    design: Design,
    sequences: list[Integers],
    k: int,
    trs: Floats,
    shares: Floats | None,
    settings: Settings,
    is_interaction: bool = False,
) -> dict[str, pd.DataFrame]:
    """Make those tests of one effect that need only one k."""
    permutations = settings.of(StateOptions).maxt_permutations
    published = published_tests(design, sequences, k, permutations, settings.random_seed)
    dwell, survival = dwell_tests(
        design, episodes(sequences, trs), k, settings, in_full=not is_interaction
    )
    return {
        OCCURRENCE: published.reset_index(),
        DWELL: dwell,
        SURVIVAL: survival,
        DYNAMICS: dynamics_tests(design, sequences, k, trs, shares),
    }


def _untested(frames: dict[str, pd.DataFrame]) -> list[str]:
    notes = []
    for name, measure in _MEASURES.items():
        if name in frames and (failed := int(frames[name]["p"].isna().sum())):
            notes.append(
                f"States, {measure}: {counted(failed, 'test')} of {len(frames[name])} could not "
                "be made, for a state or a transition that too few people have; those rows are n/a."
            )
    return notes


def _motion(study: Study, labels: Labels) -> pd.DataFrame | None:
    """Test occurrence against motion, by (k, state), without the published max-T, which is slow."""
    try:
        design = Effect.of_numbers(study.runs[MOTION]).design(study.runs)
    except NotEstimableError:
        return None
    seed = study.settings.random_seed
    permutations = study.settings.of(StateOptions).maxt_permutations
    fits = {
        k: published_tests(design, sequences, k, permutations=0, seed=seed)
        for k, sequences in labels.items()
    }
    models = pd.concat(fits, names=["k"]).drop(columns="p_fwe_published")
    return occurrence_tests(design, labels, permutations, seed).join(models)


def dynamics_tests(
    design: Design, sequences: list[Integers], k: int, trs: Floats, shares: Floats | None
) -> pd.DataFrame:
    """Test the switching rate, the share of variance and each transition at one k."""
    probabilities, switching = transitions(sequences, k)
    known_shares = np.full(len(trs), np.nan) if shares is None else shares
    values = np.column_stack([switching / trs, known_shares, probabilities.reshape(len(trs), -1)])

    states = np.arange(1.0, k + 1)
    of_whole_runs = [np.nan, np.nan]
    names = {
        "measure": ["switching_rate", "variance_share", *["transition_probability"] * k**2],
        "from_state": np.append(of_whole_runs, np.repeat(states, k)),
        "to_state": np.append(of_whole_runs, np.tile(states, k)),
    }
    measures = Measures(values, pd.DataFrame(names))
    table = measures.test(design, Correction(("p_holm", "p_fdr"), within="measure"))
    return table.query("measure != 'variance_share'") if shares is None else table


def _timing_warning(effect: Effect, design: Design, trs: Floats) -> str | None:
    """Say so if unequal repetition times (s) could pass for the effect.

    A transition is a step of one volume, and slow sampling misses short visits to a state.
    """
    times = np.unique(trs[design.runs].round(3))
    if len(times) == 1 or "repetition_time" in effect.adjusted_for:
        return None
    return (
        f"Repetition times differ among the runs ({listing(f'{tr:g}' for tr in times)} s). "
        "Transition probabilities, switching rate and dwell time depend on that, so it can pass "
        "for an effect on them. Check with --adjust-for repetition_time."
    )
