"""BIDS file names. pybids does not parse ``stat`` or ``seg``, and reads some labels as numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

_NAME = re.compile(
    r"(?P<entities>(?:[A-Za-z]+-[A-Za-z0-9+]+_)*)"  # sub-01_task-rest_
    r"(?P<suffix>[A-Za-z0-9]+)"  # bold
    r"(?P<extension>\..+)"  # .nii.gz
)
ACQUISITION = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part")
_PROCESSING = {"space", "tpl", "cohort", "res", "den", "hemi", "atlas", "seg", "scale"}
_PROCESSING |= {"stat", "meas", "label", "hash", "proc", "split", "desc"}


@dataclass(frozen=True)
class Name:
    """The parts of ``sub-01_task-rest_bold.nii.gz``."""

    entities: dict[str, str]
    suffix: str
    extension: str

    @classmethod
    def parse(cls, filename: str) -> "Name | None":
        """Return None for a name that is not in BIDS style, as a hidden file's is not."""
        match = _NAME.fullmatch(filename)
        if match is None:
            return None
        pairs = match["entities"].split("_")[:-1]
        entities = dict(pair.split("-") for pair in pairs)
        return cls(entities, match["suffix"], match["extension"])

    def has_entities(self, entities: Mapping[str, str | None]) -> bool:
        """Whether it has each of these entities with that label, or lacks it where that is None."""
        return all(self.entities.get(key) == label for key, label in entities.items())

    @property
    def acquisition(self) -> dict[str, str]:
        """The entities that say which scan this is, in BIDS order, and any that we do not know."""
        known = {key: self.entities[key] for key in ACQUISITION if key in self.entities}
        return known | {key: v for key, v in self.entities.items() if key not in _PROCESSING}

    @property
    def atlas(self) -> str | None:
        """The label of the parcellation, under its present or its former entity."""
        return self.entities.get("atlas") or self.entities.get("seg")


def stem(entities: Mapping[str, str]) -> str:
    """Join entities as in a file name."""
    return "_".join(f"{key}-{label}" for key, label in entities.items())


def loosely(label: str) -> str:
    """Drop the letter case and the leading zeros that spreadsheets and people change."""
    whole = re.sub(r"^(\d+)[.,]0+$", r"\1", label)  # 1.0 becomes 1
    unpadded = re.sub(r"(?<![\d.,])0+(?=\d)", "", whole)  # P007 becomes P7; 0.05 stays
    return unpadded.casefold()


def image_stem(path: Path) -> str:
    """Return an image's file name without ``.nii``, ``.nii.gz`` or ``.dlabel.nii``."""
    return path.name.split(".nii")[0].removesuffix(".dlabel")


def atlas_label(path: Path) -> str:
    """The label of a user's atlas: its ``atlas`` entity, or else its file name."""
    name = Name.parse(path.name)
    if name and name.atlas:
        return name.atlas
    base = image_stem(path).removesuffix("_dseg")
    return re.sub(r"[^A-Za-z0-9]", "", base) or "own"
