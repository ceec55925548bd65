"""How an analysis declares itself, and which functions its folder must have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bids_dcm.derivatives.glossary import Glossary, read_glossary
from bids_dcm.errors import InputError
from bids_dcm.options import Options
from bids_dcm.settings import Settings

if TYPE_CHECKING:  # ``--help`` reads this module, and must not wait for pandas
    from bids_dcm.derivatives.results import RunsWithStep, StoredResults
    from bids_dcm.report.drawing.gallery import Draw
    from bids_dcm.report.families import Family
    from bids_dcm.report.statmaps import StatMap
    from bids_dcm.study.measures import Kinds, MeasuresOf
    from bids_dcm.study.steps import Step
    from bids_dcm.study.study import Study


class Input(Enum):
    """What an analysis reads: a ``CleanRun`` of fMRI, or an ``MeegRun``."""

    FMRI = "fMRI"
    MEEG = "M/EEG"


@dataclass(frozen=True)
class Choice:
    """One value of ``--analyses``, with the steps of a run that the group level pools for it.

    One that is ``asked_by`` an option reads the user's numbers at the group level, and no step.
    """

    name: str
    pooled_steps: tuple[str, ...]
    by_default: bool = False
    asked_by: str | None = None

    @property
    def group_steps(self) -> tuple[str, ...]:
        """The steps of the group that hold its tests."""
        return self.pooled_steps or (self.name,)


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """One folder of ``analyses``.

    Each method calls the function of its name in one of the folder's modules. That module is
    imported only then, so ``--help`` loads no numerical library.

    Attributes
    ----------
    package
        The folder's import path.
    choices
        Its names in ``--analyses``.
    options
        Its own options, which ``settings.of`` returns.
    suffixes
        The last words of its runs' file names.
    predicts_by_peb
        Whether it makes its own prediction, in place of the penalised one, unless from a change.
    goes_last
        Whether its sections close the group report, as those with many pages of maps should.
    """

    package: str
    choices: tuple[Choice, ...] = ()
    reads: Input = Input.FMRI
    options: type[Options] | None = None
    suffixes: tuple[str, ...] = ()
    predicts_by_peb: bool = False
    goes_last: bool = False

    def steps(self, name: str, settings: Settings) -> Sequence["Step[Any]"]:
        """List what is done to every run. Files that the steps need are read and checked here."""
        return self._module("participant").steps(name, settings)

    def check(self, names: list[str], studies: list["Study"]) -> None:
        """Raise what can be known to be wrong before the group level writes anything."""
        self._optional("group", "check")(names, studies)

    def analyse(self, name: str, study: "Study") -> None:
        """Do the group's steps, through ``Study.do``."""
        self._module("group").analyse(name, study)

    def measures(self, name: str, study: "Study") -> "Kinds":
        """Return what it measured in each of the study's runs, for reliability and prediction."""
        return dict(self._optional("group", "measures")(name, study))

    def follow_up(self, sources: list["MeasuresOf"], study: "Study") -> None:
        """Do the group's steps that read the measures of every analysis."""
        self._optional("group", "follow_up")(sources, study)

    def maps(self, results: "StoredResults") -> list["StatMap"]:
        """List its values by region, to be written as images."""
        return list(self._optional("report", "maps")(results))

    def glossary(self) -> Glossary:
        """Describe its tables' columns; by default, from its ``columns.toml``."""
        return self._optional("report", "glossary")() or read_glossary(self.package)

    def families(self, name: str, results: "StoredResults", effect: str) -> list["Family"]:
        """List the families of tests of one effect. There must be at least one."""
        families = list(self._optional("report", "families")(name, results, effect))
        if not families:
            raise InputError(
                f"{self.package}.report lists no family of {name} for {effect}, so its tests would "
                "go unreported. Give it a function families; docs/architecture.md says how."
            )
        return families

    def run_summary(self, done: dict[str, "RunsWithStep"]) -> list[str]:
        """Say how the runs' fits went."""
        return list(self._optional("report", "run_summary")(done))

    def run_methods(self, done: dict[str, "RunsWithStep"]) -> list[str]:
        """Say what was done to the runs."""
        return list(self._optional("report", "run_methods")(done))

    def group_methods(self, results: "StoredResults") -> list[str]:
        """Say what was done at the group level."""
        return list(self._module("report").group_methods(results))

    def conclusions(self, results: "StoredResults") -> list[str]:
        """Say what was found beyond the tests of the effects."""
        return list(self._optional("report", "conclusions")(results))

    def caveats(self, results: "StoredResults") -> list[str]:
        """Say what weakens its findings."""
        return list(self._optional("report", "caveats")(results))

    def run_sections(self) -> list["Draw"]:
        """List its sections of a participant's report."""
        return list(self._optional("figures", "run_sections")())

    def group_sections(self, results: "StoredResults") -> list["Draw"]:
        """List its sections of the group report."""
        return self._module("figures").group_sections(results)

    def _module(self, name: str) -> Any:
        return import_module(f"{self.package}.{name}")

    def _optional(self, module: str, function: str) -> Callable[..., Any]:
        return getattr(self._module(module), function, lambda *_: ())
