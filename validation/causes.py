"""Which regional parameter changed: how often the planted one is named, and the test's level."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.causes import NetworkChange, network_change, sensitivity
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS
from bids_dcm.stats.corrections import ALPHA, holm
from bids_dcm.stats.joint import joint_effect
from bids_dcm.stats.linear import LinearTest
from bids_dcm.stats.people import person_level
from simulations.designs import SCENARIOS
from simulations.regional import N_REGIONS, Fitted, Scan, draw_people, scan_and_fit
from validation.linear_designs import three_levels
from validation.page import markdown, paragraphs

_POOL = 120
_STUDIES = 100
_NULL_STUDIES = 1000
_NETWORKS = 7
_UNFILTERED = Scan("TR 1 s, unfiltered", tr=1)
_FILTERED = Scan("TR 2 s, below 0.08 Hz", tr=2, low_pass=0.08)
_TRANSIT = {"transit_time": 0.4}
_DECAY = {"self_decay": 0.5}
_NOISE = {"observation_noise_amplitude": 0.7}
_OTHERS = [
    {"inhibition": 0.6},
    {"transit_time": 0.7},
    {"viscoelastic_time": -0.6},
    {"state_noise_exponent": 0.4},
]
_PAIRS = [_TRANSIT | _DECAY, _TRANSIT | _NOISE, {"transit_time": 0.7, "state_noise_exponent": -0.5}]
_CASES = [
    ("pdcm", _UNFILTERED, [_DECAY, _TRANSIT, _NOISE, *_OTHERS, *_PAIRS]),
    ("pdcm", _FILTERED, [_DECAY, _TRANSIT, _NOISE]),
    ("spdcm", _UNFILTERED, [{"self_connection": 0.5}, _TRANSIT, _NOISE]),
]


def _paired(n_people: int) -> LinearTest:
    treated = np.tile([[0.0], [1.0]], (n_people, 1))
    return person_level(treated, np.repeat(np.arange(n_people), 2), contrast=True).test


def _studies(model: str, before: Fitted, after: Fitted, n_people: int) -> list[NetworkChange]:
    """Draw paired studies from the pool of people."""
    rng = np.random.default_rng(n_people)
    test = _paired(n_people)
    pairs = np.stack([before.estimates, after.estimates], axis=1)
    resolution = (before.resolution + after.resolution).mean(axis=0) / 2
    everyone = np.concatenate(pairs)
    informed = sensitivity(RegionalModel(model), before.band, everyone, resolution, n_people)
    samples = (rng.choice(pairs, n_people, replace=False) for _ in range(_STUDIES))
    return [network_change(test, np.concatenate(sample), informed) for sample in samples]


def _scores(model: str, changes: dict[str, float], studies: list[NetworkChange]) -> pd.Series:
    is_planted = np.array([parameter.name in changes for parameter in PARAMETERS[model]])
    rows = [
        {
            "Found": effect.p < ALPHA,
            "First": is_planted[attribution.probability.argmax()],
            "In the set": attribution.credible[is_planted].any(),
            "All in the set": attribution.credible[is_planted].all(),
            "Set size": attribution.credible.sum(),
            "No single cause": attribution.p_single < ALPHA,
        }
        for effect, attribution in studies
    ]
    scores = pd.DataFrame(rows).mean()
    return scores.where(scores.index == "Set size", 100 * scores)


def _side_by_side(few: float, many: float) -> str:
    return f"{few:.0f} / {many:.0f}"


def _level(test: LinearTest, networks: list[np.ndarray]) -> bool:
    return holm([joint_effect(test, values).p for values in networks]).min() < ALPHA


def _levels() -> pd.Series:
    """Return each design's share of null studies in which any network is found."""
    rng = np.random.default_rng(0)
    shares = {}
    for n_people in (4, 6):
        test = _paired(n_people)
        draws = rng.exponential(size=(_NULL_STUDIES, _NETWORKS, 2 * n_people, 3))
        shares[f"Paired, {n_people} people, heavy tails"] = np.mean(
            [_level(test, list(networks)) for networks in draws]
        )
    for scenario in [*SCENARIOS, *three_levels()]:
        design = scenario.design
        draws = (design.rows(scenario.draw(rng, 3 * _NETWORKS)) for _ in range(_NULL_STUDIES))
        shares[scenario.title] = np.mean(
            [_level(design.test, np.split(values, _NETWORKS, axis=1)) for values in draws]
        )
    return 100 * pd.Series(shares, name="False positives (%)").rename_axis("Design")


def section(data: Path) -> str:
    """Report the causes named in simulated studies, and the false positives of the test."""
    rng = np.random.default_rng(1)
    single = {}
    double = {}
    for model, scan, causes in _CASES:
        people = draw_people(model, _POOL, rng)
        before = scan_and_fit(model, people, {}, scan, rng)
        for changes in causes:
            after = scan_and_fit(model, people, changes, scan, rng)
            planted = " and ".join(f"`{name}` {size:+g}" for name, size in changes.items())
            few, many = (
                _scores(model, changes, _studies(model, before, after, n_people))
                for n_people in (12, 30)
            )
            row = (f"{MODEL_TITLES[model]}, {scan.title}", planted)
            (single if len(changes) == 1 else double)[row] = few.combine(many, _side_by_side)

    names = ["Model and scan", "Planted"]
    one = pd.DataFrame(single).T.rename_axis(names)[["Found", "First", "In the set", "Set size"]]
    two = pd.DataFrame(double).T.rename_axis(names)[["Found", "All in the set", "No single cause"]]
    return paragraphs(
        f"Each of {_POOL} simulated people has a network of {N_REGIONS} regions, scanned for seven "
        "minutes before and after a change in the log of a parameter (for an exponent, in the "
        "exponent). All parameters vary between people, regions and sessions. The series are "
        f"Gaussian, with the model's own spectrum. A row is {_STUDIES} paired studies drawn from "
        "those people, so they are not independent, and they share one set of directions and "
        "patterns. Cells are for 12 / 30 people. *Found* is the percentage with p < 0.05, and "
        "*First* the percentage that rank the planted parameter first.",
        markdown(one),
        "When two parameters change, *No single cause* is the percentage with `p_single` < 0.05:",
        markdown(two),
        f"With no change, over {_NETWORKS} networks of three directions and {_NULL_STUDIES:,} "
        "studies a design, Holm's correction finds a network this often:",
        markdown(_levels().to_frame(), digits=1),
    )
