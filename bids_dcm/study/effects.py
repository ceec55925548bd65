"""The questions of the group level, and the observations that answer each."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.files.names import loosely
from bids_dcm.inputs.covariates import Covariates, Variable, heading
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.stats.columns import group_sums
from bids_dcm.stats.linear import PersonLevel, person_level

MOTION = "mean_fd"
_ENTITIES = {"session": "ses", "task": "task", "run": "run"}
_MEASURED = (MOTION, "censored_share")


@dataclass(frozen=True)
class Design:
    """The observations for one effect. Runs of a session with equal values are one observation."""

    runs: Integers  # positions among the runs that were offered
    observation: Integers  # (runs,)
    covariates: Floats  # (observations, columns); the tested one is last
    people: Integers  # (observations,)
    is_contrast: bool

    def pooled(self, values: Floats) -> Floats:
        """Average (offered runs, measures) within observations, over the values that are there."""
        chosen = values[self.runs]
        counts = group_sums(np.isfinite(chosen), self.observation)
        sums = group_sums(np.where(np.isfinite(chosen), chosen, 0), self.observation)
        return sums / np.where(counts > 0, counts, np.nan)

    @cached_property
    def by_person(self) -> PersonLevel:
        """The reduction to one number a person, and its t test."""
        reduction = person_level(self.covariates, self.people, contrast=self.is_contrast)
        _ = reduction.test.degrees_of_freedom  # raises if there is no test
        return reduction

    def t_tests(self, values: Floats) -> pd.DataFrame:
        """Test each of (offered runs, measures); a row for each measure."""
        return self.by_person.test.table(self.by_person(self.pooled(values)))


@dataclass(frozen=True)
class Effect:
    """A contrast of two ``levels``, coded 1 and 0, or a covariate.

    ``values`` has a row for each run that takes part: what is adjusted for, then what is tested.
    """

    name: str
    variable: str
    levels: tuple[str, str] | None
    values: pd.DataFrame

    def design(self, runs: pd.DataFrame) -> Design:
        """Set the effect up for ``runs``, or say why it cannot be tested on them."""
        positions = np.flatnonzero(runs.index.isin(self.values.index))
        rows, values = runs.iloc[positions], self.values.loc[runs.index[positions]].to_numpy(float)
        if not len(rows) or not np.ptp(values[:, -1]):
            raise NotEstimableError(f"{self.variable} does not vary among the runs that have it.")
        values = values[:, np.ptp(values, axis=0) > 0]
        people = pd.factorize(rows["participant_id"], sort=True)[0]
        sessions = pd.factorize(rows["session"].fillna(""), sort=True)[0]
        cells, observation = np.unique(
            np.column_stack([people, sessions, values]), axis=0, return_inverse=True
        )
        design = Design(
            positions, observation.ravel(), cells[:, 2:], cells[:, 0].astype(int), bool(self.levels)
        )
        _ = design.by_person
        return design


class Questions:
    """The contrasts and covariates that were asked for, resolved against all the runs."""

    def __init__(self, settings: Settings, runs: pd.DataFrame, tables: Covariates) -> None:
        self._runs, self._tables, self.notes = runs, tables, list[str]()
        self._adjust = {name: self._variable(name) for name in settings.adjust_for}
        contrasts = list(settings.contrast)
        sessions = sorted(runs["session"].dropna().unique())
        if not contrasts and not settings.covariates and len(sessions) == 2:
            contrasts = [("session", sessions[0], sessions[1])]
            self.notes.append(
                "No effect was asked for, so the two sessions are compared: "
                f"{' - '.join(sessions)}."
            )
        elif not contrasts and not settings.covariates:
            self.notes.append(
                "No effect was asked for, so nothing is tested. Use --contrast or --covariates."
            )
        effects = [self._contrast(self._variable(name), *levels) for name, *levels in contrasts]
        effects += [self._covariate(self._variable(name)) for name in settings.covariates]
        self.effects = list({effect.name: effect for effect in effects}.values())

    def _variable(self, name: str) -> Variable:
        for column in (*_ENTITIES, *_MEASURED):
            if heading(name) in (heading(column), f"{column}id", _ENTITIES.get(column)):
                values = self._runs[column]
                if column in _MEASURED and (values.isna().all() and self._tables.variable(name)):
                    break
                numbers = pd.to_numeric(values, errors="coerce")
                numeric = numbers.notna().equals(values.notna())
                text = values.map(str, na_action="ignore").astype(object)
                return Variable(column, text, numbers if numeric else None)
        variable = self._tables.variable(name)
        if variable is None:
            known = listing([*_ENTITIES, *_MEASURED, *self._tables.names], 30)
            raise InputError(
                f"There is no variable {name!r}. There are: {known}. Add it to participants.tsv, a "
                "sessions.tsv or scans.tsv, or --covariates-file."
            )
        numbers = None if variable.numbers is None else variable.numbers[self._runs.index]
        return replace(variable, text=variable.text[self._runs.index], numbers=numbers)

    def _contrast(self, variable: Variable, first: str, second: str) -> Effect:
        is_first, is_second = (self._at_level(variable, level) for level in (first, second))
        if (is_first & is_second).any():
            raise InputError(
                f"--contrast {variable.name} {first} {second}: the levels are the same."
            )
        prefix = f"{_ENTITIES.get(variable.name)}-"
        levels = first.removeprefix(prefix), second.removeprefix(prefix)
        name = f"{variable.name} {' - '.join(levels)}"
        self._report_lost(name, variable, variable.text.index)
        if others := sorted(set(variable.text[~(is_first | is_second)].dropna())):
            self.notes.append(f"{name}: runs with {variable.name} {listing(others)} take no part.")
        return self._effect(name, variable, levels, is_first[is_first | is_second].astype(float))

    def _at_level(self, variable: Variable, level: str) -> pd.Series:
        level = level.strip().removeprefix(f"{_ENTITIES.get(variable.name)}-")
        # Labels in file names are exact; cells that people typed differ in case and in zeros.
        exact = variable.text == level
        loose = variable.text.map(loosely, na_action="ignore") == loosely(level)
        if variable.numbers is not None:
            loose |= variable.numbers == pd.to_numeric(level, errors="coerce")
        matches = exact if variable.name in _ENTITIES and exact.any() else loose
        if not matches.any():
            found = listing(sorted(variable.text.dropna().unique()), 20)
            raise InputError(
                f"--contrast: no run has {variable.name} {level!r}. The runs have: {found}."
            )
        return matches

    def _covariate(self, variable: Variable) -> Effect:
        if variable.numbers is not None:
            self._report_lost(variable.name, variable, variable.text.index)
            return self._effect(variable.name, variable, None, variable.numbers.dropna())
        levels = _levels(variable)
        if len(levels) > 2:
            raise InputError(
                f"--covariates {variable.name}: it holds text ({listing(levels, 5)}). Compare two "
                f"of its levels with --contrast {variable.name} A B."
            )
        if len(levels) == 2:
            return self._contrast(variable, *levels)
        return self._effect(
            variable.name, variable, None, pd.Series(0.0, variable.text.dropna().index)
        )

    def _effect(
        self, name: str, variable: Variable, levels: tuple[str, str] | None, tested: pd.Series
    ) -> Effect:
        columns = []
        for other in self._adjust.values():
            if heading(other.name) == heading(variable.name):
                continue
            self._report_lost(name, other, tested.index)
            if other.text[tested.index].nunique() == 1:
                self.notes.append(
                    f"{name}: {other.name} is constant, so there is nothing to adjust for."
                )
            columns.append(_as_columns(other).loc[tested.index])
            tested = tested[other.text[tested.index].notna()]
        values = pd.concat([*columns, tested.rename(name)], axis=1).loc[tested.index]
        return Effect(name, variable.name, levels, values)

    def _report_lost(self, effect: str, variable: Variable, among: pd.Index) -> None:
        if lost := list(among[variable.text[among].isna()]):
            self.notes.append(
                f"{effect}: {variable.name} is missing for {counted(len(lost), 'run')}, left out: "
                f"{listing(lost, len(lost))}."
            )


def _levels(variable: Variable) -> list[str]:
    """The distinct texts of a variable that is not numeric, whatever their letter case."""
    if variable.looks_numeric and variable.problem:
        raise InputError(variable.problem)
    return list(
        {
            text.casefold(): text for text in sorted(variable.text.dropna(), key=str.casefold)
        }.values()
    )


def _as_columns(variable: Variable) -> pd.DataFrame:
    """A number as it is; a category as a column of 0 and 1 for each level but the first."""
    if variable.numbers is not None and variable.name not in _ENTITIES:
        return variable.numbers.to_frame(variable.name)
    folded = variable.text.str.casefold()
    columns = {
        f"{variable.name} {level}": folded == level.casefold() for level in _levels(variable)[1:]
    }
    return pd.DataFrame(columns, variable.text.index, dtype=float)
