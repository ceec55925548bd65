import numpy as np
import pytest
from pytest import approx

from bids_dcm.dcm import temporal
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.network import inversion
from bids_dcm.dcm.network.likelihood import Setup
from bids_dcm.dcm.network.windows import cut_windows
from bids_dcm.dcm.recording import prepare_recording
from validation.networks import ONE_LINK, chain


def optima(n_runs):
    runs = [prepare_recording(chain(seed, 160), 2.0) for seed in range(n_runs)]
    windows = cut_windows(runs, [0, 40, 80, 120, 160])
    cosines = np.cos(np.pi * np.outer(np.arange(4) + 0.5, [1, 2]) / 4)
    conditions = np.array([[1], [-1]]) if n_runs > 1 else None
    designs = [temporal.design(cosines[:, :order], conditions) for order in range(3)]
    free = np.stack([np.ones((3, 3)), *[ONE_LINK] * (designs[-1].shape[1] - 1)]) > 0
    inversions = inversion.invert_nested(windows, designs, free, Setup("full", Scanner()))
    return np.array([fit.log_joint for fit in inversions])


def test_a_higher_order_never_has_a_worse_optimum():
    assert (np.diff(optima(1)) >= 0).all()


@pytest.mark.parametrize("n_runs", [1, 2])
def test_an_order_whose_own_search_fails_keeps_the_optimum_below_it(monkeypatch, n_runs):
    approach = inversion.approach
    fit_laplace = inversion.fit_laplace
    searches = []

    def only_the_first_searches(likelihood, slope, prior_sd, tolerance, start):
        searches.append(start)
        if len(searches) == 1:
            return approach(likelihood, slope, prior_sd, tolerance)
        return 0 * prior_sd[None] if start is None else start[None]

    def no_steps(*arguments, **keywords):
        return fit_laplace(*arguments, **keywords | {"max_iterations": 0})

    monkeypatch.setattr(inversion, "approach", only_the_first_searches)
    monkeypatch.setattr(inversion, "fit_laplace", no_steps)
    assert np.diff(optima(n_runs)) == approx(0, abs=1e-8)
