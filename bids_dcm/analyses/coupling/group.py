"""Coupling for a study: the mean, and each effect on the whole brain, on blocks and on pairs."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.coupling import matrices
from bids_dcm.analyses.coupling.matrices import (
    CORRELATION,
    COUPLING,
    MATRICES,
    STEP,
    Quality,
    read_matrix,
)
from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.coupling.matrix import direct_coupling
from bids_dcm.derivatives.store import StepOutput, Store
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, listing
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.stats.edges import fisher_z, pair_table
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.effects import Design
from bids_dcm.study.measures import (
    Correction,
    Kinds,
    Measures,
    by_effect,
    has_unequal_lengths,
    on_all_runs,
)
from bids_dcm.study.study import Study

_STATS = (
    "effect measure level source target n n_pairs estimate se ci_low ci_high t f df cohens_d p "
    "p_fwe"
).split()
_DESCRIBED = {
    "measure": "coupling, or correlation, which is Pearson's r and is tested as Fisher's z",
    "level": "brain: all pairs together; block: the mean over two networks' pairs; or one pair",
    "t": "The estimate over its cluster-robust error; for brain, the root mean square over pairs",
    "f": "Wald's F; for brain, its mean over pairs",
    "p": "Two-sided p, not corrected; for brain, by permutation of the summed squared t",
    "p_fwe": "p by max-T permutation over the rows of one effect, measure and level",
}


class _Observed(NamedTuple):
    """The runs or segments of a ``study``, their ``fits``, and each measure's matrices."""

    study: Study
    fits: pd.DataFrame
    matrices_in: Callable[[str], Iterable[Floats]]


def analyse(name: str, everyone: Study) -> None:
    """Average both matrices, and test every effect on them."""
    study = everyone.having(STEP)
    if study.members:
        notes = missing_results(everyone, STEP)
        study.do(study.recipe(STEP, 1, notes), partial(_analyse, study, list(notes)))


def measures(name: str, everyone: Study) -> Kinds:
    """Return K and Fisher's z of every pair. Predictions are made from K."""
    runs = _whole_runs(everyone.having(STEP))
    kinds: Kinds = {}
    for measure in MATRICES:
        study, own, _ = _read(runs, measure, pair_table(list(runs.study.regions.index)))
        if study.members:
            own = replace(own, derived=measure != COUPLING)
            kinds |= on_all_runs({measure: own}, study, everyone)
    return kinds


def _analyse(study: Study, notes: list[str]) -> StepOutput:
    notes += study.band_warning(MATRICES[COUPLING])
    pairs = pair_table(list(study.regions.index))
    runs = _whole_runs(study)
    tested = _segments(study, notes) if study.segments else runs
    notes += _fit_notes(runs.fits)
    if tested is not runs:
        notes += _fit_notes(tested.fits)

    means = {}
    blocks = []
    tests = []
    for measure in MATRICES:
        own, measures, means[measure] = _read(runs, measure, pairs)
        if tested is not runs:
            own, measures, _ = _read(tested, measure, pairs)
        if not own.members:
            continue
        by_block = _block_means(study.regions["network"], measures, notes)
        if by_block.values.size:
            frames = [by_block.names.assign(measure=measure, mean=run) for run in by_block.values]
            blocks.append(own.long_table(frames))
        for effect, design in own.designs(notes, measure):
            rows = _tests(own, design, measures, by_block)
            tests.append(rows.assign(effect=effect.name, measure=measure))
        del measures  # before the next are read

    tables = {
        matrices.FITS: Table(tested.fits, "How each fit went."),
        matrices.AVERAGE: _average(study, means),
    }
    if blocks:
        tables[matrices.VALUES] = Table(
            pd.concat(blocks),
            "Every run's mean in each block of two networks.",
            columns={"measure": _DESCRIBED["measure"], "mean": "K, or Fisher's z"},
        )
    if tests:
        tables[matrices.STATS] = Table(
            pd.concat(tests)[_STATS].astype({"source": object, "target": object}),
            "Effects on coupling and on correlation. For brain, estimate is the root mean square.",
            columns=_DESCRIBED,
        )
        tables |= _checks(tested, notes)
    return StepOutput(tables, notes)


