"""Schaefer, AAL, Tian and their sums: where their files are kept, and how to get them there."""

import hashlib
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_bytes
from bids_dcm.inputs.caches import download, is_filled, nilearn_folder, templateflow_folder
from bids_dcm.inputs.images import LabelImage, Overlay

FSL_SPACE = "MNI152NLin6Asym"
FMRIPREP_SPACE = "MNI152NLin2009cAsym"
TEMPLATEFLOW_URL = "https://templateflow.s3.amazonaws.com"
TIAN_URL = (
    "https://raw.githubusercontent.com/yetianmed/subcortex/"
    "62751401be0dba587442799748a886d5d87b8364/Group-Parcellation/3T/Subcortex-Only"
)
TIAN_SHA256 = {
    "S1_3T.nii": "a6f2e6ac166d1c2a960d193e9d91ca7d5de8b8382db7702c304ac89e3760e212",
    "S1_3T_2009cAsym.nii.gz": "8dfc445aebd2177c30e4f116dba4aee6be0dd96a0dfc522a95037e5ab09cf36a",
    "S1_3T_label.txt": "f8dc7acae3483952d41d49b9145b4d13c5bc28da1c410114a561a5efda55db8c",
    "S2_3T.nii": "e79ee80b0a9c698e3c7257785f288cff6a68cfee8802830cb2a1b7141d10740f",
    "S2_3T_2009cAsym.nii.gz": "8ba4adc6b50fc68f9ccc70c16e627486e6bb44306997af578cc3682f8103fa58",
    "S2_3T_label.txt": "f1c498182107b1a3ceae737f3c140e8053e045d0e9ec0a71bfa05ae8a17d2be5",
}
_TIAN_PREFIX = "Tian_Subcortex_"
_GZIP_START = b"\x1f\x8b"
# Schaefer100, or Schaefer400x17 with its number of networks
_SCHAEFER = r"Schaefer(?P<size>(?:[1-9]|10)00)(?:x(?P<networks>7|17))?"
_TIAN = r"Tian(?P<scale>[12])"


class Published(ABC):
    """An atlas that can be downloaded. ``size`` is its number of regions."""

    size: int

    @staticmethod
    def recognise(label: str) -> "Published | None":
        """Read an atlas label as we, XCP-D or giga_connectome write it."""
        if match := re.fullmatch(r"AAL(90|116)", label, re.IGNORECASE):
            return Aal(int(match[1]))
        if match := re.fullmatch(_SCHAEFER, label, re.IGNORECASE):
            return _schaefer(match)
        if match := re.fullmatch(_TIAN, label, re.IGNORECASE):
            return _tian(match)
        for sum_of_two in (rf"{_SCHAEFER}\+?{_TIAN}", rf"{_TIAN}\+{_SCHAEFER}"):
            if match := re.fullmatch(sum_of_two, label, re.IGNORECASE):
                return Sum(_schaefer(match), _tian(match))
        return _as_in_templateflow(label)

    @property
    @abstractmethod
    def label(self) -> str:
        """The atlas's name in file names, which ``--atlases`` also takes."""

    @property
    @abstractmethod
    def licence(self) -> str:
        """The publisher's terms."""

    @property
    @abstractmethod
    def works(self) -> list[str]:
        """The keys of the papers to cite."""

    @property
    def exists_for_fmriprep(self) -> bool:
        """Whether there is a version in fMRIPrep's default space that we can use."""
        return False

    @abstractmethod
    def images(self) -> dict[str | None, LabelImage]:
        """The label images that are on this machine, by template space."""

    @abstractmethod
    def table(self) -> pd.DataFrame | None:
        """``index`` and ``name``, or None if they are not on this machine."""

    @abstractmethod
    def is_cached(self) -> bool:
        """Whether the names, and the image in the atlas's first space, are on this machine."""

    @abstractmethod
    def fetch(self) -> None:
        """Download those, unless they are here."""

    @abstractmethod
    def fetch_for_fmriprep(self) -> None:
        """Download the version in fMRIPrep's default space, if there is one and it is not here."""


class _Files(NamedTuple):
    image: Path
    names: Path


