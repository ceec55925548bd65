"""The validation page: its sections, and their Markdown."""

import re
import tomllib
from importlib import import_module
from pathlib import Path

import pandas as pd

SECTIONS = tomllib.loads(Path(__file__).with_name("sections.toml").read_text("utf-8"))
_HEAD = """# Validation

These are the measurements behind [What to believe](believe.md). *Coverage* is how often an interval
holds the truth, and *power* is how often a test finds a real effect. `make validate` writes them.
"""
_MARK = "<!-- written by make validate -->"
_HEADLINES = re.compile(f"{_MARK}.*{_MARK}", flags=re.DOTALL)


def write_section(name: str, data: Path) -> str:
    """Run one module's checks, and return their text."""
    return import_module(f"validation.{name}").section(data)


def replace_section(page: Path, name: str, text: str) -> None:
    """Give one section of the page a new text, and keep the others."""
    before = page.read_text() if page.exists() else ""
    _, *parts = re.split(r"^## (.*)\n\n(?:\*\*.*\*\*\n)?", before, flags=re.MULTILINE)
    texts = dict(zip(parts[::2], parts[1::2], strict=True))  # by title, without the conclusions
    texts[SECTIONS[name]["title"]] = _HEADLINES.sub("", text)
    sections = [
        f"\n## {own['title']}\n\n**{own['conclusion']}**\n\n{texts[own['title']].strip()}\n"
        for own in SECTIONS.values()
        if own["title"] in texts
    ]
    page.write_text(_HEAD + "".join(sections))
    if found := _HEADLINES.search(text):
        for other in (page.with_name("believe.md"), page.parent.parent / "README.md"):
            if other.exists():
                other.write_text(_HEADLINES.sub(lambda _: found[0], other.read_text()))


def headlines(table: str) -> str:
    """Mark a table that goes into the README and "What to believe", and not into its section."""
    return paragraphs(_MARK, table, _MARK)


def markdown(frame: pd.DataFrame, digits: int = 2) -> str:
    """Lay out a table, with its index as the first column."""
    frame = frame.reset_index().rename(columns={"index": ""})
    rows = [list(frame.columns), ["---" for _ in frame.columns]]
    for values in frame.itertuples(index=False):
        rows.append([_cell(value, digits) for value in values])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def paragraphs(*texts: str) -> str:
    """Join paragraphs and tables."""
    return "\n\n".join(texts)


def _cell(value: object, digits: int) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.{digits}f}"
    return str(value)
