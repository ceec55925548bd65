"""A study's variables, coded as the columns of a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.names import loosely
from bids_dcm.files.numbers import decimal_marks
from bids_dcm.inputs.covariates import Variable, heading, plain_label
from bids_dcm.inputs.events import TRIAL_TYPE
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.stats.columns import without_rounding

MOTION = "mean_fd"
ENTITIES = {"session": "ses", "task": "task", "run": "run"}
MEASURED = (MOTION, "censored_share", "repetition_time")


@dataclass(frozen=True)
class Term:
    """A variable as ``columns``, with a row for each run that has it.

    A number has one column, and no ``levels``. A category has a column of 0 and 1 for each level
    but the last, so two levels give the first minus the second.
    """

    name: str
    variable: str
    levels: tuple[str, ...] | None
    columns: pd.DataFrame

    @property
    def runs(self) -> pd.Index:
        """The runs that have it."""
        return self.columns.index

    @property
    def labels(self) -> pd.Series:
        """Each run's level; None for a number."""
        if self.levels is None:
            return pd.Series(None, self.runs, dtype=object)
        indicators = self.columns.set_axis(self.levels[:-1], axis=1)
        return indicators.idxmax(axis=1).where(indicators.any(axis=1), self.levels[-1])

    @property
    def values(self) -> pd.Series:
        """Each run's number; 1 or 0 for two levels; and for more, the level's place from 0."""
        if self.levels is None or len(self.levels) == 2:
            return self.columns.iloc[:, 0]
        return self.labels.map(self.levels.index).astype(float)

    def among(self, runs: pd.Index) -> "Term":
        """Keep only these runs."""
        return replace(self, columns=self.columns[self.runs.isin(runs)])


@dataclass(frozen=True)
class RunVariable:
    """One variable over a study's runs. Cells that differ only in how they are typed are equal."""

    cells: Variable
    declared_categorical: bool = False

    @property
    def name(self) -> str:
        """As the user or the table of runs spells it."""
        return self.cells.name

    @property
    def is_number(self) -> bool:
        """Whether it is taken as a quantity."""
        return self.cells.numbers is not None and not self.declared_categorical

    @property
    def missing(self) -> pd.Series:
        """Whether each run lacks it."""
        return self.cells.text.isna()

    @cached_property
    def keys(self) -> pd.Series:
        """What each cell stands for. Labels in file names are exact."""
        if self.name in ENTITIES:
            return self.cells.text
        if self.cells.numbers is not None:
            return self.cells.numbers
        return self.cells.text.map(_key, na_action="ignore")

    @cached_property
    def _levels(self) -> dict[str, float | str]:
        """Each level's key, by its first spelling, in order."""
        spellings = self.cells.text.dropna().groupby(self.keys, sort=False).min()
        in_order = sorted(spellings.items(), key=lambda level: _order(level[1]))
        return {text: key for key, text in in_order}

    def levels(self) -> list[str]:
        """Return its distinct values: numbers by size, then text."""
        if self.cells.looks_numeric and self.cells.problem and not self.declared_categorical:
            raise InputError(
                f"{self.cells.problem} If its values are names, add --categorical {self.name}."
            )
        return list(self._levels)

    def among(self, runs: pd.Index) -> "RunVariable":
        """Keep only these runs."""
        return replace(self, cells=_on_runs(self.cells, runs))

    def bare(self, level: str) -> str:
        """Drop a prefix such as ``ses-`` from a level."""
        return level.strip().removeprefix(f"{ENTITIES.get(self.name)}-")

    def at(self, level: str, option: str) -> pd.Series:
        """Return whether each run has a level. ``option`` is the flag that asked for it."""
        typed = self.bare(level)
        for same in (str, _key, loosely):
            keys = [key for text, key in self._levels.items() if same(text) == same(typed)]
            if len(keys) == 1:
                return self.keys == keys[0]
        exact = self.keys == _key(typed)
        if exact.any():
            return exact
        raise InputError(
            f"{option}: no run has {self.name} {typed!r}. The runs have: "
            f"{listing(self._levels, 20)}."
        )

    def pooled(self, pools: list[list[str]]) -> "RunVariable":
        """Rename levels. Each pool has its new name first, and then the levels that it joins."""
        text = self.cells.text.copy()
        taken = pd.Series(False, text.index)
        for new, *levels in pools:
            members = pd.concat([self.at(level, "--pool") for level in levels], axis=1).any(axis=1)
            if (members & taken).any():
                raise InputError(f"--pool {self.name}: a level is in two pools. Name it in one.")
            text[members] = new
            taken |= members
        return RunVariable(Variable(self.name, text, numbers=None), declared_categorical=True)

    def as_number(self) -> Term:
        """Code it as a slope."""
        numbers = pd.Series(self.cells.numbers, dtype=float).dropna()
        numbers = pd.Series(without_rounding(numbers.to_numpy()), numbers.index)
        return Term(self.name, self.name, None, numbers.to_frame(self.name))

    def as_levels(self, levels: list[str], option: str) -> Term:
        """Code some of its levels. Runs at any other level take no part."""
        labels = tuple(self.bare(level) for level in levels)
        members = pd.concat([self.at(level, option) for level in levels], axis=1)
        if (members.sum(axis=1) > 1).any():
            raise InputError(f"{option} {self.name} {' '.join(levels)}: the levels are the same.")
        members.columns = [f"{self.name} {label}" for label in labels]
        columns = members[members.any(axis=1)].iloc[:, :-1].astype(float)
        name = f"{self.name} {' - '.join(labels)}" if len(labels) == 2 else self.name
        return Term(name, self.name, labels, columns)


