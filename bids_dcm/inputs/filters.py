"""``--bids-filter-file``: fMRIPrep's form of filter, laid on file names at either level."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_json
from bids_dcm.files.names import ACQUISITION, PROCESSING, Name, loosely
from bids_dcm.prose import listing

_SECTIONS = ("bold", "timeseries", "meg", "eeg", "ieeg")
_LONG_NAMES = {  # as pybids has them
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
    "description": "desc",
    "segmentation": "seg",
    "template": "tpl",
}
_KEYS = {*ACQUISITION, *PROCESSING, "chunk", "feature", "extension"}
_NUMBERED = ("run", "echo", "res", "cohort", "split", "chunk")
_SETTLED = ("suffix", "datatype")  # by what the analyses read


@dataclass(frozen=True)
class Filter:
    """The labels that each entity may have: None stands for no label, and "*" for any."""

    allowed: dict[str, list[str | None]] = field(default_factory=dict)
    by_pattern: bool = False

    def keeps(self, name: Name) -> bool:
        """Whether a file's name passes."""
        labels = name.entities | {"extension": name.extension}
        return all(
            any(self._matches(key, labels.get(key), wanted) for wanted in allowed)
            for key, allowed in self.allowed.items()
        )

    def of_scans(self) -> "Filter":
        """Return the part that chooses among scans, and not among the forms of one."""
        allowed = {key: labels for key, labels in self.allowed.items() if key in ACQUISITION}
        return replace(self, allowed=allowed)

    def _matches(self, key: str, label: str | None, wanted: str | None) -> bool:
        if label is None or wanted is None:
            return label == wanted
        if wanted == "*":
            return True
        if self.by_pattern:
            return re.search(wanted, label, re.IGNORECASE) is not None
        bare = wanted.removeprefix(f"{key}-")
        if key in _NUMBERED:
            return loosely(label) == loosely(bare)
        return label.casefold().lstrip(".") == bare.casefold().lstrip(".")


def read_filter(path: Path | None) -> Filter:
    """Read a filter file, with its entities under "bold" or at the top."""
    if path is None:
        return Filter()
    given = _in_lower_case(read_json(path))
    entries = {key: value for key, value in given.items() if not isinstance(value, dict)}
    sections = [given[key] for key in _SECTIONS if isinstance(given.get(key), dict)]
    if sections:
        entries |= _in_lower_case(sections[0])
    by_pattern = str(entries.pop("regex_search", False)).casefold() == "true"
    allowed = {}
    for name, value in entries.items():
        key = _LONG_NAMES.get(name, name)
        if key in _SETTLED:
            continue
        if key not in _KEYS:
            raise InputError(f"{path}: {name} is no entity. Use {listing(sorted(_KEYS), 50)}.")
        values = value if isinstance(value, list) else [value]
        allowed[key] = [_label(item, path, by_pattern=by_pattern) for item in values]
    return Filter(allowed, by_pattern)


def _in_lower_case(entries: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().casefold(): value for key, value in entries.items()}


def _label(value: Any, path: Path, *, by_pattern: bool) -> str | None:
    if value is None:
        return None
    if isinstance(value, bool | list | dict):
        raise InputError(f'{path}: {value!r} is no label. Give a label, null for none, or "*".')
    label = str(value).strip()
    if by_pattern and label != "*":
        try:
            re.compile(label)
        except re.error as error:
            raise InputError(f"{path}: {label!r} is no regular expression ({error}).") from error
    return label
