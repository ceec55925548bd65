"""The record in which an analysis declares all that it brings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bids_dcm.options import Options
from bids_dcm.report.reporting import Reporting
from bids_dcm.settings import Settings

if TYPE_CHECKING:  # ``--help`` reads this module, and must not wait for pandas
    from bids_dcm.derivatives.glossary import Glossary
    from bids_dcm.study.steps import Step
    from bids_dcm.study.study import Study


class Input(Enum):
    """What an analysis reads: a ``CleanRun`` of fMRI, or an ``MeegRun``."""

    FMRI = "fMRI"
    MEEG = "M/EEG"


@dataclass(frozen=True)
class Choice:
    """One value of ``--analyses``, with the steps of a run that the group level pools for it."""

    name: str
    pooled_steps: tuple[str, ...]
    by_default: bool = False


def _accept(studies: list["Study"]) -> None:
    """Leave every check to the analysis itself."""


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """One folder of ``analyses``.

    Attributes
    ----------
    choices
        Its names in ``--analyses``. ``steps`` and ``analyse`` are called with each one chosen.
    options
        Its own options, which ``settings.of`` returns.
    steps
        Lists what is done to every run. Files that the steps need are read and checked here.
    check
        Raises what can be known to be wrong before the group level writes anything.
    analyse
        Does the group's steps, through ``Study.do``.
    columns, suffixes
        The meaning of its tables' columns, and the last words of its runs' file names.
    """

    choices: tuple[Choice, ...]
    reads: Input
    options: type[Options] | None = None
    steps: Callable[[str, Settings], Sequence["Step[Any]"]]
    check: Callable[[list["Study"]], None] = _accept
    analyse: Callable[[str, "Study"], None]
    columns: Callable[[], "Glossary"]
    suffixes: tuple[str, ...]
    reporting: Reporting


@dataclass(frozen=True)
class _DeferredFunction:
    module: str
    name: str

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        function = getattr(import_module(self.module), self.name)
        return function(*arguments, **keywords)


class Deferred:
    """Stands for a module in a declaration, and imports it when a function of it is called.

    So ``--help`` loads no numerical library, and a level loads only those that it uses.
    """

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return _DeferredFunction(self._module, name)
