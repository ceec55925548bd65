"""One input file, with its sidecars and the files that belong to the same scan."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from bids_dcm.files.disk import read_json
from bids_dcm.files.names import Name, beside
from bids_dcm.inputs.origins import data_sets_behind

KINDS = {
    ".nii": "volume",
    ".nii.gz": "volume",
    ".dtseries.nii": "surface",
    **dict.fromkeys((".tsv", ".csv", ".txt", ".1D", ".npy", ".mat"), "table"),
    ".ptseries.nii": "ptseries",
}
_TIMING = ("DelayTime", "VolumeTiming")


class _File(NamedTuple):
    path: Path
    name: Name


@dataclass(frozen=True)
class Session:
    """The volumes that CONN gives one session number."""

    number: int

    def __str__(self) -> str:
        return f"session {self.number}"


@dataclass(frozen=True)
class Cell:
    """One cell of a MATLAB array, from 0. With ``is_group``, the variable names a group."""

    variable: str
    row: int
    column: int
    is_group: bool = False

    def __str__(self) -> str:
        return f"{self.variable}{{{self.row + 1},{self.column + 1}}}"


Part = Session | Cell


@dataclass(frozen=True)
class Layout:
    """How series lie in their files. ``region_files`` pairs each region with a file of its own.

    ``part`` says where a run lies in a file that holds several.
    """

    regions_in: str | None = None
    region_names: Path | None = None
    variable: str | None = None
    region_files: tuple[tuple[str, Path], ...] = ()
    part: Part | None = None

    @property
    def files(self) -> list[Path]:
        """What is read besides the run's first file."""
        names = [self.region_names] if self.region_names else []
        return names + [path for _, path in self.region_files]

    @property
    def choices(self) -> dict[str, Any]:
        """What decides the result besides the content of the files."""
        regions = [region for region, _ in self.region_files]
        choices = {"regions_in": self.regions_in, "variable": self.variable, "regions": regions}
        choices |= {"part": str(self.part or "")}
        return {key: value for key, value in choices.items() if value}


@dataclass(frozen=True)
class Source:
    """A run's image or parcel series. ``root`` is its data set, in or equal to ``bids_dir``."""

    path: Path
    name: Name
    root: Path
    bids_dir: Path
    layout: Layout = Layout()
    stated: dict[str, Any] = field(default_factory=dict, compare=False)  # outranks the sidecars
    _sidecars: list[Path] = field(default_factory=list, compare=False, init=False, repr=False)

    @property
    def kind(self) -> str:
        """``"volume"``, ``"surface"``, ``"table"`` or ``"ptseries"``."""
        return KINDS[self.name.extension]

    @property
    def is_image(self) -> bool:
        """Whether it has still to be parcellated."""
        return self.kind in ("volume", "surface")

    @property
    def is_denoised(self) -> bool:
        """Whether it is the output of a denoising pipeline, by its name or its companions."""
        description = self.name.entities.get("desc", "").lower()
        named = "denoise" in description or "clean" in description
        return named or self.companion(["outliers"], [".tsv"]) is not None

    def uri(self, path: Path) -> str:
        """The BIDS URI of a file of the input."""
        return f"bids:input:{path.relative_to(self.bids_dir).as_posix()}"

    @property
    def identity(self) -> tuple[str, str | None]:
        """Its file and its place in that, whatever its labels are."""
        return self.uri(self.path), str(self.layout.part or "") or None

    def companion(
        self, suffixes: list[str], extensions: list[str], **same: str | None
    ) -> Path | None:
        """Find a file of the same scan in this folder. None in ``same`` forbids an entity.

        Every acquisition entity must agree, except that echoes and parts can share one file. A
        file with a ``hash`` belongs only to the run of the pipeline that has that hash.
        """
        hashes = dict.fromkeys([self.name.entities.get("hash"), None])
        candidates = [
            (path, name)
            for wanted_hash in hashes
            for path, name in self._neighbours
            if name.entities.get("hash") == wanted_hash
            if name.suffix in suffixes and name.extension in extensions and name.has_entities(same)
        ]
        scan = self.name.acquisition
        for shared in ((), ("echo",), ("echo", "part")):
            wanted = {key: label for key, label in scan.items() if key not in shared}
            for suffix in suffixes:
                for path, name in candidates:
                    if name.suffix == suffix and name.acquisition == wanted:
                        return path
        return None

    @cached_property
    def metadata(self) -> dict[str, Any]:
        """The sidecars, by BIDS inheritance. A series also inherits from its image's."""
        merged: dict[str, Any] = {}
        for origin in reversed(data_sets_behind(self.root, self.bids_dir)[1:]):
            merged |= self._scanner_in(origin)
        merged |= self._inherited(self.root, "bold")
        if not self.is_image:
            image = self.companion(["bold"], [".json"], desc="denoised")
            if image:
                merged |= self._read(image)
            merged |= self._inherited(self.root, self.name.suffix)
        return merged | self.stated

    @property
    def sidecars(self) -> list[Path]:
        """The files that ``metadata`` comes from."""
        own = beside(self.path, f"{self.path.stem}.json")
        inherited = self._sidecars if self.metadata else []
        return list(dict.fromkeys(filter(None, [own, *inherited])))

    def _read(self, sidecar: Path) -> dict[str, Any]:
        self._sidecars.append(sidecar)
        return read_json(sidecar)

    def _scanner_in(self, origin: Path) -> dict[str, Any]:
        """Return what an earlier data set states of this scan's scanner and timing.

        A scan whose echoes were combined has the echo times of them all.
        """
        folder = origin / self.path.parent.relative_to(self.root)
        files = _named(folder, "*_echo-*_bold.*") + _named(origin, "*echo-*_bold.json")
        echoes = {file.name.entities.get("echo", "") for file in files}
        if not echoes or "echo" in self.name.entities:
            echoes = {self.name.entities.get("echo", "")}
        sidecars = [
            self._inherited(origin, "bold", echo=echo, part="mag") for echo in sorted(echoes)
        ]
        stated = {}
        for key in ("EchoTime", "MagneticFieldStrength"):
            values = [sidecar[key] for sidecar in sidecars if key in sidecar]
            if values:
                stated[key] = values[0] if values.count(values[0]) == len(values) else values
        stated |= {key: value for key, value in sidecars[0].items() if key in _TIMING}
        return stated

    def _inherited(self, root: Path, suffix: str, **also: str) -> dict[str, Any]:
        """Merge the sidecars that apply, from ``root`` down; the more specific ones win.

        ``also`` has entities that a sidecar may name, although this file does not.
        """
        entities = also | self.name.entities
        merged: dict[str, Any] = {}
        parts = self.path.relative_to(self.root).parts
        for depth in range(len(parts)):
            sidecars = _named(root.joinpath(*parts[:depth]), f"*{suffix}*.json")
            for path, name in sorted(sidecars, key=lambda sidecar: len(sidecar.name.entities)):
                if name.suffix == suffix and name.applies_to(entities):
                    merged |= self._read(path)
        return merged

    @cached_property
    def _neighbours(self) -> list[_File]:
        return _named(self.path.parent, "sub-*")


def _named(folder: Path, pattern: str) -> list[_File]:
    """Return the files that match a pattern and have a BIDS name."""
    files = []
    for path in sorted(folder.glob(pattern)):
        name = Name.parse(path.name)
        if name is not None:
            files.append(_File(path, name))
    return files
