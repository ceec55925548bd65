import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bids_dcm.stats.maxt import Refits, max_t_test
from bids_dcm.stats.mixed import RandomIntercept, likelihood_ratio
from bids_dcm.stats.mixed_grid import grid_likelihood_ratios, tabulate
from tests.references import DATA, numbers, shared, table

GRID_ERROR = 0.003


@pytest.fixture(params=["plasma", "rating", "lsd"])
def study(request):
    name = request.param
    if name == "lsd":
        folder, data = shared("reference/stats"), table(shared("reference/leida/k7_occurrence.tsv"))
    else:
        folder, data = DATA / "stats", table(DATA / "stats/sim_occurrence.tsv")
    prefix = "lsd" if name == "lsd" else "sim"
    return (
        data.filter(like="state_").to_numpy(),
        data[[name]].to_numpy(float),
        pd.factorize(data.subject)[0],
        table(folder / f"{prefix}_permutations.tsv").to_numpy() - 1,
        numbers(folder / f"{prefix}_lme.json")[name],
    )


def test_stored_permutations_match_the_papers_r_function(study):
    outcomes, x, groups, orders, expected = study
    fits = [RandomIntercept(x[:, :0], groups).fit(outcome) for outcome in outcomes.T]
    ratios = Refits(RandomIntercept(x, groups), x[:, :0], outcomes, fits).likelihood_ratios(orders)
    assert ratios == approx(np.array(expected["stored_permutation_lr"]), abs=GRID_ERROR)


def test_corrected_p_matches_within_monte_carlo_error(study):
    outcomes, x, groups, _, expected = study
    ours = max_t_test(outcomes, x, groups, permutations=100_000, seed=1)
    theirs = np.array(expected["max_t_fast"]["p"])
    assert (np.abs(ours.p_fwe - theirs) < 4 * np.sqrt(2 * theirs * (1 - theirs) / 1e5) + 5e-5).all()
    assert ours.lr.to_numpy() == approx([fit["lr"] for fit in expected["fits"].values()], abs=1e-5)


def test_grid_matches_r_with_a_nuisance_covariate():
    data = table(DATA / "stats/lme_cases.tsv").query("case == 'two_covariates'")
    orders = table(DATA / "stats/lme_two_covariates_permutations.tsv").to_numpy() - 1
    x, y, groups = data[["z", "x"]].to_numpy(), data.y.to_numpy(), pd.factorize(data.subject)[0]
    null = RandomIntercept(x[:, :1], groups).fit(y)
    fitted = null.coefficients[0] + null.coefficients[1] * x[:, 0]
    factor = np.linalg.cholesky(np.eye(len(y)) + null.variance_ratio * (groups[:, None] == groups))
    coloured = factor @ np.linalg.solve(factor, y - fitted)[orders.T]
    model = RandomIntercept(x, groups)

    # The paper's function permutes the fitted values too; ours leaves them in place.
    theirs = numbers(DATA / "stats/lme_cases.json")["two_covariates"]["stored_permutation_lr"]
    as_in_paper = grid_likelihood_ratios(coloured + fitted[orders.T], tabulate(model))
    assert as_in_paper == approx(theirs, abs=GRID_ERROR)
    exact = [
        likelihood_ratio(model.fit(outcome), RandomIntercept(x[:, :1], groups).fit(outcome))[0]
        for outcome in coloured.T + fitted
    ]
    ours = Refits(model, x[:, :1], y[:, None], [null]).likelihood_ratios(orders)
    assert ours[:, 0] == approx(exact, abs=GRID_ERROR)


def test_a_state_that_never_occurs_has_no_test_and_p_is_never_zero(rng):
    x, groups = np.tile([0.0, 1.0], 10)[:, None], np.repeat(np.arange(10), 2)
    outcomes = np.column_stack([np.zeros(20), 10 * x[:, 0] + rng.normal(size=20)])
    result = max_t_test(outcomes, x, groups, permutations=99, seed=0)
    assert result.loc[0].isna().all()
    assert result.p_fwe[1] == approx(1 / 100)


def test_groups_of_unequal_size_may_come_in_any_order(rng):
    groups = rng.permutation(np.repeat(np.arange(9), [1, 2, 3] * 3))
    x = rng.normal(size=(18, 1))
    y = rng.normal(size=18) + 2 * rng.normal(size=9)[groups]
    full = RandomIntercept(x, groups)
    null = RandomIntercept(x[:, :0], groups)
    fit = null.fit(y)
    orders = rng.permuted(np.tile(np.arange(18), (5, 1)), axis=1)
    factor = np.linalg.cholesky(np.eye(18) + fit.variance_ratio * (groups[:, None] == groups))
    coloured = factor @ np.linalg.solve(factor, y - fit.coefficients[0])[orders.T]
    exact = [likelihood_ratio(full.fit(outcome), null.fit(outcome))[0] for outcome in coloured.T]
    ours = Refits(full, x[:, :0], y[:, None], [fit]).likelihood_ratios(orders)
    assert ours[:, 0] == approx(exact, abs=GRID_ERROR)


@pytest.mark.parametrize("spread_of_people", [0, 2])
@pytest.mark.parametrize("tested", ["within", "between"])
def test_the_closed_form_of_balanced_designs_equals_two_fits(rng, tested, spread_of_people):
    groups = np.repeat(np.arange(8), 3)
    columns = {"within": np.tile([0.0, 1.0, 2.0], 8), "between": rng.normal(size=8)[groups]}
    last = columns.pop(tested)
    x = np.column_stack([*columns.values(), last])
    y = rng.normal(size=24) + spread_of_people * rng.normal(size=8)[groups]
    full = RandomIntercept(x, groups)
    null = RandomIntercept(x[:, :1], groups)
    fit = null.fit(y)
    refits = Refits(full, x[:, :1], y[:, None], [fit])
    assert refits.balanced is not None

    orders = rng.permuted(np.tile(np.arange(24), (20, 1)), axis=1)
    residuals = y - fit.coefficients[0] - fit.coefficients[1] * x[:, 0]
    factor = np.linalg.cholesky(np.eye(24) + fit.variance_ratio * (groups[:, None] == groups))
    coloured = factor @ np.linalg.solve(factor, residuals)[orders.T]
    exact = [likelihood_ratio(full.fit(outcome), null.fit(outcome))[0] for outcome in coloured.T]
    assert refits.likelihood_ratios(orders)[:, 0] == approx(exact, abs=1e-5)
