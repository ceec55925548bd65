"""Ridge prediction from real coupling matrices: of the drug, and of variables drawn at random."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm import fit_coupling, load
from bids_dcm.analyses.prediction.ridge import cross_validate
from bids_dcm.arrays import Floats
from bids_dcm.stats.corrections import ALPHA
from simulations.app import run_app
from validation.page import markdown, paragraphs
from validation.real_pairs import read_scans

_STUDIES = 300
_PERMUTATIONS = 100
_PEOPLE = 16


def _lsd(data: Path) -> str:
    source = data / "data/lsd"
    with tempfile.TemporaryDirectory() as output:
        run_app(source, output, "participant", "--analyses", "coupling")
        run_app(source, output, "group", "--predict", "session")
        row = load(output).table("couplingPrediction_summary").iloc[0]
    return (
        f"From coupling, {20 * row['accuracy']:.0f} of the LSD study's 20 runs are classed "
        f"correctly as drug or placebo (AUC {row['auc']:.2f}, p = {row['p']:.3f})."
    )


def _null_studies(pairs: Floats) -> dict[str, Callable[[np.random.Generator], tuple]]:
    """``pairs`` is (people, 2, values). Each returns features, values, covariates and people."""
    people = np.arange(_PEOPLE)
    none = np.zeros((_PEOPLE, 0))

    def drawn(rng: np.random.Generator) -> Floats:
        return pairs[rng.choice(len(pairs), _PEOPLE, replace=False)]

    def confounded(rng: np.random.Generator) -> tuple:
        age = rng.normal(size=(_PEOPLE, 1))
        features = drawn(rng).mean(axis=1)
        features = features + age * features.std(axis=0) * rng.normal(size=features.shape[1])
        return features, age[:, 0] + rng.normal(size=_PEOPLE), age, people

    def within(rng: np.random.Generator) -> tuple:
        labels = rng.permuted(np.tile([0.0, 1], (_PEOPLE, 1)), axis=1).ravel()
        return np.vstack(list(drawn(rng))), labels, np.vstack([none, none]), np.repeat(people, 2)

    return {
        "A skewed score": lambda rng: (
            drawn(rng).mean(axis=1),
            rng.exponential(size=_PEOPLE),
            none,
            people,
        ),
        "A score, from the change": lambda rng: (
            np.diff(drawn(rng), axis=1)[:, 0],
            rng.normal(size=_PEOPLE),
            none,
            people,
        ),
        "A score that goes with what is adjusted for, as the measures do": confounded,
        "Two groups, 5 against 11": lambda rng: (
            drawn(rng).mean(axis=1),
            1.0 * (people < 5),
            none,
            people,
        ),
        "Two conditions within people": within,
    }


def _is_found(seed: int, study: Callable[[np.random.Generator], tuple]) -> bool:
    features, values, covariates, people = study(np.random.default_rng([1, seed]))
    two_groups = bool(np.isin(values, (0, 1)).all())
    *_, test = cross_validate(
        features,
        values,
        covariates,
        people,
        two_groups=two_groups,
        permutations=_PERMUTATIONS,
        seed=seed,
    )
    return test.p < ALPHA


def section(data: Path) -> str:
    """Report the LSD study's accuracy, and how many null studies come out significant."""
    scans, names = read_scans(data, "injury_retest/sub-*/ses-*", tr=2.0)
    upper = np.triu_indices(len(names), k=1)
    values = [fit_coupling(scan.series, scan.tr).coupling.to_numpy()[upper] for scan in scans]
    studies = _null_studies(np.reshape(values, (len(scans) // 2, 2, -1)))
    shares = {
        title: 100 * np.mean([_is_found(seed, study) for seed in range(_STUDIES)])
        for title, study in studies.items()
    }
    return paragraphs(
        _lsd(data),
        f"Each null study has the coupling of {_PEOPLE} people of the retest study. There are "
        f"{_STUDIES} of each kind, with {_PERMUTATIONS} permutations, so the sampling error is "
        "1.2 points.",
        markdown(pd.Series(shares).to_frame("Significant (%)"), digits=1),
    )
