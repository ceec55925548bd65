"""TOML files as people type, paste and save them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_bytes
from bids_dcm.files.sheets import decode

_DOUBLE_QUOTES = "\u201c\u201d\u201e"
_SINGLE_QUOTES = "\u2018\u2019\u201a"
# What a word processor or a paper puts for a character of TOML's. Text and comments are matched
# first, so that they stay as they are.
_TYPESET = re.compile(
    r"""(?P<kept>"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)"""
    rf'|[{_DOUBLE_QUOTES}](?P<double>[^"{_DOUBLE_QUOTES}\n]*)["{_DOUBLE_QUOTES}]'
    rf"|[{_SINGLE_QUOTES}](?P<single>[^'{_SINGLE_QUOTES}\n]*)['{_SINGLE_QUOTES}]"
    r"|(?P<minus>[\u2010-\u2014\u2212])"
    r"|(?P<space>[\u00a0\u2009\u202f])"
)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a user's TOML file, whatever its encoding and line ends, with typeset signs or not."""
    content = read_bytes(path)
    try:
        text, _ = decode(path, content)
    except InputError as error:
        raise InputError(f"{path} is not text. Save it as plain text, in TOML.") from error
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        return tomllib.loads(text)
    except ValueError:
        text = _TYPESET.sub(_typed, text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML ({error}). Mend it.") from error


def _typed(match: re.Match[str]) -> str:
    """Return what the match would be, had it been typed in a plain editor."""
    if match.lastgroup == "double":
        return f'"{match["double"]}"'
    if match.lastgroup == "single":
        return f"'{match['single']}'"
    return {"kept": match[0], "minus": "-", "space": " "}[str(match.lastgroup)]
