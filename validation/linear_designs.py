"""Level and power of the tests that regional parameters, correlations and connections share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats
from bids_dcm.stats.clusters import permute_clusters
from bids_dcm.stats.corrections import holm
from simulations.designs import SCENARIOS, Scenario

_WITH_EFFECT = 200
_PERMUTATIONS = 200
_PARAMETERS = 3
_REGIONS = 30
_AFFECTED = slice(0, 5)
_CHAIN = np.column_stack([np.arange(_REGIONS - 1), np.arange(1, _REGIONS)])


def three_levels() -> list[Scenario]:
    """Return an omnibus test within people, and one between them."""
    paired, groups, *_ = SCENARIOS
    dose = np.tile(np.eye(3), (12, 1))
    within = replace(
        paired,
        title="Omnibus: three doses in 12 people",
        people=np.repeat(np.arange(12), 3),
        covariates=dose[:, 1:],
        exposure=dose[:, 2],
        spread=np.ones(36),
        n_tested=2,
    )
    group = np.repeat(np.eye(3), [15, 15, 10], axis=0)
    between = replace(
        groups,
        title="Omnibus: groups of 15, 15 and 10, the last varying twice as much",
        covariates=group[:, 1:],
        spread=1 + group[:, 2],
        n_tested=2,
    )
    return [within, between]


def _findings(scenario: Scenario, seed: int, effect: Floats) -> dict[str, bool]:
    """Simulate one study, and return whether each test finds something."""
    rng = np.random.default_rng(seed)
    values = scenario.draw(rng, _PARAMETERS * _REGIONS)
    values = (values + np.roll(values, 1, axis=1)) / np.sqrt(2)  # neighbours are alike
    values[:, _AFFECTED] += effect[:, None]
    design = scenario.design
    p = design.t_tests(values)["p"].to_numpy()
    maps = design.rows(values).reshape(-1, _PARAMETERS, _REGIONS)
    clusters = permute_clusters(design.test, maps, _CHAIN, _PERMUTATIONS, seed).clusters
    least = {
        "One measure (`p`, and its interval)": p[0],
        "90 measures, Holm": holm(p).min(),
        "21 connections or correlations, max-t": design.max_t_p(
            values[:, :21], _PERMUTATIONS, seed
        ).min(),
        "Clusters of one parameter": clusters.loc[clusters["parameter"] == 0, "p_fwe"].min(),
        "Clusters, over three parameters": clusters["p_joint"].min(),
    }
    return {test: value < 0.05 for test, value in least.items()}


def rates(n_studies: int) -> pd.DataFrame:
    """Return each test's share of studies with a finding, without an effect and with one."""
    frames = []
    for scenario in [*SCENARIOS, *three_levels()]:
        effect = scenario.effect
        null = [_findings(scenario, seed, 0 * effect) for seed in range(n_studies)]
        planted = [_findings(scenario, seed, effect) for seed in range(_WITH_EFFECT)]
        shares = {"level": pd.DataFrame(null).mean(), "power": pd.DataFrame(planted).mean()}
        frames.append(pd.DataFrame(shares).reset_index(names="test").assign(design=scenario.title))
    return pd.concat(frames)