def _whole_runs(study: Study) -> _Observed:
    sidecars = (store.sidecar(MATRICES[COUPLING]) for store in study.stores)
    qualities = [Quality(*(about[key] for key in Quality._fields)) for about in sidecars]

    def matrices_in(measure: str) -> Iterable[Floats]:
        read = partial(read_matrix, measure=measure, regions=study.regions.index)
        return study.workers.each(read, zip(study.stores))

    return _Observed(study, _fits(study, qualities), matrices_in)


def _segments(study: Study, notes: list[str]) -> _Observed:
    """Fit each condition of each run, with the rest of the run as a gap."""
    segments = study.by_condition()
    regions = study.regions.index
    tasks = [(*own, regions) for own in zip(segments.stores, segments.volumes, strict=True)]
    results = study.workers.map(fit_segment, tasks, "Coupling by condition")
    is_fitted = np.array([not isinstance(result, str) for result in results], dtype=bool)
    if not is_fitted.all():
        reason = next(result for result in results if isinstance(result, str))
        left_out = listing(segments.runs.index[~is_fitted], 4)
        notes.append(f"Coupling by condition leaves out {left_out}. For the first: {reason}")
    fitted = [result for result in results if not isinstance(result, str)]
    segments = segments.only(is_fitted)
    fits = _fits(segments, [quality for quality, _ in fitted])
    return _Observed(segments, fits, lambda measure: (own[measure].to_numpy() for _, own in fitted))


def fit_segment(
    store: Store, volumes: Booleans, regions: pd.Index
) -> tuple[Quality, dict[str, pd.DataFrame]] | str:
    """Return one condition's fit and each measure's matrix, or the reason why there is no fit."""
    # Only a fit needs PyTorch, which is slow to import.
    from bids_dcm.analyses.coupling.participant import matrices_of, quality_of
    from bids_dcm.dcm.coupling.fit import fit_recording
    from bids_dcm.study.spectral import recording_of

    run = CleanRun(store)
    series = run.series.reindex(columns=regions)
    series.loc[~volumes] = np.nan
    try:
        recording = recording_of(run, tuple(store.sidecar(MATRICES[COUPLING])["FitBand"]), series)
        fit = fit_recording(recording)
    except InputError as error:
        return str(error)
    return quality_of(recording, fit), matrices_of(recording, series, fit)


def _upper(matrix: Floats) -> Floats:
    return matrix[np.triu_indices(len(matrix), k=1)]


def _fits(study: Study, qualities: list[Quality]) -> pd.DataFrame:
    columns = {"noise_share": float, "converged": bool, "collapsed": bool, "kept_duration": float}
    fits = pd.DataFrame(map(tuple, qualities), columns=list(columns)).astype(columns)
    return study.identified(fits, np.arange(len(fits)))


def _fit_notes(fits: pd.DataFrame) -> list[str]:
    notes = []
    if len(collapsed := fits.loc[fits["collapsed"], "scan"]):
        notes.append(
            f"The coupling fit collapsed in {len(collapsed)} of {len(fits)} runs, which are left "
            f"out of coupling's mean and tests, but not of Pearson's: {listing(collapsed, 30)}."
        )
    if len(unfinished := fits.loc[~fits["converged"], "scan"]):
        notes.append(f"The coupling fit did not converge for {listing(unfinished, 30)}.")
    return notes


def _read(observed: _Observed, measure: str, pairs: pd.DataFrame) -> tuple[Study, Measures, Floats]:
    """Return the runs that count for a measure, their (runs, pairs), and the mean matrix.

    All are on the scale of the tests. In the mean, a person's runs share one weight.
    """
    counts = ~observed.fits["collapsed"].to_numpy() | (measure != COUPLING)
    study = observed.study.only(counts)
    people = study.runs["participant_id"]
    shares = 1 / people.map(people.value_counts()).to_numpy(float)
    values = np.empty((len(people), len(pairs)))
    size = len(observed.study.regions)
    total = np.zeros((size, size))
    weight = np.zeros((size, size))
    for row, matrix in enumerate(compress(observed.matrices_in(measure), counts)):
        matrix = fisher_z(matrix) if measure == CORRELATION else matrix
        values[row] = _upper(matrix)
        total += shares[row] * np.nan_to_num(matrix)
        weight += shares[row] * np.isfinite(matrix)
    return study, Measures(values, pairs), total / np.where(weight, weight, np.nan)