class _Single(Published):
    """An atlas whose image and names lie in one of nilearn's folders."""

    _space = FSL_SPACE

    def files(self) -> dict[str, Path]:
        """The files of the label images that are on this machine, by template space."""
        paths = {self._space: self._files().image}
        if path := self._fmriprep_file():
            paths[FMRIPREP_SPACE] = path
        return {space: path for space, path in paths.items() if is_filled(path)}

    @property
    def exists_for_fmriprep(self) -> bool:
        return self._fmriprep_file() is not None

    def images(self) -> dict[str | None, LabelImage]:
        return dict(self.files().items())

    def table(self) -> pd.DataFrame | None:
        path = self._files().names
        if not path.is_file():
            return None
        damaged = InputError(f"{path} is damaged. Delete it and run bids-dcm-atlases {self.label}.")
        try:
            rows = self._rows(read_bytes(path))
            table = pd.DataFrame(rows, columns=["index", "name"]).astype({"index": int})
        except (ValueError, ElementTree.ParseError) as error:
            raise damaged from error
        return table.sort_values("index", ignore_index=True)[: self.size]

    def is_cached(self) -> bool:
        return all(path.is_file() for path in self._files())

    def fetch(self) -> None:
        if self.is_cached():
            return
        try:
            with warnings.catch_warnings(action="ignore"):
                self._download()
        except (OSError, ValueError) as error:
            raise self._unavailable(self._files(), "NILEARN_DATA", error) from error

    def _files(self) -> _Files:
        """Return where the files are, or else where they belong."""
        # Asking nilearn would start a download for a missing file.
        image, names = self._file_names()
        folder = nilearn_folder(holding=image)
        return _Files(folder / image, folder / names)

    def _unavailable(self, paths: Iterable[Path], variable: str, error: Exception) -> InputError:
        return InputError(
            f"{self.label} could not be downloaded ({type(error).__name__}). It belongs at "
            f"{' and '.join(map(str, paths))}. Run `bids-dcm-atlases {self.label}` on a machine "
            f"with a network, copy the folder, and point {variable} at it."
        )

    def _fmriprep_file(self) -> Path | None:
        """Return where the version in fMRIPrep's default space belongs, if there is one."""
        return None

    @abstractmethod
    def _file_names(self) -> tuple[str, str]:
        """Return the paths of the image and of the names, within nilearn's folder."""

    @abstractmethod
    def _rows(self, content: bytes) -> list[Any]:
        """Return each region's index and name, from the file of names."""

    @abstractmethod
    def _download(self) -> None:
        """Download the image and the names."""


@dataclass(frozen=True)
class Aal(_Single):
    """AAL as SPM12 has it: the cerebrum's 90 regions, or 116 with the cerebellum."""

    size: int
    _space = "MNIColin27"

    @property
    def label(self) -> str:
        return f"AAL{self.size}"

    @property
    def licence(self) -> str:
        return "GPL"

    @property
    def works(self) -> list[str]:
        return ["tzourio2002"]

    def fetch_for_fmriprep(self) -> None:
        """Do nothing: AAL is drawn on Colin27 alone."""

    def _file_names(self) -> tuple[str, str]:
        return "aal_SPM12/aal/atlas/AAL.nii", "aal_SPM12/aal/atlas/AAL.xml"

    def _rows(self, content: bytes) -> list[Any]:
        labels = ElementTree.fromstring(content).iter("label")
        return [[label.findtext("index", ""), label.findtext("name", "")] for label in labels]

    def _download(self) -> None:
        from nilearn import datasets

        datasets.fetch_atlas_aal(version="SPM12", verbose=0)


@dataclass(frozen=True)
class Schaefer(_Single):
    """Schaefer's cortex: from nilearn and, in fMRIPrep's default space, from TemplateFlow."""

    size: int
    networks: int = 7

    @property
    def label(self) -> str:
        return f"Schaefer{self.size}" + ("" if self.networks == 7 else f"x{self.networks}")

    @property
    def licence(self) -> str:
        return "MIT"

    @property
    def works(self) -> list[str]:
        return ["schaefer2018"]

    @property
    def was_reordered(self) -> bool:
        """Whether TemplateFlow numbers its parcels in an older order than nilearn's names."""
        return self.networks == 17 and self.size >= 500

    def fetch_for_fmriprep(self) -> None:
        path = self._fmriprep_file()
        if path is None or is_filled(path):
            return
        url = f"{TEMPLATEFLOW_URL}/{path.parent.name}/{path.name}"
        try:
            download(url, path, is_expected=lambda content: content.startswith(_GZIP_START))
        except OSError as error:
            raise self._unavailable([path], "TEMPLATEFLOW_HOME", error) from error

    def _fmriprep_file(self) -> Path | None:
        if self.was_reordered:
            return None
        template = f"tpl-{FMRIPREP_SPACE}"
        atlas = f"atlas-Schaefer2018_desc-{self.size}Parcels{self.networks}Networks"
        return templateflow_folder() / template / f"{template}_res-02_{atlas}_dseg.nii.gz"

    def _file_names(self) -> tuple[str, str]:
        stem = f"schaefer_2018/Schaefer2018_{self.size}Parcels_{self.networks}Networks_order"
        return f"{stem}_FSLMNI152_2mm.nii.gz", f"{stem}.txt"

    def _rows(self, content: bytes) -> list[Any]:
        return [line.split()[:2] for line in content.decode().splitlines()]

    def _download(self) -> None:
        from nilearn import datasets

        datasets.fetch_atlas_schaefer_2018(
            n_rois=self.size, yeo_networks=self.networks, resolution_mm=2, verbose=0
        )


