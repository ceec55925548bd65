"""The validation page: its sections, and their Markdown."""

import re
from importlib import import_module
from pathlib import Path

import pandas as pd

# The title of each module's section, in the order of the page.
SECTIONS = {
    "agreement": "Agreement with other software",
    "coupling": "Whole-brain coupling",
    "summaries": "Summaries under unequal data",
    "prediction": "Prediction",
    "recovery": "Recovery through images, motion and denoising",
    "causes": "Which regional parameter changed",
    "network_models": "The network's models",
    "peb_recovery": "PEB on fitted runs",
    "netsim": "Coupling and direction in NetSim",
    "networks": "Connectivity over time",
    "task": "Task DCM",
    "designs": "False positives and power, by design",
    "nulls": "False positives of the whole workflow",
    "relabelled": "False positives on relabelled real studies",
    "sequences": "False positives of the state tests",
    "state_levels": "Rare states, unequal groups and few people",
    "conditions": "Conditions within a run",
    "reliability": "Reliability, and what a scan can inform",
    "estimators": "The two estimators, and the findings of Chin (2025)",
    "meeg": "The microcircuit",
    "ketamine": "The microcircuit on a ketamine study",
}
_HEAD = """# Validation

Use this page to see how far each analysis can be trusted. It compares our results with other
software and with simulations in which the truth is known. *Coverage* is how often an interval
holds that truth, and *power* is how often a test finds a real effect. [Methods](methods.md) defines
the other terms, and says [what follows](methods.md#what-to-believe) from these figures.
`make validate` writes the page.
"""


def write_section(name: str, data: Path) -> str:
    """Run one module's checks, and return their text."""
    return import_module(f"validation.{name}").section(data)


def replace_section(page: Path, name: str, text: str) -> None:
    """Give one section of the page a new text, and keep the others."""
    before = page.read_text() if page.exists() else ""
    _, *parts = re.split(r"^## (.*)\n", before, flags=re.MULTILINE)  # titles and texts, in turn
    texts = dict(zip(parts[::2], parts[1::2], strict=True))
    texts[SECTIONS[name]] = text
    titles = [title for title in SECTIONS.values() if title in texts]
    page.write_text(
        _HEAD + "".join(f"\n## {title}\n\n{texts[title].strip()}\n" for title in titles)
    )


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
