"""The works that the methods text can cite: every ``references.bib`` in the package."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_ENTRY = re.compile(r"^@\w+\{(\w+),.*?^\}\n", re.MULTILINE | re.DOTALL)
_FIELD = re.compile(r"^  (\w+) = \{(.*)\}", re.MULTILINE)
_PLACES = ("journal", "booktitle", "school", "howpublished")


@dataclass(frozen=True)
class Reference:
    """One BibTeX entry, with a field on each line."""

    bibtex: str

    @property
    def short(self) -> str:
        """As "Lee and Braun 2012"."""
        fields = self._fields
        names = [author.split(",")[0] for author in fields["author"].split(" and ")]
        if len(names) > 2 or "others" in names:
            return f"{names[0]} et al. {fields['year']}"
        return f"{' and '.join(names)} {fields['year']}"

    @property
    def full(self) -> str:
        """As in a list of references."""
        fields = self._fields
        authors = fields["author"].replace(" and others", " et al.")
        place = next(fields[key] for key in _PLACES if key in fields)
        doi = f" doi:{fields['doi']}" if "doi" in fields else ""
        return f"{authors} ({fields['year']}). {fields['title']}. {place}.{doi}"

    @property
    def _fields(self) -> dict[str, str]:
        return {name: re.sub("[{}]", "", value) for name, value in _FIELD.findall(self.bibtex)}


@cache
def library() -> dict[str, Reference]:
    """Return every work, by its key."""
    files = sorted(Path(__file__).parents[1].rglob("references.bib"))
    entries = (match for file in files for match in _ENTRY.finditer(file.read_text("utf-8")))
    return {match[1]: Reference(match[0]) for match in entries}
