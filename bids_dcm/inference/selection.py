"""Random-effects selection between models (Stephan et al. 2009; Rigoux et al. 2014).

Each person's data come from one model, drawn with frequencies that have a flat Dirichlet prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, special

from bids_dcm.arrays import Floats

_TOLERANCE = 1e-9  # people
_MOST_ITERATIONS = 100_000
_TAIL = 1e-12


@dataclass(frozen=True)
class Frequencies:
    """The posterior over how frequent each model is.

    Attributes
    ----------
    counts
        (models,): the Dirichlet's parameters, α.
    attributions
        (people, models): the probability that each person's data come from each model.
    omnibus_risk
        The probability that all models are equally frequent.
    """

    counts: Floats
    attributions: Floats
    omnibus_risk: float

    @property
    def expected(self) -> Floats:
        """Each model's expected frequency."""
        return self.counts / self.counts.sum()

    @property
    def exceedance(self) -> Floats:
        """The probability that each model is the most frequent, given that they differ."""
        return np.array([_exceedance(self.counts, model) for model in range(len(self.counts))])

    @property
    def protected_exceedance(self) -> Floats:
        """The same, allowing for the risk that they do not differ."""
        return (1 - self.omnibus_risk) * self.exceedance + self.omnibus_risk / len(self.counts)


def select_models(log_evidence: Floats) -> Frequencies:
    """Estimate the models' frequencies from (people, models), in nats."""
    relative = log_evidence - log_evidence.max(axis=1, keepdims=True)
    n_models = relative.shape[1]
    counts = np.ones(n_models)
    for _ in range(_MOST_ITERATIONS):
        attributions = special.softmax(relative + special.digamma(counts), axis=1)
        earlier = counts
        counts = 1 + attributions.sum(axis=0)
        if np.abs(counts - earlier).max() < _TOLERANCE:
            break

    fit_and_entropy = (attributions * relative + special.entr(attributions)).sum()
    log_beta = special.gammaln(counts).sum() - special.gammaln(counts.sum())
    if_different = fit_and_entropy + log_beta + special.gammaln(n_models)
    if_equal = special.logsumexp(relative, b=1 / n_models, axis=1).sum()
    return Frequencies(counts, attributions, float(special.expit(if_equal - if_different)))


def _exceedance(counts: Floats, model: int) -> float:
    """Return the chance that a model's gamma variate is the largest; scaled, they are Dirichlet."""
    own = counts[model]
    others = np.delete(counts, model)

    def density_as_largest(x: float) -> float:
        log_density = special.xlogy(own - 1, x) - x - special.gammaln(own)
        return np.exp(log_density) * special.gammainc(others, x).prod()

    low, high = special.gammaincinv(own, [_TAIL, 1 - _TAIL])
    probability, _ = integrate.quad(density_as_largest, low, high)
    return min(probability, 1.0)
