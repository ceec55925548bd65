"""Parametric empirical Bayes over runs, with a random effect for each person (Friston et al. 2016).

Run j of person i has θ = Σ design[j, r] β_r + b_i + e_j. The covariances of b and e are the first
level's prior covariance times exp(−γ) / 16, each with its own γ ~ N(0, 1/16). Given γ all is
Gaussian, so β, b and e are integrated out exactly and only γ is searched.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from bids_dcm.arrays import Floats, Integers
from bids_dcm.inference.reduction import Evidence, Gaussian

_SPREAD = 1 / 16  # a random effect's variance at γ = 0, as a share of the prior's
_GAMMA_PRECISION = 16


class _PersonEffects(NamedTuple):
    """What integrating out each person's b ~ N(0, V) does to the likelihood of β.

    Over a person's runs, b has the precision P = Σ Q + V⁻¹, the linear term h = Σ l, and the
    coupling C = Σ x ⊗ Q with β. The quadratic term then loses CP⁻¹Cᵀ, the linear term loses
    CP⁻¹h, and the constant gains (hᵀP⁻¹h − ln|PV|) / 2.
    """

    coupling: Floats  # Cᵀ: (people, parameters, columns × parameters)
    solved_coupling: Floats  # P⁻¹Cᵀ, of the same shape
    solved_linear: Floats  # P⁻¹h: (people, parameters)
    gain: Floats  # (people,)

    def integrated(self, pooled: Evidence, chosen: int | slice) -> Evidence:
        """Return ``pooled``, from the runs of the ``chosen`` people, with their b taken out."""
        size = len(pooled.linear)
        coupling = self.coupling[chosen].reshape(-1, size).T
        return Evidence(
            quadratic=pooled.quadratic - coupling @ self.solved_coupling[chosen].reshape(-1, size),
            linear=pooled.linear - coupling @ self.solved_linear[chosen].ravel(),
            constant=pooled.constant + self.gain[chosen].sum(),
        )


@dataclass(frozen=True)
class Hierarchy:
    """A group's runs and design. β is flat: all the parameters of one column, then the next."""

    runs: Evidence  # each run's likelihood of θ, with a leading axis of runs
    prior_sd: Floats  # (parameters,): the first level's prior is N(0, prior_sd²)
    design: Floats  # (runs, columns)
    people: Integers  # (runs,), from 0 without gaps

    @cached_property
    def beta_sd(self) -> Floats:
        """(columns, parameters): the prior SDs of β, in proportion to 1 / each column's size."""
        return np.outer(np.mean(self.design**2, axis=0) ** -0.5, self.prior_sd)

    def given(self, gamma: Floats) -> tuple[float, Gaussian]:
        """Return the log joint of the data and γ, and the posterior of β at that γ.

        ``gamma`` holds the γ of the runs and, if people have a random effect, then theirs.
        """
        runs, effects = self._levels(gamma)
        group = _pooled(runs, self.design)
        if effects:
            group = effects.integrated(group, slice(None))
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

    def jackknife(self, gamma: Floats, beta: Gaussian) -> Floats:
        """Return (people, β): how the mean of ``beta``, the posterior at γ, moves without each."""
        runs, effects = self._levels(gamma)
        precision = np.linalg.inv(beta.covariance)
        shifts = np.empty((self.people.max() + 1, len(beta.mean)))
        for person in range(len(shifts)):
            rows = self.people == person
            own = _pooled(Evidence(*(part[rows] for part in runs)), self.design[rows])
            if effects:
                own = effects.integrated(own, person)
            score = own.linear - own.quadratic @ beta.mean
            shifts[person] = -np.linalg.solve(precision - own.quadratic, score)
        return shifts

    def blurred_runs(self, gamma: Floats) -> Evidence:
        """Return the runs' likelihoods with e integrated out."""
        return self.runs.blurred(np.diag(self._variance(gamma[0])))

    def _variance(self, gamma: float) -> Floats:
        return _SPREAD * (np.exp(-gamma) * self.prior_sd**2)

    def _levels(self, gamma: Floats) -> tuple[Evidence, _PersonEffects | None]:
        """Return the runs' likelihoods with e integrated out, and the people's effects if any."""
        runs = self.blurred_runs(gamma)
        if len(gamma) == 1:
            return runs, None
        return runs, self._person_effects(runs, variance=self._variance(gamma[1]))

    @cached_property
    def _membership(self) -> sparse.csr_array:
        """(people, runs): sums over each person's runs."""
        runs = np.arange(len(self.people))
        return sparse.csr_array((np.ones(len(runs)), (self.people, runs)))

    def _person_effects(self, runs: Evidence, variance: Floats) -> _PersonEffects:
        """Integrate out each person's b, whose covariance has the diagonal ``variance``."""
        flat = runs.quadratic.reshape(len(self.people), -1)
        shape = (-1, len(variance), len(variance))
        precision = (self._membership @ flat).reshape(shape) + np.diag(1 / variance)
        linear = self._membership @ runs.linear
        by_column = [self._membership @ (column[:, None] * flat) for column in self.design.T]
        coupling = np.concatenate([block.reshape(shape) for block in by_column], axis=-1)
        covariance = np.linalg.inv(precision)
        solved_linear = np.einsum("iab,ib->ia", covariance, linear)
        _, log_determinant = np.linalg.slogdet(precision * variance)
        return _PersonEffects(
            coupling=coupling,
            solved_coupling=covariance @ coupling,
            solved_linear=solved_linear,
            gain=((linear * solved_linear).sum(axis=1) - log_determinant) / 2,
        )


