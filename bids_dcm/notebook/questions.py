"""A study in memory: a data frame of runs, and the command line's questions as keywords."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from bids_dcm.derivatives.store import Store
from bids_dcm.errors import InputError
from bids_dcm.inputs.covariates import Variable, heading
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.study.questions import Questions
from bids_dcm.study.study import Study
from bids_dcm.study.variables import ENTITIES, MEASURED, own_column
from bids_dcm.study.workers import Workers


class Question(TypedDict, total=False):
    """The options of the group level that ask a question. Each takes what its flag takes once."""

    contrast: Sequence[object]
    covariates: str | Sequence[str]
    omnibus: str | Sequence[str]
    by: str | Sequence[object]
    where: Sequence[object]
    pool: Sequence[object]
    categorical: str | Sequence[str]
    adjust_for: str | Sequence[str]


_REPEATABLE = ("contrast", "by", "where", "pool")


@dataclass(frozen=True)
class _Columns:
    """A data frame's columns as the user's variables."""

    frame: pd.DataFrame

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.frame]

    def variable(self, name: str) -> Variable | None:
        for own, column in self.frame.items():
            if heading(str(own)) == heading(name):
                is_numeric = pd.api.types.is_any_real_numeric_dtype(column)
                if is_numeric and np.isinf(column.astype(float)).any():
                    raise InputError(f"runs: {own} has an infinite value. Mend it, or make it NaN.")
                return Variable(name, _text(column), column.astype(float) if is_numeric else None)
        return None


def study_of(
    runs: pd.DataFrame, question: Question, permutations: int, seed: int, notes: list[str]
) -> Study:
    """Return the study of the rows that take part. Its ``runs`` have their ``position``."""
    if "participant_id" not in runs or runs["participant_id"].isna().any():
        raise InputError("runs needs a column participant_id, with a label in every row.")
    if permutations < 1:
        raise InputError(f"permutations is {permutations}. Give at least 1.")
    settings = Settings(
        Path(),
        Path(),
        "group",
        nprocs=1,
        cluster_permutations=permutations,
        random_seed=seed,
        **_options(question),
    )
    frame = runs.set_axis(pd.Index([f"row {row}" for row in range(len(runs))], name="scan"))
    table = _run_table(frame)
    questions = Questions(settings, table, _Columns(frame))
    notes += questions.notes
    return Study(
        store=Store.of_study(Path(), "task-all", label=None),
        members=[],
        runs=table.loc[questions.scans],
        effects=questions.effects,
        settings=settings,
        workers=Workers(settings, progress=lambda *_: None),
    )


def as_keywords(message: str) -> str:
    """Reword a message of the command line for a caller in Python."""
    message = re.sub(r"Add it to participants\.tsv.*", "Add it to runs.", message)
    return re.sub(r"--([a-z-]+)", lambda match: match[1].replace("-", "_"), message)


@contextmanager
def worded_for_python() -> Iterator[None]:
    """Let errors name keywords, and not flags."""
    try:
        yield
    except InputError as error:
        raise type(error)(as_keywords(str(error))) from None


def _options(question: Question) -> dict[str, Any]:
    if unknown := [name for name in question if name not in Question.__annotations__]:
        raise TypeError(f"Unknown: {listing(unknown)}. Use {listing(Question.__annotations__)}.")
    options: dict[str, Any] = {}
    given: Any
    for name, given in question.items():
        words = (given,) if isinstance(given, str) else tuple(map(str, given or ()))
        if name == "contrast" and len(words) not in (0, 3):
            raise InputError('contrast takes a variable and two levels: ("session", "a", "b").')
        options[name] = (words,) if words and name in _REPEATABLE else words
    return options


def _run_table(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that the command line knows of every run."""
    own = {own_column(str(name)): column for name, column in frame.items()}
    table = pd.DataFrame({"participant_id": _text(frame["participant_id"])})
    for name in ENTITIES:
        table[name] = _text(own[name]) if name in own else None
    for name in MEASURED:
        table[name] = own[name].astype(float) if name in own else np.nan
    return table.assign(position=np.arange(len(frame)))


def _text(column: pd.Series) -> pd.Series:
    return column.astype(object).map(str, na_action="ignore").astype(object)