def _average(study: Study, means: dict[str, Floats]) -> Table:
    table = pair_table(
        list(study.regions.index),
        coupling=means[COUPLING],
        direct=direct_coupling(means[COUPLING]),
        correlation=np.tanh(means[CORRELATION]),
    )
    return Table(table, "The means over people. Correlations were averaged as Fisher's z.")


def _block_means(network_of: pd.Series, measures: Measures, notes: list[str]) -> Measures:
    """Average the pairs that every run has, within each two networks.

    A single network has no blocks: K's overall mean depends on a run's length.
    """
    is_whole = np.isfinite(measures.values).all(axis=0)
    if not is_whole.all():
        notes.append(
            f"Whole-brain connectivity: some runs lack {counted(int((~is_whole).sum()), 'pair')} "
            f"of {is_whole.size:,}. Those are tested in the people who have them, but take no "
            "part in the permutation tests."
        )
    numbers, networks = pd.factorize(network_of)
    if len(networks) > 1 and (n_without := int((numbers < 0).sum())):
        notes.append(f"{counted(n_without, 'region')} without a network take no part in blocks.")
    first, second = np.sort(numbers[np.array(np.triu_indices(len(numbers), k=1))], axis=0)
    used = np.flatnonzero(is_whole & (first >= 0) & (len(networks) > 1))
    blocks = pd.Series(used).groupby([first[used], second[used]])
    names = [(networks[one], networks[other], len(own)) for (one, other), own in blocks]
    means = [measures.values[:, own].mean(axis=1) for _, own in blocks]
    frame = pd.DataFrame(names, columns=["source", "target", "n_pairs"])
    return Measures(np.array(means).T, frame)


def _tests(study: Study, design: Design, pairs: Measures, blocks: Measures) -> pd.DataFrame:
    """Test one effect on one measure, at the three levels."""
    correction = Correction.max_t(study.settings)
    by_pair, p = pairs.test_whole(design, correction, study.workers)
    counted_pairs = by_pair.dropna(subset="p_fwe")
    brain = {
        "n": design.test.n_people,
        "n_pairs": len(counted_pairs),
        **(counted_pairs[["estimate", "t"]] ** 2).mean() ** 0.5,
        "f": counted_pairs["f"].mean(),
        "p": p,
        "p_fwe": p,
    }
    levels = {"brain": pd.DataFrame([brain])}
    if blocks.values.size:
        levels["block"] = blocks.test(design, correction)
    levels["pair"] = by_pair.assign(n_pairs=1)
    return pd.concat(levels, names=["level"]).reset_index(level=0)


def _checks(observed: _Observed, notes: list[str]) -> dict[str, Table]:
    """Test whether noise or the runs' lengths differ too, since either changes coupling."""
    names = pd.DataFrame({"measure": ["noise_share", "kept_duration"]})
    measures = Measures(observed.fits[names["measure"]].to_numpy(), names)
    tests = {}
    for effect, design in observed.study.designs([]):
        tests[effect.name] = measures.test(design, Correction(()))
        noise, _ = tests[effect.name].itertuples()
        if noise.p < ALPHA:
            notes.append(
                f"Coupling's noise share differs with {effect.name} (p = {noise.p:.2g}). A change "
                "in noise alone changes coupling and correlation. Check motion and denoising."
            )
        if has_unequal_lengths(design, measures.values[:, 1]):
            seconds = measures.values[design.runs, 1]
            notes.append(
                f"The usable length differs with {effect.name} ({seconds.min():.0f} to "
                f"{seconds.max():.0f} s), which can pass for a change in coupling, above all in a "
                "small group. See whether a finding holds with all cut to one length."
            )
    if not tests:
        return {}
    return {matrices.CHECKS: Table(by_effect(tests), "Effects on the noise share and on length.")}
