"""Parametric empirical Bayes over runs, with a random effect for each person (Friston et al. 2016).

Run j of person i has θ = Σ design[j, r] β_r + b_i + e_j. The covariances of b and e are the first
level's prior covariance times exp(−γ) / 16, each with its own γ ~ N(0, 1/16). Given γ all is
Gaussian, so β, b and e are integrated out exactly and only γ is searched.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from bids_dcm.arrays import Floats, Integers
from bids_dcm.inference.reduction import Evidence, Gaussian

_SPREAD, _GAMMA_PRECISION = 1 / 16, 16


@dataclass(frozen=True)
class Hierarchy:
    """``runs`` holds each run's likelihood, and N(0, ``prior_sd``²) is the first level's prior."""

    runs: Evidence
    prior_sd: Floats
    design: Floats  # (runs, columns)
    people: Integers  # (runs,), from 0

    @cached_property
    def beta_sd(self) -> Floats:
        """(columns, parameters): the prior SDs of β, in proportion to 1 / each column's size."""
        return np.outer(np.mean(self.design**2, axis=0) ** -0.5, self.prior_sd)

    def given(self, gamma: Floats) -> tuple[float, Gaussian]:
        """At γ, (runs[, people]), return the log joint and the posterior of β, by column."""
        variances = _SPREAD * np.outer(np.exp(-gamma), self.prior_sd**2)
        quadratic, linear, constant = self.runs.blurred(np.diag(variances[0]))
        size = self.beta_sd.size
        pairs = np.einsum("jr,js->jrs", self.design, self.design)
        total = np.tensordot(pairs, quadratic, (0, 0)).transpose(0, 2, 1, 3).reshape(size, size)
        slope, offset = (self.design.T @ linear).ravel(), constant.sum()
        for person in np.unique(self.people) if len(gamma) > 1 else ():
            own = self.people == person
            precision = quadratic[own].sum(axis=0) + np.diag(1 / variances[1])
            shared = np.tensordot(self.design[own].T, quadratic[own], 1).reshape(size, -1)
            pull = linear[own].sum(axis=0)
            solved = np.linalg.solve(precision, np.column_stack([shared.T, pull]))
            total, slope = total - shared @ solved[:, :-1], slope - shared @ solved[:, -1]
            offset += (pull @ solved[:, -1] - np.linalg.slogdet(precision * variances[1])[1]) / 2
        value, beta = Evidence(total, slope, offset).under(
            Gaussian(np.zeros(size), np.diag(self.beta_sd.ravel() ** 2))
        )
        return value - _GAMMA_PRECISION / 2 * float(gamma @ gamma), beta

    def fit(self) -> tuple[Floats, Gaussian]:
        """Return γ at its peak, and the posterior of β. People count only if they have repeats."""
        start = np.zeros(1 + (len(set(self.people)) < len(self.people)))
        found = optimize.minimize(
            lambda gamma: -self.given(gamma)[0] / len(self.prior_sd),
            start,
            bounds=[(-10, 10)] * len(start),
            options={"eps": 1e-5, "ftol": 1e-7},
        )
        return found.x, self.given(found.x)[1]
