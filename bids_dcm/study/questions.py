"""From the options of the group level to the effects that they ask for."""

from dataclasses import replace

import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.inputs.covariates import heading
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.stats.linear import MIN_PEOPLE
from bids_dcm.study.effects import Effect
from bids_dcm.study.interactions import (
    adjustments_of_change,
    interaction_columns,
    is_within,
    one_number_each,
    varies_within,
)
from bids_dcm.study.variables import ENTITIES, RunVariable, Tables, Term, Variables

_MOST_CODES = 12


class Questions:
    """The effects that were asked for, resolved against the runs, and notes on how."""

    def __init__(self, settings: Settings, runs: pd.DataFrame, tables: Tables) -> None:
        self.notes: list[str] = []
        self._settings = settings
        self._remarks = [
            f"{name} {new} joins {listing(levels, 12)}." for name, new, *levels in settings.pool
        ]
        self._everyones = Variables(runs, tables, settings)
        self._compares_within = self._asks_within(runs["participant_id"])
        self._runs = self._subset(runs)
        self._people = self._runs["participant_id"]
        self._variable = self._everyones.among(self.scans)

        effects = []
        terms = self._terms()
        moderators = [self._moderator(*words) for words in settings.by]
        for by in moderators:
            others = [term for term in terms if heading(term.variable) != heading(by.variable)]
            if not others:
                raise InputError(
                    f"--by {by.variable} needs the effect of another variable to compare. Add "
                    "one, as in --contrast session post pre."
                )
            for term in others:
                effects += [self._interaction(term, by), *self._simple_effects(term, by)]
        effects += [self._main_effect(term, moderators) for term in terms]
        self.effects = list({effect.name: effect for effect in effects}.values())
        self.predicted = self._predicted(settings.predict) if settings.predict else None
        self.change = self._two_levels(settings.predict_from_change, "--predict-from-change")
        self.retest = self._two_levels(settings.retest, "--retest")
        self.notes = list(dict.fromkeys(self.notes))

    def _two_levels(self, words: tuple[str, ...] | None, option: str) -> Term | None:
        """Code two levels of a variable, at both of which enough people must have a run."""
        if not words:
            return None
        name, *levels = words
        variable = self._variable(name)
        levels = levels or replace(variable, declared_categorical=True).levels()
        if len(levels) != 2:
            raise InputError(
                f"{option} {name}: it has {counted(len(levels), 'level')} ({listing(levels, 5)}), "
                f"and two scans of each person are needed. Name two, as in {option} {name} A B."
            )
        term = variable.as_levels(levels, option)
        n_paired = int((term.labels.groupby(self._people).nunique() == 2).sum())
        if n_paired < MIN_PEOPLE:
            raise InputError(
                f"{option} {name}: it needs two scans of each of {MIN_PEOPLE} people, at "
                f"{' and '.join(levels)}, and {n_paired} have both. Name a variable that changes "
                "within people, such as session or run."
            )
        return term

    def _predicted(self, name: str) -> Effect:
        """Code the variable of ``--predict``, behind the columns that are adjusted for."""
        variable = self._variable(name)
        if variable.name in ENTITIES or not variable.is_number or len(variable.levels()) == 2:
            levels = variable.levels()
            if len(levels) > 2:
                raise InputError(
                    f"--predict {variable.name}: it has {len(levels)} levels "
                    f"({listing(levels, 5)}). Choose two with --where {variable.name} A B."
                )
            term = self._category(variable, "--predict")
        else:
            term = self._number(variable)
        subject = f"The prediction of {variable.name}"
        self._report_missing(subject, variable, self._runs.index)
        return replace(self._effect(subject, term, remarks=[]), name=variable.name)

    @property
    def scans(self) -> pd.Index:
        """The runs that ``--where`` keeps."""
        return self._runs.index

    def _asks_within(self, people: pd.Series) -> bool:
        """Return whether any variable whose effect is asked for changes within people."""
        settings = self._settings
        names = [*(name for name, *_ in settings.contrast), *settings.covariates, *settings.omnibus]
        if not names and settings.predict:
            return False
        keys = [self._everyones[name].keys for name in names or ["session"]]
        return bool(varies_within(pd.concat(keys, axis=1), people).any())

    def _describing(self, name: str, runs: pd.Index) -> RunVariable:
        """Return a variable that selects, splits or adjusts the question, on some runs.

        Where it belongs to the person, a gap must not cost them one side of a comparison.
        """
        if not self._compares_within:
            return self._everyones[name].among(runs)
        variable, filled = self._everyones.of_person(name)
        if len(filled):
            self.notes.append(
                f"{variable.name} is n/a for {counted(len(filled), 'run')} ({listing(filled, 2)}), "
                "and nobody has two values of it. Each person's value is taken for all their runs."
            )
        return variable.among(runs)

    def _subset(self, runs: pd.DataFrame) -> pd.DataFrame:
        """Keep the runs that ``--where`` asks for."""
        kept = pd.Series(True, runs.index)
        for name, *levels in self._settings.where:
            variable = self._describing(name, runs.index)
            at_levels = [variable.at(level, "--where") for level in levels]
            kept &= pd.concat(at_levels, axis=1).any(axis=1)
            self._report_missing("--where", variable, runs.index)
            wanted = " or ".join(variable.bare(level) for level in levels)
            self._remarks.append(f"Only runs with {variable.name} {wanted} take part.")
        if not kept.any():
            raise InputError("--where: no run meets all the conditions. Give fewer.")
        return runs[kept]

    def _terms(self) -> list[Term]:
        settings = self._settings
        terms = [
            self._contrast(self._variable(name), levels, "--contrast")
            for name, *levels in settings.contrast
        ]
        terms += [self._covariate(name) for name in settings.covariates]
        terms += [self._omnibus(name) for name in settings.omnibus]
        return terms or self._default_terms()

    def _default_terms(self) -> list[Term]:
        sessions = sorted(self._variable("session").cells.text.dropna().unique())
        settings = self._settings
        asks_more = any(settings.pick("hypotheses", "compare_models", "predict", "retest").values())
        if len(sessions) != 2 and asks_more:
            return []
        if len(sessions) != 2:
            self.notes.append(
                "No effect was asked for, so no runs are compared. Use --contrast, --covariates or "
                "--omnibus."
            )
            return []
        self.notes.append(
            f"No effect was asked for, so the two sessions are compared: {' - '.join(sessions)}."
        )
        return [self._contrast(self._variable("session"), sessions, "--contrast")]

    def _contrast(self, variable: RunVariable, levels: list[str], option: str) -> Term:
        term = variable.as_levels(levels, option)
        others = variable.cells.text.drop(term.runs).dropna()
        if len(others):
            found = listing(sorted(set(others)))
            self.notes.append(f"{term.name}: runs with {variable.name} {found} take no part.")
        return term

    def _covariate(self, name: str) -> Term:
        variable = self._variable(name)
        if variable.is_number:
            return self._number(variable)
        levels = variable.levels()
        if len(levels) > 2:
            raise InputError(
                f"--covariates {variable.name}: it holds text ({listing(levels, 5)}). Compare two "
                f"of its levels with --contrast {variable.name} A B, or all with --omnibus "
                f"{variable.name}."
            )
        return self._category(variable, "--covariates")

    def _omnibus(self, name: str) -> Term:
        variable = replace(self._variable(name), declared_categorical=True)
        n_levels = len(variable.levels())
        if n_levels > max(_MOST_CODES, len(self._runs) / 2):
            raise InputError(
                f"--omnibus {variable.name}: it has {n_levels} levels in {len(self._runs)} runs. "
                f"Test a quantity with --covariates {variable.name}."
            )
        return replace(self._category(variable, "--omnibus"), name=f"{variable.name} (omnibus)")

    def _moderator(self, name: str, *levels: str) -> Term:
        variable = self._describing(name, self.scans)
        if levels:
            return self._contrast(variable, list(levels), "--by")
        return self._as_it_is(variable, "--by")

    def _as_it_is(self, variable: RunVariable, option: str) -> Term:
        """Code a quantity as a slope. Sessions and runs are categories, though numbered."""
        if variable.is_number and variable.name not in ENTITIES:
            return self._number(variable)
        return self._category(variable, option)

    def _category(self, variable: RunVariable, option: str) -> Term:
        levels = variable.levels()
        if len(levels) > 1:
            return variable.as_levels(levels, option)
        constant = pd.DataFrame({variable.name: 0.0}, self._runs.index[~variable.missing])
        return Term(variable.name, variable.name, None, constant)

    def _number(self, variable: RunVariable) -> Term:
        term = variable.as_number()
        if _looks_like_codes(term.values, self._people):
            self.notes.append(
                f"{variable.name} ({listing(variable.levels(), 5)}) is taken as a quantity, with "
                f"one slope. If its numbers are names, add --categorical {variable.name}."
            )
        return term

    def _main_effect(self, term: Term, moderators: list[Term]) -> Effect:
        pooled = [by.variable for by in moderators if by.levels and by.variable != term.variable]
        effect = self._effect(term.name, term, remarks=[])
        return replace(effect, split_elsewhere=tuple(pooled))

    def _simple_effects(self, term: Term, by: Term) -> list[Effect]:
        return [
            self._effect(
                f"{term.name} at {by.variable} {level}",
                term.among(by.runs[by.labels == level]),
                remarks=[f"Only runs with {by.variable} {level} take part."],
            )
            for level in by.levels or ()
        ]

    def _interaction(self, term: Term, by: Term) -> Effect:
        remarks: list[str] = []
        is_change = len(term.levels or ()) == 2 and is_within(term, self._people)
        if is_change and by.levels is None and len(by.runs):
            by, remarks = one_number_each(by, term, self._people)
        name = f"{term.name} by {by.name}"
        moderator = self._describing(by.variable, self.scans)
        compared = term.runs
        if is_change:
            n_levels = term.labels.groupby(self._people).transform("nunique")
            compared = term.runs[n_levels == 2]  # the others are named as unpaired
        self._report_lost(name, by.variable, self._lacking(by, moderator, compared))
        return self._effect(name, term.among(by.runs), by=by.among(term.runs), remarks=remarks)

    def _lacking(self, term: Term, variable: RunVariable, runs: pd.Index) -> pd.Index:
        """Return the runs that a term leaves out for want of a value, and not for their level."""
        absent = runs[~runs.isin(term.runs)]
        if term.levels is None:
            return absent
        return absent[variable.missing[absent]]

    def _effect(
        self, name: str, term: Term, *, by: Term | None = None, remarks: list[str]
    ) -> Effect:
        if name == term.name:
            lacking = self._lacking(term, self._variable(term.variable), self.scans)
            self._report_lost(name, term.variable, lacking)
        asked = [term.variable, by.variable] if by else [term.variable]
        adjusting = self._adjusting(name, term.runs, besides=asked)
        adjusted_for = tuple(adjusting.columns)
        term = term.among(adjusting.index)
        columns = term.columns
        if by:
            by = by.among(adjusting.index)
            columns = interaction_columns(term, by, self._people)
            adjusting = adjusting.join(adjustments_of_change(adjusting, term, by, self._people))
        return Effect(
            name=name,
            term=term,
            by=by,
            values=pd.concat([adjusting, columns], axis=1),
            adjusted_for=adjusted_for,
            n_adjusting=adjusting.shape[1],
            remarks=(*self._remarks, *remarks),
        )

    def _adjusting(self, effect: str, runs: pd.Index, besides: list[str]) -> pd.DataFrame:
        """Return the columns of ``--adjust-for``, on those of the runs that have them all."""
        columns = pd.DataFrame(index=runs)
        seen = {heading(name) for name in besides}
        for name in self._settings.adjust_for:
            variable = self._describing(name, self.scans)
            if heading(variable.name) in seen:
                continue
            seen.add(heading(variable.name))
            self._report_missing(effect, variable, columns.index)
            term = self._adjustment(variable).among(columns.index)
            columns = columns.loc[term.runs]
            if (term.columns.nunique() > 1).any():
                columns = pd.concat([columns, term.columns], axis=1)
            elif len(columns):
                self.notes.append(
                    f"{effect}: {variable.name} is constant, so there is nothing to adjust for."
                )
        return columns

    def _adjustment(self, variable: RunVariable) -> Term:
        """Code a variable that is adjusted for, with its first level as the reference."""
        term = self._as_it_is(variable, "--adjust-for")
        if term.levels is None:
            return term
        return variable.as_levels([*term.levels[1:], term.levels[0]], "--adjust-for")

    def _report_missing(self, effect: str, variable: RunVariable, among: pd.Index) -> None:
        self._report_lost(effect, variable.name, among[variable.missing[among]])

    def _report_lost(self, effect: str, variable: str, lost: pd.Index) -> None:
        if len(lost):
            self.notes.append(
                f"{effect}: {variable} is missing for {counted(len(lost), 'run')}, left out: "
                f"{listing(lost, len(lost))}."
            )


def _looks_like_codes(values: pd.Series, people: pd.Series) -> bool:
    """Whether a few whole numbers, each shared by several people, may stand for names."""
    codes = values.unique()
    if not 3 <= len(codes) <= _MOST_CODES or (codes % 1).any():
        return False
    people_by_code = people[values.index].groupby(values).nunique()
    return bool(people_by_code.mean() >= 2)
