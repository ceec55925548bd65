"""Which way round a matrix of series is, when no header says so."""

from pathlib import Path

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError

ROWS = "rows"
COLUMNS = "columns"

# Neighbouring regions are alike too, so time must be smooth, and clearly the smoother.
_LEAST_AUTOCORRELATION = 0.4
_LEAST_MARGIN = 0.25
_LEAST_STEP_RATIO = 10  # of squared steps


def regions_in(values: Floats, n_regions: int | None, path: Path) -> tuple[str, str]:
    """Return whether regions are in ``ROWS`` or ``COLUMNS``, and how that is known.

    The expected number of regions decides, or else smoothness. If they disagree, neither does.
    """
    n_rows, n_columns = values.shape
    if 1 in values.shape:
        return (COLUMNS if n_columns == 1 else ROWS), "there is one series"
    by_size = None
    if n_rows != n_columns and n_regions in values.shape:
        by_size = ROWS if n_rows == n_regions else COLUMNS
    by_smoothness = _by_smoothness(values)
    if by_size and by_smoothness in (by_size, None):
        return by_size, "that is the number of regions expected"
    if by_smoothness and not by_size:
        return by_smoothness, "the series are smooth in time that way"
    doubt = "neither their number nor their smoothness tells which are regions"
    if by_size:
        doubt = (
            f"{n_regions} regions are expected, but the {by_size} follow each other like volumes"
        )
    raise InputError(
        f"{path} has {n_rows} rows and {n_columns} columns, and {doubt}. Give --regions-in rows "
        "or --regions-in columns."
    )


def _by_smoothness(values: Floats) -> str | None:
    """Return where the regions are if one direction is clearly time, and otherwise None."""
    finite = np.isfinite(values)
    values = values[finite.any(axis=1)][:, finite.any(axis=0)]
    if min(values.shape) < 2:
        return None
    masked = np.ma.masked_invalid(values)
    # Series that keep their baselines step far more between regions than between volumes.
    step_down = _typical_squared_step(masked)
    step_across = _typical_squared_step(masked.T)
    if step_across > _LEAST_STEP_RATIO * step_down > 0:
        return COLUMNS
    if step_down > _LEAST_STEP_RATIO * step_across > 0:
        return ROWS
    # Without the baselines and the global signal, whichever way they run.
    centred = masked - masked.mean(axis=0)
    centred = (centred - centred.mean(axis=1, keepdims=True)).filled(0)
    down = _autocorrelation(centred)
    across = _autocorrelation(centred.T)
    if max(down, across) < _LEAST_AUTOCORRELATION or abs(down - across) < _LEAST_MARGIN:
        return None
    return COLUMNS if down > across else ROWS


def _typical_squared_step(values: np.ma.MaskedArray) -> float:
    """The median square of the step from a row to the next, which an empty region cannot sway."""
    steps = (values[1:] - values[:-1]).compressed()
    return float(np.median(steps**2)) if steps.size else 0.0


def _autocorrelation(centred: Floats) -> float:
    """The correlation of each row with the next, pooled over columns."""
    power = np.sum(centred**2)
    return float(np.sum(centred[1:] * centred[:-1]) / power) if power else 0.0
