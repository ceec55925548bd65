"""How much of the data a fitted model accounts for."""

import numpy as np


def explained_variance(observed: np.ndarray, fitted: np.ndarray) -> float:
    """Return the share of the sum of squares, about 0, that the fit explains; may be complex."""
    residual = np.sum(np.abs(observed - fitted) ** 2)
    total = np.sum(np.abs(observed) ** 2)
    return float(1 - residual / total)
