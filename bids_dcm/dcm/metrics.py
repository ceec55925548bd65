"""The six measures of spectral fit of Chin (2025)."""

import numpy as np

from bids_dcm.arrays import Floats


def fit_metrics(predicted: Floats, observed: Floats) -> dict[str, Floats]:
    """Compare spectra of shape (regions, frequencies); each metric has shape (regions,)."""
    squared_error = (predicted - observed) ** 2
    nmse = squared_error.sum(axis=1) / (observed**2).sum(axis=1)
    centred = [x - x.mean(axis=1, keepdims=True) for x in (predicted, observed)]
    return {
        "mse": squared_error.mean(axis=1),
        "nmse": nmse,
        "relative_error": np.sqrt(nmse),
        "explained_variance": 1 - (observed - predicted).var(axis=1) / observed.var(axis=1),
        "pearson_r": _cosine(*centred),
        "coherence": _cosine(predicted, observed) ** 2,
    }


def at_level_of(observed: Floats, predicted: Floats) -> Floats:
    """Scale each predicted spectrum to the observed power in the band.

    Welch's segments weigh a run unevenly and drop its end, so their total power differs from the
    run's by chance. A flat spectrum is scored at Welch's own level; so must its rivals be.
    """
    return predicted * observed.mean(axis=1, keepdims=True) / predicted.mean(axis=1, keepdims=True)


def _cosine(first: Floats, second: Floats) -> Floats:
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return (first * second).sum(axis=1) / np.where(norms > 0, norms, np.nan)