def _pooled(runs: Evidence, design: Floats) -> Evidence:
    """Return the likelihood of β where every b is 0.

    For runs with design row x, quadratic Q and linear l, its terms are Σ xxᵀ ⊗ Q and Σ x ⊗ l.
    """
    linear = (design.T @ runs.linear).ravel()
    pairs = design[:, :, None] * design[:, None, :]  # (runs, columns, columns)
    # Σ xxᵀ ⊗ Q, with axes (columns, columns, parameters, parameters)
    blocks = np.tensordot(pairs, runs.quadratic, axes=(0, 0))
    quadratic = blocks.transpose(0, 2, 1, 3).reshape(len(linear), len(linear))
    return Evidence(quadratic=quadratic, linear=linear, constant=runs.constant.sum())


def widened(effect: Gaussian, prior_sd: Floats, shifts: Floats, allowance: float) -> Gaussian:
    """Return the posterior of an effect, allowing for people who differ more than the model says.

    ``prior_sd`` is (tested columns, parameters), and ``effect`` is flat in that order, as are the
    jackknife's ``shifts``, (people, effect). ``allowance`` multiplies the jackknife's variance.

    With prior covariance Σ and posterior N(m, C), the model gives m the sampling covariance
    C − CΣ⁻¹C. Whatever the jackknife finds beyond that, E, is taken as more noise on m. With
    K = E(Σ − C + E)⁻¹ the posterior is then N(m − Km, C + E − KE), and never narrower. A few
    people cannot tell how the parameters covary, so E joins only the columns of one parameter.
    """
    mean, covariance = effect
    variance = prior_sd.ravel() ** 2
    centred = shifts - shifts.mean(axis=0)
    observed = allowance * (1 - 1 / len(shifts)) * centred.T @ centred
    expected = covariance - (covariance / variance) @ covariance

    members = np.arange(prior_sd.size).reshape(prior_sd.shape).T  # (parameters, tested columns)
    blocks = (members[:, :, None], members[:, None, :])
    values, vectors = np.linalg.eigh((observed - expected)[blocks])
    excess = np.zeros_like(covariance)  # E
    excess[blocks] = (vectors * values.clip(0)[:, None, :]) @ vectors.mT

    # The matrix is singular where the runs tell nothing of a parameter.
    loss = excess @ np.linalg.pinv(np.diag(variance) - covariance + excess, hermitian=True)  # K
    return Gaussian(mean=mean - loss @ mean, covariance=covariance + excess - loss @ excess)


def common_covariances(covariances: Floats, prior_sd: Floats, durations: Floats) -> Floats:
    """Return (runs, parameters, parameters) that differ only by the runs' ``durations``.

    A nonlinear fit's covariance depends on where that fit landed. As weights, the runs' own would
    follow their errors, and pull means and effects toward 0. So the mean covariance gives the
    information of a run of mean length, and each run gets that in proportion to its length.
    """
    prior_precision = np.diag(prior_sd**-2)
    information = np.linalg.inv(covariances.mean(axis=0)) - prior_precision
    weights = durations / durations.mean()
    return np.linalg.inv(prior_precision + weights[:, None, None] * information)
