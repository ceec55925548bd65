"""The tests of states where they are hardest: rare states, unequal groups, and very few people."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm import cluster_states, leading_eigenvectors
from bids_dcm.analyses.states.effects import holm_p_of_start
from bids_dcm.analyses.states.occurrence import occurrence_tests
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.tables import DWELL, DYNAMICS
from bids_dcm.arrays import Floats, Integers
from bids_dcm.settings import Settings
from bids_dcm.states.sequences import assign_states
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.stats.dwell import FEWEST_PEOPLE
from bids_dcm.study.effects import Design
from validation.page import markdown, paragraphs

_STUDIES = 2000
_FEWER_STUDIES = 600
_K = 7
_TR = 2.0  # s
_VOLUMES = 200
_STAYING = 0.75  # the chance that a volume's state is not drawn anew
_CONCENTRATION = 4  # for each state, of the Dirichlet law of a person's shares
_PERMUTATIONS = 256
_SETTINGS = Settings(Path(), Path(), own=(StateOptions(),))


def frequencies(k: int) -> Floats:
    """Return the states' mean shares. The commonest is six times the rarest."""
    weights = np.geomspace(6, 1, k)
    return weights / weights.sum()


def draw_shares(means: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
    """Return (people, states) with these ``means``; ``spread`` multiplies each person's SD."""
    concentration = (_CONCENTRATION * means.shape[-1] + 1) / spread**2 - 1
    draws = rng.gamma(means * concentration[:, None])
    return draws / draws.sum(axis=1, keepdims=True)


def draw_sequences(shares: Floats, rng: np.random.Generator) -> list[Integers]:
    """Draw a Markov chain for each row of ``shares``, whose expected occupancy is that row."""
    fresh = (rng.random((len(shares), _VOLUMES, 1)) > shares.cumsum(axis=1)[:, None, :-1]).sum(-1)
    is_new = rng.random(fresh.shape) > _STAYING
    last_new = np.maximum.accumulate(is_new * np.arange(_VOLUMES), axis=1)
    return list(np.take_along_axis(fresh, last_new, axis=1) + 1)


def groups(n_patients: int, n_controls: int) -> Design:
    """Return the comparison of two groups, with the patients first."""
    people = np.arange(n_patients + n_controls)
    return Design(people, people, 1.0 * (people < n_patients)[:, None], people, is_contrast=True)


def _pairs(n_people: int) -> Design:
    runs = np.arange(2 * n_people)
    return Design(runs, runs, 1.0 * (runs % 2)[:, None], runs // 2, is_contrast=True)


def occupancy_rate(
    design: Design, k: int, sd_ratio: float, n_studies: int, factor: float = 1
) -> float:
    """Return the share of studies with a finding, the patients' middle state times ``factor``."""
    is_patient = design.covariates[:, 0] > 0
    means = np.tile(frequencies(k), (len(is_patient), 1))
    changed = k // 2
    means[is_patient, changed] *= factor
    means /= means.sum(axis=1, keepdims=True)
    n_found = 0
    for seed in range(n_studies):
        rng = np.random.default_rng([seed, k])
        runs = draw_sequences(draw_shares(means, np.where(is_patient, sd_ratio, 1), rng), rng)
        p = occurrence_tests(design, {k: runs}, _PERMUTATIONS, seed)["p_fwe_all_k"]
        n_found += (p.min() if factor == 1 else p.iloc[changed]) < ALPHA
    return n_found / n_studies


def _occupancy_table() -> pd.DataFrame:
    unequal = groups(10, 30)
    rows = {
        f"k = {k}": {
            "10 against 30, equal spread": occupancy_rate(unequal, k, 1, _STUDIES),
            "The 10 vary twice as much": occupancy_rate(unequal, k, 2, _STUDIES),
            "The same, 12 against 12": occupancy_rate(groups(12, 12), k, 2, _STUDIES),
            "Power: doubled": occupancy_rate(unequal, k, 1, _FEWER_STUDIES, factor=2),
            "Power: halved": occupancy_rate(unequal, k, 1, _FEWER_STUDIES, factor=0.5),
        }
        for k in (3, 7, 14)
    }
    return 100 * pd.DataFrame(rows).T


def _simulated(design: Design, rng: np.random.Generator) -> list[Integers]:
    """Draw runs whose shares vary between people and, half as much, between a person's runs."""
    shares = draw_shares(frequencies(_K), np.ones(design.people.max() + 1), rng)[design.people]
    return draw_sequences(draw_shares(shares, np.full(len(shares), 0.5), rng), rng)


def _real_sequences(data: Path) -> Integers:
    """Return (people, sessions, volumes), for people who were scanned twice."""
    paths = sorted(data.glob("data/injury_retest/sub-*/ses-*/func/*.tsv"))
    vectors = [leading_eigenvectors(pd.read_csv(path, sep="\t"), _TR) for path in paths]
    centroids = cluster_states(np.vstack(vectors), _K, replicates=20).centroids
    return np.reshape([assign_states(run, centroids) for run in vectors], (len(paths) // 2, 2, -1))


def _relabelled(real: Integers, design: Design, rng: np.random.Generator) -> list[Integers]:
    """Draw real people, each with their sessions in random order."""
    people = [list(rng.permutation(sessions)) for sessions in rng.permutation(real)]
    return [people[person].pop() for person in design.people]


def _dynamics_rates(design: Design, draw: Callable) -> pd.Series:
    """Return the share of null studies with a finding on dwell time, and on transitions."""
    trs = np.full(len(design.people), _TR)
    least = []
    for seed in range(_FEWER_STUDIES):
        runs = draw(design, np.random.default_rng([seed, len(trs)]))
        p = holm_p_of_start(design, runs, _K, trs, _SETTINGS)
        least.append(
            {"dwell time": np.fmin.reduce(p[DWELL]), "transitions": np.fmin.reduce(p[DYNAMICS])}
        )
    return (pd.DataFrame(least) < ALPHA).mean()


def _dynamics_table(data: Path) -> pd.DataFrame:
    designs = {f"{n} people, paired": _pairs(n) for n in (4, 5, 6, 10)}
    designs |= {f"{n} against {m}": groups(n, m) for n, m in ((2, 2), (6, 18))}
    draws = {"Simulated": _simulated, "Real": partial(_relabelled, _real_sequences(data))}
    rows = {
        title: pd.concat(
            _dynamics_rates(design, draw).add_prefix(f"{name}: ") for name, draw in draws.items()
        )
        for title, design in designs.items()
    }
    return 100 * pd.DataFrame(rows).T


def section(data: Path) -> str:
    """Report false positives and power."""
    return paragraphs(
        f"Simulated runs of {_VOLUMES} volumes, in which the commonest state is six times the "
        "rarest. Each figure is the percentage of studies with a finding.",
        f"**Fractional occupancy** between groups, in {_STUDIES:,} studies without an effect "
        "(nominally 5, with a sampling error of 0.5). For the power, one state of middling "
        f"frequency changes in 10 people against 30, in {_FEWER_STUDIES:,} studies.",
        markdown(_occupancy_table(), digits=1),
        f"**Dwell time and transitions** at k = {_K}, from one start of the clustering, in "
        f"{_FEWER_STUDIES:,} studies without an effect (sampling error 0.9). The real ones relabel "
        f"the retest study. With fewer than {FEWEST_PEOPLE} people, dwell time gets no p.",
        markdown(_dynamics_table(data), digits=1),
    )
