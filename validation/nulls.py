"""Null studies through images and both levels, with equal motion and with unequal motion."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.demo.anatomy import Anatomy
from bids_dcm.demo.scanner import write_description, write_run
from bids_dcm.demo.study import TR, resting_bold
from validation.tools import app, markdown, stacked

_PEOPLE, _STUDIES, _SIZE = 72, 100, 10
_JERKS = {"a": 0.02, "b": 0.02, "moving": 0.2}


def _simulate(root: Path, rng: np.random.Generator) -> Path:
    anatomy = Anatomy.make(12)
    write_description(root)
    for person in range(_PEOPLE):
        coupling, transit = (
            rng.normal(0.05, 0.08, (4, 4)) * (1 - np.eye(4)),
            2 * np.exp(rng.normal(0, 0.1, 32)),
        )
        for session, jerks in _JERKS.items():
            bold = resting_bold(coupling, transit * np.exp(rng.normal(0, 0.03)), rng)
            write_run(
                root,
                {"sub": f"{person:02d}", "ses": session, "task": "rest"},
                bold,
                TR,
                anatomy,
                jerks,
                rng,
            )
    return anatomy.save(root.parent)


def _studies(rng: np.random.Generator) -> pd.DataFrame:
    """A column for each study: 1 and 0 for its two conditions, and n/a for runs not in it."""
    rows = pd.MultiIndex.from_product(
        [range(_PEOPLE), _JERKS], names=["participant_id", "session_id"]
    )
    columns = {}
    for number in range(_STUDIES):
        people = rng.choice(_PEOPLE, _SIZE, replace=False)
        equal = {
            (p, s): level for p in people for s, level in zip("ab", rng.permutation(2), strict=True)
        }
        unequal = {
            (p, s): level
            for p in people
            for s, level in ((str(rng.choice(["a", "b"])), 0), ("moving", 1))
        }
        columns |= {f"equal{number}": pd.Series(equal), f"unequal{number}": pd.Series(unequal)}
    return pd.DataFrame(columns).reindex(rows)


def section(data: Path) -> str:
    """Each study is one contrast of a single call of the group level."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        root, studies = Path(folder), _studies(rng)
        app(root / "in", root / "out", "participant", "--atlases", _simulate(root / "in", rng))
        studies.to_csv(root / "studies.csv")
        contrasts = [word for name in studies for word in ("--contrast", name, 1, 0)]
        quick = "--k-range 5 5 --replicates 20 --watson-folds 0 --maxt-permutations 1000".split()
        app(
            root / "in",
            root / "out",
            "group",
            "--covariates-file",
            root / "studies.csv",
            *contrasts,
            *quick,
        )
        names = (
            "pdcm_stats",
            "pdcm_clusters",
            "spdcm_clusters",
            "leidaOccurrence_stats",
            "leidaDwell_stats",
            "leidaDynamics_stats",
            "network_stats",
        )
        tables = {name: stacked(root / "out/group", f"*-{name}.tsv") for name in names}
    questions = {
        "P-DCM, regions, Holm over all": ("pdcm_stats", "level == 'region' and p_holm_all < 0.05"),
        "P-DCM, networks, Holm over all": (
            "pdcm_stats",
            "level == 'network' and p_holm_all < 0.05",
        ),
        "P-DCM, clusters of transit time": (
            "pdcm_clusters",
            "scope == 'parameter' and parameter == 'transit_time' and p_fwe < 0.05",
        ),
        "P-DCM, joint clusters": ("pdcm_clusters", "scope == 'joint' and p_fwe < 0.05"),
        "spDCM, joint clusters": ("spdcm_clusters", "scope == 'joint' and p_fwe < 0.05"),
        "Occurrence, max-T": ("leidaOccurrence_stats", "p_fwe < 0.05"),
        "Dwell time, jackknife and Holm": ("leidaDwell_stats", "p_holm < 0.05"),
        "Transitions, Holm": (
            "leidaDynamics_stats",
            "measure == 'transition_probability' and p_holm < 0.05",
        ),
        "Switching rate": ("leidaDynamics_stats", "measure == 'switching_rate' and p < 0.05"),
        "Connections, max-t": ("network_stats", "p_fwe < 0.05"),
        "Connections, any PEB probability above 0.95": ("network_stats", "probability > 0.95"),
    }
    rows = {}
    for title, (name, query) in questions.items():
        found = tables[name].query(query)["effect"].drop_duplicates()
        rows[title] = [
            round(100 * found.str.startswith(kind).sum() / _STUDIES)
            for kind in ("equal", "unequal")
        ]
    intro = (
        f"{_STUDIES} paired studies of {_SIZE} people are drawn from {_PEOPLE} simulated people, "
        "whose images pass through both levels. Nothing differs between conditions but, on the "
        "right, motion: jerks at 20% of volumes against 2%. Each figure is the percentage of "
        "studies with any finding, nominally 5. Its sampling error is at least 2 points, and "
        "more because studies share people."
    )
    return f"{intro}\n\n{markdown(pd.DataFrame(rows, ['Equal motion', 'Unequal motion']).T)}"
