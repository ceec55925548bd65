"""The level and power of the tests on connections, in designs with unequal variances."""

import math

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.fitting import fit_block
from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.network.priors import coupling_sd
from bids_dcm.inference.reduction import Gaussian
from bids_dcm.report.wording import SURE
from bids_dcm.stats.corrections import ALPHA
from simulations.designs import SCENARIOS, Scenario

_PRIOR_SD = np.full(9, coupling_sd(3))  # the connections of three nodes
_UNIT = 0.06  # Hz for one unit of a scenario
_ERROR_SD = 0.04  # Hz, of a run's own estimate
_PERMUTATIONS = 500
_INTERVAL = "PEB's 95% interval, for one connection"


def _run_posteriors(connections: Floats, rng: np.random.Generator) -> Gaussian:
    """Return the posteriors of runs that measure (runs, connections) with correlated errors."""
    size = len(_PRIOR_SD)
    errors = _ERROR_SD**2 * (0.7 * np.eye(size) + 0.3)
    measured = connections + rng.multivariate_normal(np.zeros(size), errors, len(connections))
    precision = np.linalg.inv(errors)
    covariance = np.linalg.inv(precision + np.diag(_PRIOR_SD**-2))
    return Gaussian(measured @ precision @ covariance, np.tile(covariance, (len(measured), 1, 1)))


def _findings(scenario: Scenario, seed: int, *, planted: bool) -> dict[str, Booleans]:
    """Simulate one study, and return the connections that each test finds."""
    rng = np.random.default_rng([seed, planted])
    values = scenario.draw(rng, len(_PRIOR_SD))
    if planted:
        values[:, 0] += scenario.effect
    runs = _run_posteriors(_UNIT * values, rng)
    peb = fit_block(runs, _PRIOR_SD, scenario.design).table()
    p_fwe = scenario.design.max_t_p(runs.mean, _PERMUTATIONS, seed)
    return {
        "Connections, max-t": p_fwe < ALPHA,
        f"PEB probability above {SURE}": peb["probability"].to_numpy() > SURE,
        _INTERVAL: (peb["estimate_full"] / peb["sd_full"]).abs().to_numpy() > 1.96,
    }


def rates(n_studies: int) -> pd.DataFrame:
    """Return the ``level`` and ``power`` of each ``test`` in each ``design``.

    The level is the share of null studies with any finding among nine connections. An interval
    is not corrected, so its level is the share of null connections for which it excludes 0. The
    power is the share of studies, of a quarter as many, that find a change in one connection.
    """
    n_planted = math.ceil(n_studies / 4)
    rows = []
    for scenario in SCENARIOS:
        nulls = [_findings(scenario, seed, planted=False) for seed in range(n_studies)]
        changed = [_findings(scenario, seed, planted=True) for seed in range(n_planted)]
        for test in nulls[0]:
            false = np.array([study[test] for study in nulls])  # (studies, connections)
            level = false.mean() if test == _INTERVAL else false.any(axis=1).mean()
            power = np.mean([study[test][0] for study in changed])
            rows.append({"design": scenario.title, "test": test, "level": level, "power": power})
    return pd.DataFrame(rows)
