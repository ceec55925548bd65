"""What is found, said and drawn of a pair, for planted changes."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import ArrowStyle
from pytest import approx

from bids_dcm.analyses.connections.figures.links import connection_blocks, pair_links
from bids_dcm.analyses.connections.fitting import fit_block
from bids_dcm.analyses.connections.pairs import (
    beside,
    effect_pair_tests,
    mean_pair_tests,
    pair_estimates,
)
from bids_dcm.analyses.connections.report import connection_family
from bids_dcm.analyses.network.models import STATIC
from bids_dcm.dcm.pairs import Pairing
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.inference.reduction import Gaussian
from bids_dcm.study.effects import Design
from bids_dcm.study.measures import Correction

CONNECTIONS = pd.DataFrame({"source": list("xyxy"), "target": list("xxyy"), "term": 0})
PAIRING = Pairing.of(CONNECTIONS)
RUNS = np.arange(24)
AFTER = RUNS % 2
DESIGN = Design(RUNS, RUNS, AFTER[:, None] * 1.0, RUNS // 2, is_contrast=True)
PRIOR_SD = np.full(4, 0.25)
MAX_T = Correction(("p_fwe",), permutations=500)


class Written(dict):
    """A study's tables, as findings read them."""

    steps = ("network",)
    of_effect = StoredResults.of_effect


def planted(rng, x_to_y, y_to_x, doubt=0.02):
    """Return runs' posteriors. ``doubt`` is the SD of trading one direction for the other."""
    trade = doubt * np.array([0, -1, 1, 0])
    noise = 0.02**2 * np.eye(4) + np.outer(trade, trade)
    means = np.outer(AFTER, [0, y_to_x, x_to_y, 0]) + rng.multivariate_normal(
        np.zeros(4), noise, 24
    )
    covariance = np.linalg.inv(np.linalg.inv(noise) + np.diag(PRIOR_SD**-2))
    return Gaussian(means @ np.linalg.solve(noise, covariance), np.tile(covariance, (24, 1, 1)))


def pair_stats(runs):
    fit = fit_block(runs, PRIOR_SD, DESIGN)
    tests = effect_pair_tests(PAIRING, runs.mean, DESIGN, MAX_T)
    return beside(pair_estimates(PAIRING, [fit], fit.table()), tests).assign(effect="drug")


def drawn(stats):
    """Return the figure of an effect, and any sentence after it."""
    exhibit = SimpleNamespace(gallery=SimpleNamespace(add=lambda name, figure, caption: figure))
    links = pair_links(stats, "estimate_full", stats["p_fwe"] < 0.05)
    values = CONNECTIONS.assign(value=0.1)
    words = {"unit": "Hz", "shows": "The effect on", "marks": "a low p"}
    return connection_blocks(exhibit, "drug", values, links, pairs_up=True, **words)


@pytest.mark.parametrize(
    ("x_to_y", "y_to_x", "doubt", "words", "has_head"),
    [
        (0.3, 0, 0.02, "x to y (Hz)", True),
        (0, 0.3, 0.02, "y to x (Hz)", True),
        (-0.3, 0, 0.02, "x to y (Hz)", True),
        (0, -0.3, 0.02, "y to x (Hz)", True),
        (0.15, 0.15, 0.02, "coupling between x and y (Hz)", False),
        (0.1, 0, 0.5, "coupling between x and y (Hz)", False),
        (0.2, -0.2, 0.02, "asymmetry between x and y (Hz)", False),
    ],
)
def test_a_direction_is_said_and_drawn_only_with_an_asymmetry(
    rng, x_to_y, y_to_x, doubt, words, has_head
):
    stats = pair_stats(planted(rng, x_to_y, y_to_x, doubt))
    study = Written({STATIC.table("stats"): stats, STATIC.pair_table("stats"): stats})
    family = connection_family(STATIC, study, "drug")
    assert family.over == "1 pair (coupling and asymmetry) and 2 self-connections"
    ((_, test),) = family.ranked.query("p_fwe < 0.05").iterrows()
    said = family.describe(test)
    assert said.subject == words
    assert said.caveats[0].startswith("The direction is supported") == has_head
    if "asymmetry" not in words:
        assert family.size(test).estimate == approx(x_to_y + y_to_x, abs=0.05)

    (figure,) = drawn(stats)
    (link,) = figure.axes[-1].patches
    assert isinstance(link.get_arrowstyle(), ArrowStyle.CurveFilledB) == has_head


def test_an_empty_graph_is_a_sentence(rng):
    figure, sentence = drawn(pair_stats(planted(rng, 0, 0)).assign(p_fwe=0.5))
    assert sentence == "No pair of nodes has a low p."
    assert len(figure.axes) == 1


def test_peb_of_a_pair_is_peb_of_the_runs_sums_and_differences(rng):
    runs = planted(rng, 0.3, 0.1, doubt=0.1)
    weights = np.array([[1, 0, 0, 0], [0, 1, 1, 0], [0, -1, 1, 0], [0, 0, 0, 1]])
    sums = Gaussian(runs.mean @ weights.T, weights @ runs.covariance @ weights.T)
    expected = fit_block(sums, PRIOR_SD * [1, 2**0.5, 2**0.5, 1], DESIGN).table()
    stats = pair_stats(runs)
    assert stats[expected.columns].to_numpy() == approx(expected.to_numpy(), abs=1e-3)
    coupling = stats.set_index("measure").loc["coupling"]
    assert coupling["peb_low"] < 0.4 < coupling["peb_high"]


def test_the_mean_counts_people_and_not_runs(rng):
    means = planted(rng, 0.6, 0).mean
    tests = mean_pair_tests(PAIRING, means, RUNS // 2, MAX_T)
    assert tests["n"].tolist() == [12, 12]
    assert tests["origin"].tolist() == ["x", "x"]
    assert mean_pair_tests(PAIRING, means, RUNS // 12, MAX_T)["p_fwe"].isna().all()
