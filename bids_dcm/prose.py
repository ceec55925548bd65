"""Small pieces of English for messages and reports."""

import csv
import re
from collections.abc import Iterable


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join items with commas, and count those beyond ``limit``."""
    texts = [str(item) for item in items]
    if len(texts) > limit + 1:
        return f"{', '.join(texts[:limit])} and {len(texts) - limit} more"
    return ", ".join(texts) or "none"


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """Return "1 run" or "1,200 runs"."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def capitalised(text: str) -> str:
    """Raise the first letter, and leave the others as they are."""
    return text[:1].upper() + text[1:]


def flag(setting: str) -> str:
    """Return the command-line flag of a setting."""
    return "--" + setting.replace("_", "-")


def quoted(name: str) -> str:
    """Put a name in quotes if it holds a comma or a quote, so that a list of names can be read."""
    if "," not in name and '"' not in name:
        return name
    doubled = name.replace('"', '""')
    return f'"{doubled}"'


def joined(names: Iterable[str]) -> str:
    """Return the cell that lists these regions."""
    return ",".join(map(quoted, names))


def members(cell: str) -> list[str]:
    """Return the regions that a cell lists."""
    return next(csv.reader([cell]))


def camel_case(name: str) -> str:
    """Join the letters and digits of ``name`` into one word, of at most 80 characters."""
    words = re.findall(r"[A-Za-z0-9]+", name)
    joined = "".join(map(capitalised, words))
    return joined[:1].lower() + joined[1:80]


def summed_up(result: object, *facts: object) -> str:
    """Return the ``repr`` of a result, as in "<States: 3 states; 10 regions>"."""
    return f"<{type(result).__name__}: {'; '.join(map(str, facts))}>"


def fit_went(converged: bool, explained_variance: float) -> str:
    """Say in a few words how a fit went."""
    ending = "converged" if converged else "not converged"
    return f"{ending}, {explained_variance:.0%} explained"
