"""Small pieces of English for messages and reports."""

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
