"""One input file, with its sidecars and the files that belong to the same scan."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bids_dcm.files.disk import read_json
from bids_dcm.files.names import Name

KINDS = {
    ".nii": "volume",
    ".nii.gz": "volume",
    ".dtseries.nii": "surface",
    ".tsv": "table",
    ".ptseries.nii": "ptseries",
}


@dataclass(frozen=True)
class Source:
    """A run's image or parcel series. ``root`` is its data set, in or equal to ``bids_dir``."""

    path: Path
    name: Name
    root: Path
    bids_dir: Path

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
        named = any(w in self.name.entities.get("desc", "").lower() for w in ("denoise", "clean"))
        return named or self.companion(["outliers"], [".tsv"]) is not None

    def uri(self, path: Path) -> str:
        """The BIDS URI of a file of the input."""
        return f"bids:input:{path.relative_to(self.bids_dir).as_posix()}"

    def companion(
        self, suffixes: list[str], extensions: list[str], **same: str | None
    ) -> Path | None:
        """Find a file of the same scan in this folder. None in ``same`` forbids an entity.

        Every acquisition entity must agree, except that echoes and parts can share one file.
        """
        scan = self.name.acquisition
        for shared in ((), ("echo",), ("echo", "part")):
            wanted = {key: label for key, label in scan.items() if key not in shared}
            for suffix in suffixes:
                for path, name in self._neighbours:
                    fits = name.suffix == suffix and name.extension in extensions
                    fits = fits and all(name.entities.get(k) == v for k, v in same.items())
                    if fits and name.acquisition == wanted:
                        return path
        return None

    @cached_property
    def metadata(self) -> dict[str, Any]:
        """The sidecars, by BIDS inheritance. A series also inherits from its image's."""
        merged: dict[str, Any] = {}
        if self.root != self.bids_dir:
            raw = self._inherited(self.bids_dir, "bold")
            merged = {key: raw[key] for key in ("EchoTime", "MagneticFieldStrength") if key in raw}
        merged |= self._inherited(self.root, "bold")
        if not self.is_image:
            image = self.companion(["bold"], [".json"], desc="denoised")
            merged |= read_json(image) if image else {}
            merged |= self._inherited(self.root, self.name.suffix)
        return merged

    def _inherited(self, root: Path, suffix: str) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        parts = self.path.relative_to(self.root).parts
        for depth in range(len(parts)):
            named = _named(root.joinpath(*parts[:depth]), f"*{suffix}*.json")
            for path, name in sorted(named, key=lambda pair: len(pair[1].entities)):
                if name.suffix == suffix and name.entities.items() <= self.name.entities.items():
                    merged |= read_json(path)
        return merged

    @cached_property
    def _neighbours(self) -> list[tuple[Path, Name]]:
        return _named(self.path.parent, "sub-*")


def _named(folder: Path, pattern: str) -> list[tuple[Path, Name]]:
    pairs = ((path, Name.parse(path.name)) for path in sorted(folder.glob(pattern)))
    return [(path, name) for path, name in pairs if name is not None]
