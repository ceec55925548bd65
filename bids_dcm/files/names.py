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
PROCESSING = {"space", "tpl", "cohort", "res", "den", "hemi", "atlas", "seg", "scale"}
PROCESSING |= {"stat", "meas", "label", "hash", "proc", "split", "desc"}
PROCESSING |= {"reg", "filt", "sm", "smooth", "fwhm", "denoise", "strategy", "setting"}
_INDICES = ("run", "echo")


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
        return cls(entities, match["suffix"], usual_case(match["extension"]))

    def has_entities(self, entities: Mapping[str, str | None]) -> bool:
        """Whether it has each of these entities with that label, or lacks it where that is None."""
        return all(self.entities.get(key) == label for key, label in entities.items())

    def applies_to(self, entities: Mapping[str, str]) -> bool:
        """Whether a file of these entities inherits from this one. Run 01 is run 1."""
        return all(
            key in entities and _as_compared(key, label) == _as_compared(key, entities[key])
            for key, label in self.entities.items()
        )

    @property
    def acquisition(self) -> dict[str, str]:
        """The entities that say which scan this is, in BIDS order, and any that we do not know."""
        known = {key: self.entities[key] for key in ACQUISITION if key in self.entities}
        return known | {key: v for key, v in self.entities.items() if key not in PROCESSING}

    @property
    def atlas(self) -> str | None:
        """The label of the parcellation, under its present or its former entity."""
        return self.entities.get("atlas") or self.entities.get("seg")


def _as_compared(key: str, label: str) -> str:
    return loosely(label) if key in _INDICES else label


def usual_case(extension: str) -> str:
    """Return an extension as we spell it: .csv for .CSV, and .1D for .1d."""
    return extension.lower().replace(".1d", ".1D")


def has_extension(path: Path | str, *extensions: str) -> bool:
    """Return whether a name ends in one of these extensions, in any case."""
    return str(path).lower().endswith(extensions)


def is_image_path(text: str) -> bool:
    """Return whether a value of ``--atlases`` names a NIfTI or CIFTI file."""
    return has_extension(text, ".nii", ".nii.gz")


def beside(path: Path, name: str) -> Path | None:
    """Return the file of that name in the folder of ``path``, with its extension in any case."""
    base, _, extension = name.rpartition(".")
    spellings = (f"{base}.{own}" for own in (extension, extension.upper(), extension.title()))
    return next((path.with_name(own) for own in spellings if path.with_name(own).is_file()), None)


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
    return re.sub(r"(\.dlabel)?\.nii.*", "", path.name, flags=re.IGNORECASE)


def atlas_label(path: Path) -> str:
    """The label of a user's atlas: its ``atlas`` entity, or else its file name."""
    name = Name.parse(path.name)
    if name and name.atlas:
        return name.atlas
    base = image_stem(path).removesuffix("_dseg")
    return re.sub(r"[^A-Za-z0-9]", "", base) or "own"
