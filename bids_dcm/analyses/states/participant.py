"""A run's leading eigenvectors, and their assignment to given states."""

from functools import partial
from typing import NamedTuple

import pandas as pd

from bids_dcm.analyses.states.centroids import Centroids, read_centroids
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.tables import EIGENVECTORS, STATES, states_table
from bids_dcm.arrays import Band
from bids_dcm.derivatives.store import SERIES_STEP, Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.files.disk import file_digest
from bids_dcm.settings import Settings
from bids_dcm.states.eigenvectors import phase_coherence
from bids_dcm.states.sequences import assign_states
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.steps import Step


class Eigenvectors(NamedTuple):
    """``vectors`` is (volumes, regions); they hold a mean ``share`` of phase coherence."""

    vectors: pd.DataFrame
    share: float


def steps(name: str, settings: Settings) -> list[Step[CleanRun]]:
    """Return the step for the eigenvectors and, with ``--states``, that for their sequence."""
    options = settings.of(StateOptions)
    recipe = Recipe(step=name, version=1, settings=options.pick("phase_band"), after=SERIES_STEP)
    eigenvectors = Step(recipe, partial(_eigenvectors, options.phase_band), device=settings.device)
    if options.states is None:
        return [eigenvectors]

    given = read_centroids(options.states)
    recipe = Recipe(
        step="states",
        version=1,
        settings=options.pick("phase_band", "clustering"),
        inputs=file_digest(options.states),
        after=SERIES_STEP,
    )
    return [eigenvectors, Step(recipe, partial(_states, given, options), device=settings.device)]


def eigenvectors_of(run: CleanRun, band: Band, regions: list[str] | None = None) -> Eigenvectors:
    """Compute the eigenvectors among some regions, or all."""
    series = run.series if regions is None else run.series[regions]
    still_to_filter = None if run.lacks_all_beyond(band) else band
    vectors, share = phase_coherence(series.to_numpy(), run.tr, still_to_filter, run.device)
    return Eigenvectors(pd.DataFrame(vectors, columns=series.columns), share)


def _eigenvectors(band: Band, run: CleanRun) -> StepOutput:
    vectors, share = eigenvectors_of(run, band)
    upstream = run.passband if run.lacks_all_beyond(band) else None
    metadata = {
        "PhaseBand": upstream.edges(run.tr) if upstream else band,
        "FilteredHere": upstream is None,
        "VarianceShare": share,
        "RepetitionTime": run.tr,
    }
    description = (
        "The leading eigenvector of phase coherence, a row for each volume. Its sign has no "
        "meaning."
    )
    table = Table(vectors, description, metadata, wide="The region's element.")
    return StepOutput({EIGENVECTORS: table})


def _states(given: Centroids, options: StateOptions, run: CleanRun) -> StepOutput:
    notes: list[str] = []
    usable = list(run.series.dropna(axis=1, how="all").columns)
    by_k = given.on_regions(usable, notes)
    regions = list(by_k[min(by_k)].columns)
    vectors = eigenvectors_of(run, options.phase_band, regions).vectors.to_numpy()
    method = given.method or options.clustering
    labels = {k: assign_states(vectors, states.to_numpy(), method) for k, states in by_k.items()}
    return StepOutput({STATES: states_table(labels, given.path.name, run.tr)}, notes)
