"""Designs in which usual tests lose their level, and measures with or without an effect."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_dcm.arrays import Floats, Integers
from bids_dcm.study.effects import Design


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A study with a row for each run.

    A run's value is its person's baseline, plus their own response to ``exposure``, plus noise.
    The three have an SD of ``spread`` times 1, ``response_sd`` and 1. A planted effect adds
    ``size`` times the last of the ``covariates``.
    """

    title: str
    people: Integers
    covariates: Floats
    exposure: Floats
    spread: Floats
    response_sd: float
    size: float
    is_contrast: bool = True
    n_tested: int = 1

    @cached_property
    def design(self) -> Design:
        """The design that the group level makes of it."""
        runs = np.arange(len(self.people))
        return Design(runs, runs, self.covariates, self.people, self.is_contrast, self.n_tested)

    def draw(self, rng: np.random.Generator, n_measures: int) -> Floats:
        """Return (runs, measures) under the null; the measures are independent."""
        shape = (self.people.max() + 1, n_measures)
        baseline = rng.normal(size=shape)[self.people]
        response = rng.normal(scale=self.response_sd, size=shape)[self.people]
        noise = rng.normal(size=(len(self.people), n_measures))
        return self.spread[:, None] * (baseline + response * self.exposure[:, None] + noise)

    @property
    def effect(self) -> Floats:
        """(runs,): what to add to a measure to plant the effect."""
        return self.size * self.covariates[:, -1]


def _paired() -> Scenario:
    drug = np.tile([0.0, 1.0], 10)
    return Scenario(
        title="Paired, 10 people",
        people=np.repeat(np.arange(10), 2),
        covariates=drug[:, None],
        exposure=drug,
        spread=np.ones(20),
        response_sd=1,
        size=2.5,
    )


def _unequal_groups() -> Scenario:
    patient = 1.0 * (np.arange(40) < 10)
    return Scenario(
        title="10 patients who vary twice as much as 30 controls",
        people=np.arange(40),
        covariates=patient[:, None],
        exposure=np.zeros(40),
        spread=1 + patient,
        response_sd=0,
        size=4,
    )


def _unequal_slopes() -> Scenario:
    plasma = np.random.default_rng(0).uniform(0, 3, 75)
    return Scenario(
        title="15 people with slopes of their own, 5 scans each",
        people=np.repeat(np.arange(15), 5),
        covariates=plasma[:, None],
        exposure=plasma,
        spread=np.ones(75),
        response_sd=1,
        size=1.2,
        is_contrast=False,
    )


def _interaction() -> Scenario:
    people = np.repeat(np.arange(30), 2)
    after = np.tile([0.0, 1.0], 30)
    treated = 1.0 * (people < 10)
    return Scenario(
        title="Arm by time; 10 treated who vary twice as much as 20 others",
        people=people,
        covariates=np.column_stack([after, treated, (after - 0.5) * treated]),
        exposure=after,
        spread=1 + treated,
        response_sd=1,
        size=5,
    )


SCENARIOS = (_paired(), _unequal_groups(), _unequal_slopes(), _interaction())
