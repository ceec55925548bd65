"""How an option is declared: one dataclass field holds its name, type, default and help."""

import argparse
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from bids_dcm.errors import InputError
from bids_dcm.prose import flag

T = TypeVar("T")


@dataclass(frozen=True)
class Flag:
    """The command-line side of an option.

    ``arguments`` are argparse's. An option that describes one call, and not the analysis, is not
    ``restored`` from saved settings. One that only one ``level`` uses names it, and one that has
    no effect unless another has some value ``needs`` that name and value.
    """

    help: str
    default: Any
    arguments: dict[str, Any]
    aliases: tuple[str, ...] = ()
    restored: bool = True
    level: str | None = None
    needs: tuple[str, str] | None = None


@dataclass(frozen=True, kw_only=True)
class Options:
    """Options that stand under one ``heading`` of ``--help``. Each field becomes a flag.

    ``level`` is the only level that uses them, if that is so for them all.
    """

    heading: ClassVar[str]
    level: ClassVar[str | None] = None

    @classmethod
    def flags(cls) -> dict[str, Flag]:
        """Return each option's flag, by the name of its field."""
        flags = {own.name: own.metadata["flag"] for own in fields(cls) if "flag" in own.metadata}
        return {name: replace(own, level=own.level or cls.level) for name, own in flags.items()}

    def pick(self, *names: str) -> dict[str, Any]:
        """Return the named options, for a record of what a result depends on."""
        return {name: getattr(self, name) for name in names}


def option(
    default: T,
    help: str,
    *,
    read: Callable[[str], Any] = str,
    aliases: tuple[str, ...] = (),
    restored: bool = True,
    level: str | None = None,
    needs: tuple[str, str] | None = None,
    **arguments: Any,
) -> T:
    """Declare an option that takes a value, which ``read`` converts and checks."""
    declared = Flag(help, default, {"type": read, **arguments}, aliases, restored, level, needs)
    return field(default=default, metadata={"flag": declared})


def switch(
    help: str,
    *,
    aliases: tuple[str, ...] = (),
    restored: bool = True,
    action: str = "store_true",
    level: str | None = None,
) -> bool:
    """Declare an option that takes no value."""
    declared = Flag(help, False, {"action": action}, aliases, restored, level)
    return field(default=False, metadata={"flag": declared})


@dataclass(frozen=True)
class Number:
    """Reads a number within limits."""

    kind: type
    low: float = -math.inf
    high: float = math.inf

    def __call__(self, text: str) -> Any:
        try:
            value = self.kind(re.sub(r"^(\d+)\.0+$", r"\1", text))  # 2.0 is a whole number
        except ValueError:
            value = math.nan
        if not self.low <= value <= self.high:
            raise argparse.ArgumentTypeError(f"{text!r} is not {self._wanted()}")
        return value

    def _wanted(self) -> str:
        wanted = "a whole number" if self.kind is int else "a number"
        if self.low > -math.inf:
            wanted += f" from {self.low:g}"
        if self.high < math.inf:
            wanted += f" to {self.high:g}"
        return wanted


def path(text: str) -> Path:
    """Make a path absolute, so that saved settings and other processes find it."""
    given = Path(text).expanduser()
    if given.is_dir():
        return given.resolve()
    # DataLad links a file to a name that says nothing, so only its folder is resolved.
    return given.parent.resolve() / given.name


def name_or_path(text: str) -> str:
    """Leave a name alone, and make the path of a file absolute."""
    return str(path(text)) if "." in text or "/" in text else text


def require_rising(
    name: str, ends: tuple[float, float] | None, *, may_be_equal: bool = False
) -> None:
    """Refuse a range whose ends are the wrong way round."""
    if ends is None:
        return
    low, high = ends
    if low > high or (low == high and not may_be_equal):
        raise InputError(f"{flag(name)} {low:g} {high:g}: give the lower end first.")


SHARE = Number(float, 0, 1)
COUNT = Number(int, 1, 10**7)
POSITIVE = Number(float, 0)

LABELS: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "LABEL"}
NAMES: dict[str, Any] = LABELS | {"metavar": "NAME"}
BAND: dict[str, Any] = {"read": POSITIVE, "nargs": 2, "metavar": ("LOW", "HIGH")}
FILE: dict[str, Any] = {"read": path, "metavar": "FILE"}
