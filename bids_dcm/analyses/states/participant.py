"""A run's leading eigenvectors, and their assignment to given states."""

from functools import partial

import pandas as pd

from bids_dcm.analyses.states.centroids import Centroids, read_centroids
from bids_dcm.analyses.states.tables import EIGENVECTORS, STATES, states_table
from bids_dcm.arrays import Band
from bids_dcm.derivatives.store import Recipe, Result
from bids_dcm.derivatives.tables import Table
from bids_dcm.files.disk import file_digest
from bids_dcm.settings import Settings
from bids_dcm.states.eigenvectors import phase_coherence
from bids_dcm.states.sequences import assign_states
from bids_dcm.study.cleaned import CleanRun, Step
from bids_dcm.workflows.timeseries import STEP


def steps(name: str, settings: Settings) -> list[Step]:
    """The eigenvectors, and with ``--states`` the sequence of states."""
    chosen = [
        Step(
            Recipe(name, settings.pick("phase_band"), after=STEP),
            partial(_eigenvectors, settings.phase_band),
        )
    ]
    if settings.states is not None:
        given = read_centroids(settings.states)
        recipe = Recipe(
            "states", settings.pick("phase_band", "clustering"), file_digest(settings.states), STEP
        )
        chosen.append(Step(recipe, partial(_states, given, settings)))
    return chosen


def eigenvectors_of(
    run: CleanRun, band: Band, regions: list[str] | None = None
) -> tuple[pd.DataFrame, float]:
    """Return the eigenvectors among some regions or all, and their mean share of variance."""
    series = run.series if regions is None else run.series[regions]
    vectors, share = phase_coherence(
        series.to_numpy(), run.tr, None if run.lacks_all_beyond(band) else band, run.device
    )
    return pd.DataFrame(vectors, columns=series.columns), share


def _eigenvectors(band: Band, run: CleanRun) -> Result:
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
    return Result({EIGENVECTORS: Table(vectors, description, metadata, "The region's element.")})


def _states(given: Centroids, settings: Settings, run: CleanRun) -> Result:
    notes: list[str] = []
    by_k = given.on_regions(list(run.series.dropna(axis=1, how="all").columns), notes)
    vectors = eigenvectors_of(run, settings.phase_band, list(next(iter(by_k.values())).columns))[
        0
    ].to_numpy()
    method = given.method or settings.clustering
    labels = {
        k: assign_states(vectors, centroids.to_numpy(), method) for k, centroids in by_k.items()
    }
    return Result({STATES: states_table(labels, given.path.name, run.tr)}, notes)
