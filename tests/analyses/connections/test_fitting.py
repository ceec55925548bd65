"""PEB on simulated posteriors, against planted effects and closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from bids_dcm.analyses.connections.fitting import fit_block
from bids_dcm.inference.reduction import Gaussian
from bids_dcm.study.effects import Design
from simulations.designs import SCENARIOS

PRIOR_SD = np.full(3, 0.5)
PEOPLE = np.repeat(np.arange(18), 2)
AFTER = np.tile([0.0, 1.0], 18)
ARM = 1.0 * (PEOPLE < 6)
SITES = np.eye(3)[PEOPLE % 3]


def design_of(*columns, people=PEOPLE, n_tested=1):
    runs = np.arange(len(people))
    return Design(runs, runs, np.column_stack(columns), people, is_contrast=True, n_tested=n_tested)


def peb(values, design):
    """Fit runs that measure (runs, connections) with an SD of 0.02."""
    variance = 1 / (0.02**-2 + PRIOR_SD**-2)
    runs = Gaussian(values * variance / 0.02**2, np.tile(np.diag(variance), (len(values), 1, 1)))
    return fit_block(runs, PRIOR_SD, design).table()


@pytest.mark.parametrize(
    "columns",
    [(AFTER, ARM, (AFTER - 0.5) * ARM), (AFTER, AFTER * ARM), (SITES, AFTER, AFTER * ARM)],
    ids=["by", "treated", "every site"],
)
def test_the_difference_between_changes_is_told_from_both_main_effects(columns, rng):
    values = rng.normal(0, 0.03, (36, 3)) + 0.3 * np.column_stack([AFTER * ARM, AFTER, ARM])
    changes = values[1::2] - values[::2]
    fit = peb(values, design_of(*columns))
    expected = changes[:6].mean(axis=0) - changes[6:].mean(axis=0)
    assert fit.estimate_full.to_numpy() == approx(expected, abs=0.01)
    assert (fit.probability > 0.95).tolist() == [True, False, False]


def test_an_adjustment_that_the_others_span_changes_nothing(rng):
    values = rng.normal(0, 0.1, (36, 3))
    spanned = peb(values, design_of(SITES, ARM))
    assert spanned.to_numpy() == approx(peb(values, design_of(SITES[:, :2], ARM)).to_numpy())


def test_an_omnibus_probability_does_not_depend_on_the_reference_level(rng):
    values = rng.normal(0, 0.05, (36, 3))
    values[:, 0] += 0.4 * SITES[:, 1]
    first = peb(values, design_of(SITES[:, :2], n_tested=2))
    second = peb(values, design_of(SITES[:, 1:], n_tested=2))
    assert (first.probability > 0.95).tolist() == [True, False, False]
    assert first.probability.to_numpy() == approx(second.probability.to_numpy(), abs=1e-4)
    assert first.estimate_full.isna().all()


def test_a_small_group_that_varies_more_gets_an_interval_as_wide_as_welchs(rng):
    patient = np.arange(40) < 10
    values = rng.normal(size=(40, 3)) * np.where(patient, 0.25, 0.05)[:, None]
    fit = peb(values, design_of(1.0 * patient, people=np.arange(40)))
    low, high = stats.ttest_ind(
        values[patient], values[~patient], equal_var=False
    ).confidence_interval()
    assert 1.96 * fit.sd_full.to_numpy() == approx((high - low) / 2, rel=0.1)


def test_people_with_slopes_of_their_own_do_not_make_false_intervals(rng):
    (slopes,) = [scenario for scenario in SCENARIOS if not scenario.is_contrast]
    fits = [peb(0.15 * slopes.draw(rng, 3), slopes.design) for _ in range(50)]
    excludes_zero = [fit.estimate_full.abs() > 1.96 * fit.sd_full for fit in fits]
    assert np.mean(excludes_zero) < 0.1
