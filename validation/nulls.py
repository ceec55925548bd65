"""Null studies through images and both levels, with equal motion and with unequal motion."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.demo.anatomy import Anatomy
from bids_dcm.demo.scanner import write_description, write_run
from bids_dcm.demo.study import TR, resting_bold
from bids_dcm.report.families import FINDINGS
from simulations.app import run_app, stacked
from validation.page import markdown, paragraphs
from validation.relabelled import shares_with_findings

_PEOPLE = 72
_STUDIES = 60
_SIZE = 10  # people in a study
_JERKS = {"a": 0.02, "b": 0.02, "moving": 0.2}  # the share of volumes, in each session


def _simulate(root: Path, rng: np.random.Generator) -> Path:
    """Write everyone's sessions, which differ only in motion. Returns the atlas's path."""
    anatomy = Anatomy.make(voxel_size=12)
    write_description(root)
    for person in range(_PEOPLE):
        coupling = rng.normal(0.05, 0.08, (4, 4))
        np.fill_diagonal(coupling, 0)
        transit = 2 * np.exp(rng.normal(0, 0.1, len(anatomy.names)))
        for session, jerks in _JERKS.items():
            bold = resting_bold(coupling, transit * np.exp(rng.normal(0, 0.03)), rng)
            scan = {"sub": f"{person:02d}", "ses": session, "task": "rest"}
            write_run(root, scan, bold, TR, anatomy, jerks, rng)
    return anatomy.save(root.parent)


def _studies(rng: np.random.Generator) -> pd.DataFrame:
    """Draw a column for each study: 1 and 0 for its two conditions, and n/a for other runs."""
    columns = {}
    for number in range(_STUDIES):
        people = rng.choice(_PEOPLE, _SIZE, replace=False)
        equal = {}
        for person in people:
            equal[person, "a"], equal[person, "b"] = rng.permutation(2)
        unequal = {}
        for person in people:
            still = str(rng.choice(["a", "b"]))
            unequal[person, still] = 0
            unequal[person, "moving"] = 1
        columns[f"equal{number}"] = pd.Series(equal)
        columns[f"unequal{number}"] = pd.Series(unequal)
    runs = pd.MultiIndex.from_product(
        [range(_PEOPLE), _JERKS], names=["participant_id", "session_id"]
    )
    return pd.DataFrame(columns).reindex(runs)


def _analyse(root: Path, rng: np.random.Generator) -> Path:
    """Run both levels, with each study as one contrast. Returns the group's folder."""
    source = root / "in"
    output = root / "out"
    studies = _studies(rng)
    atlas = _simulate(source, rng)
    run_app(source, output, "participant", "--atlases", atlas)
    studies.to_csv(root / "studies.csv")
    questions = ["--covariates-file", root / "studies.csv"]
    for name in studies:
        questions += ["--contrast", name, 1, 0]
    run_app(source, output, "group", *questions)
    return output / "group"


def section(data: Path) -> str:
    """Report how many null studies have a finding, for each family of the findings table."""
    with tempfile.TemporaryDirectory() as folder:
        group = _analyse(Path(folder), np.random.default_rng(0))
        findings = stacked(group, f"*_{FINDINGS}.tsv")
    is_equal = findings["effect"].str.startswith("equal")
    columns = {
        "Equal motion": shares_with_findings(findings[is_equal]),
        "Unequal motion": shares_with_findings(findings[~is_equal]),
    }
    intro = (
        f"{_STUDIES} paired studies of {_SIZE} people are drawn from {_PEOPLE} simulated people, "
        "whose images pass through both levels at the default settings. Nothing differs between "
        "conditions but, on the right, motion: jerks at 20% of volumes against 2%. Each figure is "
        "the percentage of studies in which the findings table has a significant row of that "
        "family, nominally 5. Its sampling error is at least 2 points, and more because studies "
        "share people."
    )
    return paragraphs(intro, markdown(pd.DataFrame(columns), digits=0))
