"""Schaefer and AAL: where nilearn and TemplateFlow keep them, and how to get them there."""

import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_bytes, write_bytes

FSL_SPACE = "MNI152NLin6Asym"
FMRIPREP_SPACE = "MNI152NLin2009cAsym"
TEMPLATEFLOW_URL = "https://templateflow.s3.amazonaws.com"
_TIMEOUT = 10  # s
_GZIP_START = b"\x1f\x8b"


class _Files(NamedTuple):
    image: Path
    names: Path


@dataclass(frozen=True)
class Published:
    """``family`` is "Schaefer" or "AAL", and ``size`` the number of regions."""

    family: str
    size: int
    networks: int = 7

    @classmethod
    def recognise(cls, label: str) -> "Published | None":
        """Read an atlas label as we, XCP-D or giga_connectome write it."""
        if match := re.fullmatch(r"AAL(90|116)", label, re.IGNORECASE):
            return cls("AAL", int(match[1]))
        # Schaefer100, or Schaefer400x17 with its number of networks
        if match := re.fullmatch(r"Schaefer(\d{1,2}00)(?:x(7|17))?", label, re.IGNORECASE):
            return cls("Schaefer", int(match[1]), int(match[2] or 7))
        if not label.startswith("Schaefer2018"):
            return None
        rest = label.removeprefix("Schaefer2018")  # 100Parcels7Networks, in either order
        size = re.search(r"(\d+)Parcels", rest)
        networks = re.search(r"(\d+)Networks", rest)
        if size and networks:
            return cls("Schaefer", int(size[1]), int(networks[1]))
        return None

    @property
    def label(self) -> str:
        """The atlas's name, as ``--atlases`` takes it."""
        return f"{self.family}{self.size}" + ("" if self.networks == 7 else f"x{self.networks}")

    @property
    def licence(self) -> str:
        """The publisher's terms."""
        return "MIT" if self.family == "Schaefer" else "GPL"

    def images(self) -> dict[str | None, Path]:
        """The label images that are on this machine, by template space."""
        space = FSL_SPACE if self.family == "Schaefer" else "MNIColin27"
        images = {space: self._nilearn_files().image, FMRIPREP_SPACE: self._templateflow_file()}
        # TemplateFlow leaves empty files in the place of those that it has not fetched.
        return {s: path for s, path in images.items() if path.is_file() and path.stat().st_size}

    def table(self) -> pd.DataFrame | None:
        """``index`` and ``name``, or None if they are not on this machine."""
        path = self._nilearn_files().names
        if not path.is_file():
            return None
        try:
            if self.family == "AAL":
                labels = ElementTree.fromstring(read_bytes(path)).iter("label")
                rows = [
                    [label.findtext("index", ""), label.findtext("name", "")] for label in labels
                ]
            else:
                rows = [line.split()[:2] for line in read_bytes(path).decode().splitlines()]
            table = pd.DataFrame(rows, columns=["index", "name"]).astype({"index": int})
        except (ValueError, ElementTree.ParseError) as error:
            raise InputError(f"{path} is damaged. Delete it and run bids-dcm-atlases.") from error
        return table.sort_values("index", ignore_index=True)[: self.size]

    def is_cached(self) -> bool:
        """Whether nilearn's image and names are on this machine."""
        return all(path.is_file() for path in self._nilearn_files())

    def fetch(self) -> None:
        """Download nilearn's image and names, unless they are here."""
        if self.is_cached():
            return
        from nilearn import datasets

        try:
            with warnings.catch_warnings(action="ignore"):
                if self.family == "AAL":
                    datasets.fetch_atlas_aal(version="SPM12", verbose=0)
                else:
                    datasets.fetch_atlas_schaefer_2018(
                        n_rois=self.size, yeo_networks=self.networks, resolution_mm=2, verbose=0
                    )
        except (OSError, ValueError) as error:
            raise self._unavailable(self._nilearn_files(), "NILEARN_DATA", error) from error

    def fetch_for_fmriprep(self) -> None:
        """Download Schaefer in fMRIPrep's default space from TemplateFlow, unless it is here."""
        if self.family != "Schaefer" or FMRIPREP_SPACE in self.images():
            return
        import requests

        path = self._templateflow_file()
        try:
            response = requests.get(
                f"{TEMPLATEFLOW_URL}/{path.parent.name}/{path.name}", timeout=_TIMEOUT
            )
            response.raise_for_status()
            if not response.content.startswith(_GZIP_START):
                raise OSError("the reply is not an image")
            write_bytes(path, response.content)
        except OSError as error:
            raise self._unavailable([path], "TEMPLATEFLOW_HOME", error) from error

    def _unavailable(self, paths: Iterable[Path], variable: str, error: Exception) -> InputError:
        return InputError(
            f"{self.label} could not be downloaded ({type(error).__name__}). It belongs at "
            f"{' and '.join(map(str, paths))}. Run `bids-dcm-atlases {self.label}` on a machine "
            f"with a network, copy the folder, and point {variable} at it."
        )

    def _nilearn_files(self) -> _Files:
        """Return where the files are, or else where nilearn would put them."""
        # Asking nilearn would start a download for a missing file.
        if self.family == "AAL":
            image = "aal_SPM12/aal/atlas/AAL.nii"
            names = "aal_SPM12/aal/atlas/AAL.xml"
        else:
            stem = f"schaefer_2018/Schaefer2018_{self.size}Parcels_{self.networks}Networks_order"
            image = f"{stem}_FSLMNI152_2mm.nii.gz"
            names = f"{stem}.txt"
        folders = _nilearn_folders()
        # Unlike Path.is_file, this copes with a folder that may not be read.
        holders = (folder for folder in folders if os.path.isfile(folder / image))  # noqa: PTH113
        folder = next(holders, folders[0])
        return _Files(folder / image, folder / names)

    def _templateflow_file(self) -> Path:
        home = Path(os.environ.get("TEMPLATEFLOW_HOME") or _in_home(".cache/templateflow"))
        atlas = f"atlas-{self.family}2018_desc-{self.size}Parcels{self.networks}Networks"
        return home / f"tpl-{FMRIPREP_SPACE}" / f"tpl-{FMRIPREP_SPACE}_res-02_{atlas}_dseg.nii.gz"


def _nilearn_folders() -> list[Path]:
    """Return the folders in which nilearn looks for data, in its order."""
    folders = []
    for variable in ("NILEARN_SHARED_DATA", "NILEARN_DATA"):
        parts = os.environ.get(variable, "").split(os.pathsep)
        folders += [Path(part) for part in parts if part]
    return [*folders, _in_home("nilearn_data")]


def _in_home(name: str) -> Path:
    # Unlike Path.home, this copes with a user id that has no home.
    return Path(os.path.expanduser("~")) / name  # noqa: PTH111
