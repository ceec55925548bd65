"""What import-linter cannot see: an analysis named in a string, a comment or a data file."""

import re
from pathlib import Path

import pytest

import bids_dcm
from bids_dcm.analyses import CHOICES

PACKAGE = Path(bids_dcm.__file__).parent
FOLDERS = {path.parent.name for path in PACKAGE.glob("analyses/*/declaration.py")}
NAMES = FOLDERS | set(CHOICES)
# An atlas has networks, and series are regional. Such words count only as a file's description,
# the name of a step, or a module.
EVERYDAY_WORDS = {"correlation", "coupling", "measures", "network", "regional", "states", "task"}
ANYWHERE = "|".join(NAMES - EVERYDAY_WORDS)
AS_A_NAME = "|".join(EVERYDAY_WORDS)
MENTION = re.compile(
    rf"""{ANYWHERE}
    | (desc-|analyses[./]|step\s*=+\s*"|having\("|Choice\(")({AS_A_NAME})
    | "({AS_A_NAME})"\s+(not\s+)?in\s+\S*(steps|analyses)""",
    re.IGNORECASE | re.VERBOSE,
)


@pytest.mark.parametrize("folder", ["workflows", "study", "derivatives", "report"])
def test_shared_code_names_no_analysis(folder):
    files = [
        path
        for path in (PACKAGE / folder).rglob("*.*")
        if "__pycache__" not in path.parts and path != PACKAGE / "derivatives/migrations.py"
    ]
    mentions = [
        f"{path.name}: {line}"
        for path in files
        for line in path.read_text(errors="replace").splitlines()
        if MENTION.search(line)
    ]
    assert files
    assert not mentions


@pytest.mark.parametrize("folder", sorted(FOLDERS))
def test_the_search_finds_each_analysis_in_its_own_folder(folder):
    assert MENTION.search((PACKAGE / "analyses" / folder / "declaration.py").read_text())
