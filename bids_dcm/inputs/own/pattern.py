"""``--series-pattern``: the labels of a run, read from the path of its file."""

import re

from bids_dcm.errors import InputError
from bids_dcm.prose import listing

REGION = "region"
_ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "run": "run", REGION: REGION}
_TOKEN = re.compile(r"(\{[^{}]*\}|\*\*/|\*)")
_WILDCARDS = {"*": "[^/]*?", "**/": "(?:[^/]+/)*"}
_PLAIN_LABEL = "[A-Za-z0-9]+"
_ANY_LABEL = "[^/]+?"


class Pattern:
    """A path below the input folder, with placeholders and wildcards. Letter case is ignored."""

    def __init__(self, text: str) -> None:
        self.text = text
        # In ts_{subject}_{session}, a label holds a _ only if nothing else fits.
        self._forms = [self._compiled(label) for label in (_PLAIN_LABEL, _ANY_LABEL)]

    def labels(self, path: str) -> dict[str, str] | None:
        """Return what the placeholders stand for, by BIDS entity; None if it does not match."""
        for form in self._forms:
            if match := form.fullmatch(path):
                return match.groupdict()
        return None

    def _compiled(self, label: str) -> re.Pattern[str]:
        parts = []
        seen = set()
        for token in _TOKEN.split(self.text.replace("\\", "/").removeprefix("./")):
            if token in _WILDCARDS:
                parts.append(_WILDCARDS[token])
            elif not _TOKEN.fullmatch(token):
                parts.append(re.escape(token))
            elif (entity := self._entity(token)) in seen:
                parts.append(f"(?P={entity})")
            else:
                seen.add(entity)
                parts.append(f"(?P<{entity}>{_ANY_LABEL if entity == REGION else label})")
        return re.compile("".join(parts), re.IGNORECASE)

    def _entity(self, placeholder: str) -> str:
        word = placeholder[1:-1].strip().casefold()
        if word in _ENTITIES.values():
            return word
        if word not in _ENTITIES:
            known = listing(f"{{{name}}}" for name in _ENTITIES)
            raise InputError(f"--series-pattern: {placeholder} is unknown. Use {known}, or *.")
        return _ENTITIES[word]
