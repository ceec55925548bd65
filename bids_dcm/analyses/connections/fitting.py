"""One design's effect on the runs' posteriors, by PEB."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bids_dcm.arrays import Floats
from bids_dcm.inference.peb import Hierarchy, common_covariances, widened
from bids_dcm.inference.reduction import Average, Evidence, Gaussian, greedy_search
from bids_dcm.stats.columns import group_sums
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.study.effects import Design


class _Modelled(NamedTuple):
    """The arguments of ``widened``: the hierarchy's own posterior, and what the jackknife found."""

    effect: Gaussian
    prior_sd: Floats  # (tested columns, connections)
    shifts: Floats  # (people, effect)
    allowance: float


class BlockFit(NamedTuple):
    """An effect on one block of connections: before model reduction, and averaged after it.

    Both hold all the connections of one tested column, then those of the next.
    """

    full: Gaussian
    average: Average
    modelled: _Modelled

    @classmethod
    def of(cls, modelled: _Modelled) -> "BlockFit":
        """Widen the hierarchy's posterior, and then reduce it."""
        effect = widened(*modelled)
        return cls(effect, greedy_search(effect, modelled.prior_sd), modelled)

    @property
    def n_tested(self) -> int:
        """How many columns are tested together."""
        return len(self.modelled.prior_sd)

    def recombined(self, weights: Floats) -> "BlockFit":
        """Return the fit to sums of connections, (sums, connections), with independent priors.

        Each sum is widened by its own jackknife, since people may differ more in it than in
        its parts.
        """
        effect, prior_sd, shifts, allowance = self.modelled
        by_column = np.kron(np.eye(self.n_tested), weights)
        sums = Gaussian(by_column @ effect.mean, by_column @ effect.covariance @ by_column.T)
        sums_sd = np.sqrt(prior_sd**2 @ weights.T**2)
        return BlockFit.of(_Modelled(sums, sums_sd, shifts @ by_column.T, allowance))

    def table(self) -> pd.DataFrame:
        """Return a row for each connection. Several tested columns have only a probability."""
        columns = {
            "estimate": self.average.mean,
            "sd": self.average.sd,
            "probability": self.average.probability,
            "estimate_full": self.full.mean,
            "sd_full": self.full.covariance.diagonal() ** 0.5,
        }
        table = pd.DataFrame(columns)
        if self.n_tested == 1:
            return table
        first_column = table[: len(table) // self.n_tested]
        return first_column[["probability"]].reindex(columns=table.columns)


def weighed_by_length(
    runs: Gaussian, prior_sd: Floats, design: Design, durations: Floats | None
) -> Gaussian:
    """Give the design's runs covariances that differ only by their ``durations``, if given."""
    if durations is None:
        return runs
    covariance = runs.covariance.copy()
    own = design.runs
    covariance[own] = common_covariances(covariance[own], prior_sd, durations[own])
    return Gaussian(runs.mean, covariance)


def fit_block(
    runs: Gaussian, prior_sd: Floats, design: Design, durations: Floats | None = None
) -> BlockFit:
    """Estimate the effect of the design's tested columns or, if it has no column, the mean."""
    runs = weighed_by_length(runs, prior_sd, design, durations)
    return BlockFit.of(_fit_columns(runs, prior_sd, design, list(range(-design.n_tested, 0))))


def fit_with_mean(runs: Gaussian, prior_sd: Floats, design: Design) -> _Modelled:
    """Estimate the mean together with any tested columns, before widening."""
    tested = range(-design.n_tested, 0) if design.covariates.size else []
    return _fit_columns(runs, prior_sd, design, [0, *tested])


def observed_evidence(runs: Gaussian, prior_sd: Floats, design: Design) -> Evidence:
    """Return each observation's likelihood. Its runs share their connections, so evidence adds."""
    prior = Gaussian(np.zeros_like(prior_sd), np.diag(prior_sd**2))
    chosen = Gaussian(runs.mean[design.runs], runs.covariance[design.runs])
    by_run = Evidence.of(prior, chosen)
    return Evidence(*(group_sums(part, design.observation) for part in by_run))


def hierarchy_of(runs: Gaussian, prior_sd: Floats, design: Design) -> Hierarchy:
    """Return PEB's model of the runs, with the tested columns last."""
    evidence = observed_evidence(runs, prior_sd, design)
    return Hierarchy(evidence, prior_sd, _columns(design), design.people)


def _fit_columns(runs: Gaussian, prior_sd: Floats, design: Design, kept: list[int]) -> _Modelled:
    """Fit the hierarchy, and return what it says of the ``kept`` columns."""
    hierarchy = hierarchy_of(runs, prior_sd, design)
    gamma, beta = hierarchy.fit()
    places = np.arange(len(beta.mean)).reshape(hierarchy.beta_sd.shape)[kept].ravel()
    modelled = Gaussian(beta.mean[places], beta.covariance[np.ix_(places, places)])
    shifts = hierarchy.jackknife(gamma, beta)[:, places]
    return _Modelled(modelled, hierarchy.beta_sd[kept], shifts, _allowance(design))


def _columns(design: Design) -> Floats:
    """Return (observations, columns): a constant, and the design's columns about their means."""
    constant = np.ones((len(design.people), 1))
    if not design.covariates.size:
        return constant
    centred = design.model_columns - design.model_columns.mean(axis=0)
    columns = np.column_stack([constant, centred])
    if design.n_tested == 1:
        return columns
    # Orthogonal columns have the same prior whichever level is the reference.
    basis, _ = np.linalg.qr(columns)
    return basis * np.sqrt(len(basis))


def _allowance(design: Design) -> float:
    """Return the factor on a variance that makes a normal 95% interval as wide as Student's."""
    if design.covariates.size:
        threshold = design.test.threshold(ALPHA)
    else:
        threshold = special.stdtrit(len(set(design.people)) - 1, 1 - ALPHA / 2)
    return float(threshold**2 / special.chdtri(design.n_tested, ALPHA))