class Tables(Protocol):
    """Where the user's variables come from."""

    @property
    def names(self) -> list[str]:
        """All that there are."""

    def variable(self, name: str) -> Variable | None:
        """Return one for every run, or None if there is none of that name."""


class Variables:
    """Looks names up in the table of runs, and then in the users' tables."""

    def __init__(self, runs: pd.DataFrame, tables: Tables, settings: Settings) -> None:
        self._runs = runs
        self._tables = tables
        self._categorical = {heading(self._cells(name).name) for name in settings.categorical}
        self._pools = [(heading(self._cells(name).name), *rest) for name, *rest in settings.pool]

    def __getitem__(self, name: str) -> RunVariable:
        cells = self._cells(name)
        variable = RunVariable(cells, heading(cells.name) in self._categorical)
        pools = [rest for pooled, *rest in self._pools if pooled == heading(cells.name)]
        return variable.pooled(pools) if pools else variable

    def among(self, runs: pd.Index) -> Callable[[str], RunVariable]:
        """Return a look-up for some of the runs. A pooled level need not occur among them."""
        return lambda name: self[name].among(runs)

    def of_person(self, name: str) -> tuple[RunVariable, pd.Index]:
        """Return a variable with its gaps filled, if nobody has two values of it; and those runs.

        A trial's arm is often left n/a on the baseline's row.
        """
        variable = self[name]
        people = self._runs["participant_id"]
        is_own = own_column(name) or variable.name == TRIAL_TYPE
        if is_own or variable.keys.groupby(people).nunique().max() > 1:
            return variable, people.index[:0]
        cells = variable.cells
        text = cells.text.groupby(people).transform("first").astype(object)
        numbers = (
            None if cells.numbers is None else cells.numbers.groupby(people).transform("first")
        )
        filled = replace(variable, cells=replace(cells, text=text, numbers=numbers))
        return filled, people.index[variable.missing & ~filled.missing]

    def _cells(self, name: str) -> Variable:
        if TRIAL_TYPE in self._runs and heading(name) == heading(TRIAL_TYPE):
            return Variable(TRIAL_TYPE, self._runs[TRIAL_TYPE].astype(object), numbers=None)
        column = own_column(name)
        # A table can supply what the pipeline did not measure.
        if column in ENTITIES or (column and self._runs[column].notna().any()):
            return self._of_runs(column)
        variable = self._tables.variable(name)
        if variable is not None:
            return _on_runs(variable, self._runs.index)
        if column:
            return self._of_runs(column)
        known = listing([*ENTITIES, *MEASURED, TRIAL_TYPE, *self._tables.names], 30)
        raise InputError(
            f"There is no variable {name!r}. There are: {known}. Add it to participants.tsv, a "
            "sessions.tsv or scans.tsv, or --covariates-file."
        )

    def _of_runs(self, column: str) -> Variable:
        values = self._runs[column]
        numbers = pd.to_numeric(values, errors="coerce")
        is_numeric = numbers.notna().equals(values.notna())
        text = values.map(str, na_action="ignore").astype(object)
        return Variable(column, text, numbers if is_numeric else None)


def _on_runs(variable: Variable, runs: pd.Index) -> Variable:
    numbers = None if variable.numbers is None else variable.numbers[runs]
    return replace(variable, text=variable.text[runs], numbers=numbers)


def own_column(name: str) -> str | None:
    """Return the column of the table of runs that a name means, if any."""
    for column in (*ENTITIES, *MEASURED):
        if heading(name) in (heading(column), f"{column}id", ENTITIES.get(column)):
            return column
    return None


def _key(text: str) -> float | str:
    """Return a cell's number, or else its text without letter case and extra spaces."""
    if decimal_marks(text):
        try:
            return float(text.replace(",", "."))
        except ValueError:
            return text
    return plain_label(text)


def _order(text: str) -> tuple[bool, float | str]:
    key = _key(text)
    return isinstance(key, str), key
