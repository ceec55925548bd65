"""Real studies with their labels drawn at random, at the default settings."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.report.families import FINDINGS
from bids_dcm.stats.corrections import ALPHA
from simulations.app import run_app, stacked
from validation.page import markdown, paragraphs

Relabelling = Callable[[pd.DataFrame, np.random.Generator], np.ndarray]
_QUESTIONS_A_CALL = 10


def _within(runs: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Put each person's two sessions in random order."""
    return rng.permuted(np.tile([0, 1], (len(runs) // 2, 1)), axis=1).ravel()


def _between(runs: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Draw a third of the people as one group."""
    n_people = len(runs) // 2
    return np.repeat(rng.permutation(n_people) < n_people // 3, 2).astype(int)


_STUDIES: dict[str, tuple[str, Relabelling, int]] = {
    "LSD, sessions swapped": ("lsd", _within, 100),
    "Retest study, 8 against 16 people": ("injury_retest", _between, 60),
}


def shares_with_findings(findings: pd.DataFrame) -> pd.Series:
    """Return the percentage of questions with a significant row: by family, in any, and overall."""
    least = findings.groupby(["effect", "family"], sort=False)["p_fwe"].min().unstack()
    is_found = least.dropna(axis=1, how="all").sort_index(axis=1) < ALPHA
    is_found["Any family"] = is_found.any(axis=1)
    is_found["**`p_overall`**"] = findings.groupby("effect")["p_overall"].min() < ALPHA
    return 100 * is_found.mean()


def _findings(source: Path, relabel: Relabelling, n_questions: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    scans = [path.parts[-3:-1] for path in sorted(source.glob("sub-*/ses-*/func"))]
    runs = pd.DataFrame(scans, columns=["participant_id", "session_id"])
    labels = pd.DataFrame({f"label{n}": relabel(runs, rng) for n in range(n_questions)})
    tables = []
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out"
        file = Path(folder) / "labels.csv"
        runs.join(labels).to_csv(file, index=False)
        run_app(source, output, "participant")
        for first in range(0, n_questions, _QUESTIONS_A_CALL):
            names = labels.columns[first : first + _QUESTIONS_A_CALL]
            contrasts = [word for name in names for word in ("--contrast", name, 1, 0)]
            run_app(source, output, "group", "--covariates-file", file, *contrasts)
            tables.append(stacked(output, f"*_{FINDINGS}.tsv"))
    return pd.concat(tables)


def section(data: Path) -> str:
    """Report how many questions without an effect have a row that is significant."""
    columns = {
        f"{title} ({count})": shares_with_findings(_findings(data / "data" / name, relabel, count))
        for title, (name, relabel, count) in _STUDIES.items()
    }
    return paragraphs(
        "Random labels leave no effect to find. Each figure is the percentage of such questions "
        "for which the findings table has a significant row; their number is in brackets. Both "
        "levels ran at the default settings. Each family should give 5, with a sampling error of "
        "2 to 3, and so should `p_overall`.",
        markdown(pd.DataFrame(columns), digits=0),
    )
