"""The series that a task model is fitted to, and the confounds that go with them."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from bids_dcm.arrays import Band, Booleans, Floats
from bids_dcm.derivatives.store import SERIES_STEP
from bids_dcm.inputs.nodes import Nodes
from bids_dcm.signal.cleaning import nuisance_basis
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.nodes import NodeSeries, node_series

_MOSTLY = 0.75  # a detected edge is rounded, so drift cosines may end a little short of it
_DUPLICATE = 1e-4  # a table's cosines equal ours only to its digits


def as_for_spm(run: CleanRun, nodes: Nodes, notes: list[str]) -> tuple[NodeSeries, Floats | None]:
    """Return the uncleaned series with NaN where censored, and exactly the strategy's columns."""
    data = node_series(run, nodes, asked_for=True, cleaned=False)
    series = data.series.copy()
    series.loc[~_kept(run)] = np.nan
    if band := filtered_to(run):
        notes.append(
            f"The input is filtered to {_in_hertz(band)}, and --task-model spm does not filter its "
            "prediction. Give unfiltered series, or use another model."
        )
    return replace(data, series=series), run.regressors


def as_cleaned(run: CleanRun, nodes: Nodes, notes: list[str]) -> tuple[NodeSeries, Floats]:
    """Return the cleaned series, and orthonormal columns that span all that they have lost."""
    kept = _kept(run)
    columns: list[Floats] = [np.ones((len(kept), 1))]
    if run.store.status()[SERIES_STEP]["Settings"]["denoise_strategy"] != "none":
        columns.append(nuisance_basis(kept, run.regressors))
    elif run.regressors is not None:  # they came with the series, and include no trend
        columns.append(run.regressors)
    if band := filtered_to(run):
        columns.append(stop_band(kept, run.tr, band))
        notes.append(
            f"The input is filtered to {_in_hertz(band)}, so task DCM fits only that band. "
            "Unfiltered series tell more, above all of brief events."
        )
    elif run.passband is None:
        notes.append(
            "The run is too short or broken to detect a filter, so task DCM assumes none. State "
            "it with --input-passband."
        )
    lost = np.hstack(columns)[kept]
    lost = lost[:, lost.any(axis=0)]
    spanned = linalg.orth(lost / np.linalg.norm(lost, axis=0), rcond=_DUPLICATE)
    confounds = np.zeros((len(kept), spanned.shape[1]))
    confounds[kept] = spanned
    return node_series(run, nodes, asked_for=True), confounds


def filtered_to(run: CleanRun) -> Band | None:
    """Return the edges (Hz) of the input's filter, unless the regressors stand for it already."""
    if run.passband is None:
        return None
    band = run.passband.edges(run.tr)
    if band == (0, 0.5 / run.tr):
        return None
    if run.passband.high is None and run.regressors is not None:
        kept = _kept(run)
        lost = stop_band(kept, run.tr, band)[kept]
        spanned = nuisance_basis(kept, run.regressors)[kept].T @ lost
        if np.sum(spanned**2) > _MOSTLY * np.sum(lost**2):
            return None
    return band


def stop_band(kept: Booleans, tr: float, band: Band) -> Floats:
    """Return (volumes, columns) that span what a filter to ``band`` (Hz) removes.

    As confounds they take it from the prediction too, and from the degrees of freedom.
    """
    low, high = band
    n_volumes = len(kept)
    frequencies = np.arange(n_volumes) / (2 * n_volumes * tr)
    cosines = np.cos(2 * np.pi * np.outer((np.arange(n_volumes) + 0.5) * tr, frequencies))
    # With gaps, the fast cosines themselves would span much of the band too.
    too_fast = linalg.null_space(cosines[kept][:, frequencies <= high].T)
    padded = np.zeros((n_volumes, too_fast.shape[1]))
    padded[kept] = too_fast
    return np.hstack([cosines[:, frequencies < low], padded])


def _kept(run: CleanRun) -> Booleans:
    return ~run.volumes["censored"].to_numpy(bool)


def _in_hertz(band: Band) -> str:
    low, high = band
    return f"{low:.3g}-{high:.3g} Hz"
