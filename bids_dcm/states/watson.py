"""A mixture of Watson distributions, of which diametrical clustering is the hard limit.

A component has density exp(κ (μ·v)²) / M(½, p/2, κ) relative to the uniform one on the sphere,
where M is Kummer's function (Sra and Karp 2013).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_dcm.arrays import Floats, Integers
from bids_dcm.states.clustering import replicate
from bids_dcm.states.sequences import assign_states, unit_rows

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
        return self._posterior(vectors @ self.axes.T)

    def _posterior(self, cosines: Floats) -> tuple[Floats, Floats]:
        """Return the same as ``posterior``, from the cosines μ·v, (volumes, k)."""
        n_regions = self.axes.shape[1]
        offsets = np.log(self.weights) - log_kummer(0.5, n_regions / 2, self.concentrations)
        joint = cosines**2 * self.concentrations + offsets  # log of weight × density
        largest = joint.max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(joint - largest, -60))
        total = shares.sum(axis=1, keepdims=True)
        return shares / total, (largest + np.log(total))[:, 0]


def log_kummer(a: float, c: float, x: Floats) -> Floats:
    """Return ln M(a, c, x) for x ≥ 0, by summing its series in the log, which cannot overflow."""
    n_terms = int(x.max() + 10 * np.sqrt(x.max()) + 30)
    n = np.arange(n_terms)[:, None]
    # The series starts at 1, and each term is the last times (a + n) x / ((c + n)(n + 1)).
    log_ratios = np.log((a + n) / ((c + n) * (n + 1))) + np.log(np.maximum(x, 1e-300))
    log_terms = log_ratios.cumsum(axis=0)
    return np.logaddexp(0, special.logsumexp(log_terms, axis=0))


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
    """Fit unit ``vectors`` by expectation-maximisation, from their assignment to ``centroids``."""
    axes = unit_rows(centroids)
    previous = -np.inf
    shares: Floats = np.eye(len(axes))[assign_states(vectors, axes) - 1] + 1e-12
    cosines = vectors @ axes.T
    for _ in range(_MAX_ITERATIONS):
        axes = unit_rows((shares * cosines).T @ vectors)
        cosines = vectors @ axes.T
        counts = shares.sum(axis=0)
        mean_square = np.einsum("vk,vk,vk->k", shares, cosines, cosines) / counts
        kappa = concentration(mean_square, n_regions=axes.shape[1])
        mixture = WatsonMixture(axes, kappa, weights=counts / counts.sum())
        shares, density = mixture._posterior(cosines)
        if density.mean() - previous < _TOLERANCE:
            break
        previous = density.mean()
    return mixture


def held_out_density(vectors: Floats, people: Integers, k: int, folds: int, seed: int) -> Floats:
    """Return each person's mean log density under a mixture that was fitted without them."""
    fold_of = np.random.default_rng(seed).permutation(people.max() + 1) % folds
    density = np.zeros(len(vectors))
    for fold in np.unique(fold_of):
        held = fold_of[people] == fold
        candidates, scores = replicate(vectors[~held], k, _FOLD_REPLICATES, seed, "diametrical")
        mixture = fit_watson(vectors[~held], candidates[scores.argmax()].astype(float))
        _, density[held] = mixture.posterior(vectors[held])
    return np.bincount(people, weights=density) / np.bincount(people)
