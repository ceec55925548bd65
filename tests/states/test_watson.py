import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special

from bids_dcm import cluster_states
from bids_dcm.states.sequences import unit_rows
from bids_dcm.states.watson import concentration, fit_watson, fit_without, log_kummer


def watson_sample(rng, axes, kappa, size):
    """Draw the cosine from its exact density, and the rest uniformly."""
    grid = np.linspace(-1, 1, 4001)[1:-1]
    p = axes.shape[1]
    density = np.exp(kappa * grid**2) * (1 - grid**2) ** ((p - 3) / 2)
    cosines = rng.choice(grid, (size, 1), p=density / density.sum())
    own = axes[rng.integers(len(axes), size=size)]
    noise = rng.normal(size=own.shape)
    return cosines * own + np.sqrt(1 - cosines**2) * unit_rows(
        noise - own * (noise * own).sum(1, keepdims=True)
    )


@given(st.floats(1, 300), st.integers(3, 200))
def test_kummers_function_and_its_inverse(kappa, p):
    assert log_kummer(0.5, p / 2, np.array([kappa]))[0] == approx(
        np.log(special.hyp1f1(0.5, p / 2, kappa))
    )
    moments = [
        integrate.quad(
            lambda t, n=n: t**n * np.exp(kappa * (t * t - 1)) * (1 - t * t) ** ((p - 3) / 2),
            0,
            1,
            epsabs=0,
        )[0]
        for n in (0, 2)
    ]
    if 1 / p + 1e-3 < moments[1] / moments[0] < 0.99:
        assert concentration(np.array([moments[1] / moments[0]]), p)[0] == approx(kappa, rel=1e-2)


def test_the_watson_mixture_finds_axes_concentration_and_k(rng):
    axes = unit_rows(rng.normal(size=(3, 12)))
    vectors = watson_sample(rng, axes, 20, 1800)
    mixture = fit_watson(vectors, cluster_states(vectors, 3, replicates=5).centroids)
    assert np.abs(axes @ mixture.axes.T).max(
        axis=1
    ).min() > 0.99 and mixture.concentrations == approx(20, rel=0.1)
    held = np.arange(1800) % 2 == 0
    fits = [fit_without(vectors, held, k, seed=0) for k in (2, 3, 8)]
    scores = [fit.posterior(vectors[held])[1].mean() for fit in fits]
    assert np.argmax(scores) == 1
