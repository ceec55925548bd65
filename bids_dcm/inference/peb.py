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

_SPREAD = 1 / 16  # a random effect's variance at γ = 0, as a share of the prior's
_GAMMA_PRECISION = 16


@dataclass(frozen=True)
class Hierarchy:
    """A group's runs and design. β is flat: all the parameters of one column, then the next."""

    runs: Evidence  # each run's likelihood of θ, with a leading axis of runs
    prior_sd: Floats  # (parameters,): the first level's prior is N(0, prior_sd²)
    design: Floats  # (runs, columns)
    people: Integers  # (runs,), from 0

    @cached_property
    def beta_sd(self) -> Floats:
        """(columns, parameters): the prior SDs of β, in proportion to 1 / each column's size."""
        return np.outer(np.mean(self.design**2, axis=0) ** -0.5, self.prior_sd)

    def given(self, gamma: Floats) -> tuple[float, Gaussian]:
        """Return the log joint of the data and γ, and the posterior of β at that γ.

        ``gamma`` holds the γ of the runs and, if people have a random effect, then theirs.
        """
        variances = _SPREAD * np.outer(np.exp(-gamma), self.prior_sd**2)  # (len(γ), parameters)
        runs = self.runs.blurred(np.diag(variances[0]))  # e is integrated out
        group = self._pooled(runs)
        if len(gamma) > 1:
            for person in np.unique(self.people):
                group = self._without_person_effect(group, runs, person, variance=variances[1])
        prior = Gaussian(
            mean=np.zeros(self.beta_sd.size), covariance=np.diag(self.beta_sd.ravel() ** 2)
        )
        log_evidence, beta = group.under(prior)
        return log_evidence - _GAMMA_PRECISION / 2 * float(gamma @ gamma), beta

    def fit(self) -> tuple[Floats, Gaussian]:
        """Return γ at its peak, and the posterior of β. People count only if they have repeats."""

        def loss_per_parameter(gamma: Floats) -> float:
            log_joint, _ = self.given(gamma)
            return -log_joint / len(self.prior_sd)

        has_repeats = len(set(self.people)) < len(self.people)
        start = np.zeros(2 if has_repeats else 1)
        found = optimize.minimize(
            loss_per_parameter,
            start,
            bounds=[(-10, 10)] * len(start),
            options={"eps": 1e-5, "ftol": 1e-7},
        )
        _, beta = self.given(found.x)
        return found.x, beta

    def _pooled(self, runs: Evidence) -> Evidence:
        """Return the likelihood of β where every b is 0.

        For runs with design row x, quadratic Q and linear l, its terms are Σ xxᵀ ⊗ Q and Σ x ⊗ l.
        """
        size = self.beta_sd.size
        pairs = np.einsum("jr,js->jrs", self.design, self.design)  # (runs, columns, columns)
        # Σ xxᵀ ⊗ Q, with axes (columns, columns, parameters, parameters)
        blocks = np.tensordot(pairs, runs.quadratic, axes=(0, 0))
        return Evidence(
            quadratic=blocks.transpose(0, 2, 1, 3).reshape(size, size),
            linear=(self.design.T @ runs.linear).ravel(),
            constant=runs.constant.sum(),
        )

    def _without_person_effect(
        self, group: Evidence, runs: Evidence, person: int, variance: Floats
    ) -> Evidence:
        """Return ``group``, the likelihood of β, with one person's b ~ N(0, V) integrated out.

        V has the diagonal ``variance``. Over the person's runs, b has the precision P = Σ Q + V⁻¹,
        the linear term h = Σ l, and the coupling C = Σ x ⊗ Q with β. The quadratic term then loses
        CP⁻¹Cᵀ, the linear term loses CP⁻¹h, and the constant gains (hᵀP⁻¹h − ln|PV|) / 2.
        """
        own = self.people == person
        quadratic = runs.quadratic[own]  # Q: (own runs, parameters, parameters)
        precision = quadratic.sum(axis=0) + np.diag(1 / variance)  # P: (parameters, parameters)
        linear = runs.linear[own].sum(axis=0)  # h: (parameters,)
        coupling = np.tensordot(self.design[own].T, quadratic, axes=1)
        coupling = coupling.reshape(self.beta_sd.size, -1)  # C: (columns × parameters, parameters)
        solved = np.linalg.solve(precision, np.column_stack([coupling.T, linear]))
        solved_coupling = solved[:, :-1]  # P⁻¹Cᵀ
        solved_linear = solved[:, -1]  # P⁻¹h
        _, log_determinant = np.linalg.slogdet(precision * variance)
        return Evidence(
            quadratic=group.quadratic - coupling @ solved_coupling,
            linear=group.linear - coupling @ solved_linear,
            constant=group.constant + (linear @ solved_linear - log_determinant) / 2,
        )
