"""A mixture of Watson distributions, of which diametrical clustering is the hard limit.

A component has density exp(κ (μ·v)²) / M(½, p/2, κ) relative to the uniform one on the sphere,
where M is Kummer's function (Sra and Karp 2013).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.compiled import compiled
from bids_dcm.states.clustering import replicate
from bids_dcm.states.sequences import unit_rows

_TOLERANCE = 1e-4  # nats a volume
_MAX_ITERATIONS = 200
_FOLD_REPLICATES = 3


@dataclass(frozen=True)
class WatsonMixture:
    """Axes μ, (k, regions), concentrations κ and weights, each (k,)."""

    axes: Floats
    concentrations: Floats
    weights: Floats

    def posterior(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Return each unit vector's probability of each state, and its log density."""
        shares, density = self._posterior(self.axes @ vectors.T)
        return shares.T, density

    @cached_property
    def _offsets(self) -> Floats:
        """(k,): the log of each weight, over its component's normalising constant."""
        return np.log(self.weights) - log_kummer(0.5, self.axes.shape[1] / 2, self.concentrations)

    def _posterior(self, cosines: Floats) -> tuple[Floats, Floats]:
        """Return probabilities, (k, volumes), and log densities, in the precision of μ·v."""
        joint = cosines**2  # becomes the log of weight × density
        joint *= self.concentrations.astype(cosines.dtype)[:, None]
        joint += self._offsets.astype(cosines.dtype)[:, None]
        largest = joint.max(axis=0)
        joint -= largest
        shares = np.exp(np.maximum(joint, -60, out=joint), out=joint)
        total = shares.sum(axis=0)
        shares /= total
        return shares, largest + np.log(total)


@compiled
def log_kummer(a: float, c: float, x: Floats) -> Floats:
    """Return ln M(a, c, x) for x ≥ 0, by its series, which is rescaled before it can overflow."""
    logs = np.zeros(len(x))
    for place, value in enumerate(x):
        term = 1.0
        total = 1.0
        for n in range(int(value + 10 * np.sqrt(value) + 30)):
            term *= (a + n) * value / ((c + n) * (n + 1))
            total += term
            if total > 1e200:
                logs[place] += np.log(total)
                term /= total
                total = 1.0
        logs[place] += np.log(total)
    return logs


def concentration(mean_square: Floats, n_regions: int) -> Floats:
    """Solve E[(μ·v)²] = ``mean_square`` for κ, by Newton steps from Sra and Karp's bound."""
    # The symbols are theirs: g(κ) = M′(a, c, κ) / M(a, c, κ) is the expectation, and r its target.
    a = 0.5
    c = n_regions / 2
    r = np.clip(mean_square, a / c + 1e-4, 0.99)
    root = np.sqrt(1 + 4 * (c + 1) * r * (1 - r) / (a * (c - a)))
    kappa = (r * c - a) / (2 * r * (1 - r)) * (1 + root)
    for _ in range(3):
        g = a / c * np.exp(log_kummer(a + 1, c + 1, kappa) - log_kummer(a, c, kappa))
        slope = (1 - c / kappa) * g + a / kappa - g**2
        kappa = np.maximum(kappa - (g - r) / slope, kappa / 2)
    return kappa


def fit_watson(vectors: Floats, centroids: Floats) -> WatsonMixture:
    """Fit unit ``vectors`` by expectation-maximisation, from their assignment to ``centroids``.

    The passes over the volumes are in single precision, whose error is far below the tolerance.
    """
    vectors = vectors.astype(np.float32)
    by_region = np.ascontiguousarray(vectors.T)
    axes = unit_rows(centroids).astype(np.float32)
    cosines = axes @ by_region  # (k, volumes), as are the shares
    is_nearest = np.abs(cosines).argmax(axis=0) == np.arange(len(axes))[:, None]
    shares: Floats = is_nearest + np.float32(1e-12)
    previous = -np.inf
    for _ in range(_MAX_ITERATIONS):
        # In double precision, since the squares of a vanishing component's sums would underflow.
        axes = unit_rows(((shares * cosines) @ vectors).astype(float))
        cosines = axes.astype(np.float32) @ by_region
        counts = shares.sum(axis=1).astype(float)
        mean_square = (shares * cosines**2).sum(axis=1) / counts
        kappa = concentration(mean_square, n_regions=axes.shape[1])
        mixture = WatsonMixture(axes, kappa, weights=counts / counts.sum())
        shares, density = mixture._posterior(cosines)
        mean_density = density.mean(dtype=float)
        if mean_density - previous < _TOLERANCE:
            break
        previous = mean_density
    return mixture


def draw_folds(n_people: int, folds: int, seed: int) -> Integers:
    """Return each person's fold, from 0."""
    return np.random.default_rng(seed).permutation(n_people) % folds


def fit_without(vectors: Floats, held: Booleans, k: int, seed: int) -> WatsonMixture:
    """Fit a mixture to the vectors that are not ``held`` out, from a clustering of their own."""
    others = vectors[~held]
    candidates, scores = replicate(others, k, _FOLD_REPLICATES, seed, "diametrical", screened=True)
    return fit_watson(others, candidates[scores.argmax()])