@dataclass(frozen=True)
class Tian(_Single):
    """The Melbourne Subcortex Atlas at 3 T, from its authors: 16 regions at scale 1, 32 at 2."""

    size: int

    @property
    def scale(self) -> int:
        """1 or 2."""
        return self.size // 16

    @property
    def label(self) -> str:
        return f"Tian{self.scale}"

    @property
    def licence(self) -> str:
        return "Melbourne Subcortex Atlas License: any publication must cite Tian et al. (2020)"

    @property
    def works(self) -> list[str]:
        return ["tian2020"]

    def fetch_for_fmriprep(self) -> None:
        path = self._fmriprep_file()
        try:
            self._download_checked(path)
        except OSError as error:
            raise self._unavailable([path], "NILEARN_DATA", error) from error

    def _fmriprep_file(self) -> Path:
        image = self._files().image
        return image.with_name(f"{image.stem}_2009cAsym.nii.gz")

    def _file_names(self) -> tuple[str, str]:
        stem = f"tian_subcortex/{_TIAN_PREFIX}S{self.scale}_3T"
        return f"{stem}.nii", f"{stem}_label.txt"

    def _rows(self, content: bytes) -> list[Any]:
        names = content.decode().split()
        return list(zip(range(1, self.size + 1), names, strict=True))

    def _download(self) -> None:
        for path in self._files():
            self._download_checked(path)

    def _download_checked(self, path: Path) -> None:
        if is_filled(path):
            return
        expected = TIAN_SHA256[path.name.removeprefix(_TIAN_PREFIX)]
        download(
            f"{TIAN_URL}/{path.name}",
            path,
            is_expected=lambda content: hashlib.sha256(content).hexdigest() == expected,
        )


@dataclass(frozen=True)
class Sum(Published):
    """The cortex's regions, and then the subcortex's. A voxel of both goes to the subcortex."""

    cortex: Schaefer
    subcortex: Tian

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", self.cortex.size + self.subcortex.size)

    @property
    def label(self) -> str:
        return self.cortex.label + self.subcortex.label

    @property
    def licence(self) -> str:
        return f"{self.cortex.licence}; {self.subcortex.licence}"

    @property
    def works(self) -> list[str]:
        return self.cortex.works + self.subcortex.works

    @property
    def exists_for_fmriprep(self) -> bool:
        return self.cortex.exists_for_fmriprep

    def images(self) -> dict[str | None, LabelImage]:
        deep = self.subcortex.files()
        return {
            space: Overlay(under=path, over=deep[space], offset=self.cortex.size)
            for space, path in self.cortex.files().items()
            if space in deep
        }

    def table(self) -> pd.DataFrame | None:
        cortex = self.cortex.table()
        deep = self.subcortex.table()
        if cortex is None or deep is None:
            return None
        deep = deep.assign(index=deep["index"] + self.cortex.size)
        return pd.concat([cortex, deep], ignore_index=True)

    def is_cached(self) -> bool:
        return self.cortex.is_cached() and self.subcortex.is_cached()

    def fetch(self) -> None:
        self.cortex.fetch()
        self.subcortex.fetch()

    def fetch_for_fmriprep(self) -> None:
        self.subcortex.fetch_for_fmriprep()
        self.cortex.fetch_for_fmriprep()


def _schaefer(match: re.Match[str]) -> Schaefer:
    return Schaefer(int(match["size"]), int(match["networks"] or 7))


def _tian(match: re.Match[str]) -> Tian:
    return Tian(size=16 * int(match["scale"]))


def _as_in_templateflow(label: str) -> Schaefer | None:
    """Read ``Schaefer2018100Parcels7Networks``, with its last two parts in either order."""
    if not label.startswith("Schaefer2018"):
        return None
    rest = label.removeprefix("Schaefer2018")
    size = re.search(r"(\d+)Parcels", rest)
    networks = re.search(r"(\d+)Networks", rest)
    if not (size and networks):
        return None
    atlas = Schaefer(int(size[1]), int(networks[1]))
    # Series that were made with TemplateFlow's older order would get the wrong names.
    return None if atlas.was_reordered else atlas
