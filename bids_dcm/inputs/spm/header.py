"""SPM's header ``D``, and the samples that it describes."""

import math
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from nibabel.nifti1 import data_type_codes

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.inputs.own.matlab import read_variables


@dataclass(frozen=True)
class Header:
    """The fields of ``D``, under names such as ``channels.label``."""

    path: Path
    fields: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Header | None":
        """Return None for a MATLAB file that holds something else."""
        variables = read_variables(path, only=["D"])
        fields = {name.removeprefix("D."): value for name, value in variables.items()}
        # SPM8 keeps the description of the samples one level deeper.
        fields = {name.replace("data.y.", "data."): value for name, value in fields.items()}
        return cls(path, fields) if "Fsample" in fields else None

    def texts(self, field: str) -> list[str]:
        """Return a field's texts. MATLAB stores one text, or none, unlike several."""
        value = self.fields.get(field, [])
        values = [value] if isinstance(value, str) else value
        return [text.strip() if isinstance(text, str) else "" for text in values]

    def text(self, field: str) -> str:
        """Return a field's one text, or an empty one."""
        return next(iter(self.texts(field)), "")

    def numbers(self, field: str, default: float, count: int = 1) -> Floats:
        """Return a number for each of ``count`` channels or trials; ``default`` for empty ones."""
        value = self.fields.get(field)
        if isinstance(value, list):
            value = [default if _is_empty(item) else np.ravel(item)[0] for item in value]
        numbers = np.array(default if _is_empty(value) else value, dtype=float)
        return np.broadcast_to(numbers.ravel(), count)

    def number(self, field: str, default: float = 0) -> float:
        """Return a field's one number."""
        return float(self.numbers(field, default)[0])

    @property
    def suffix(self) -> str | None:
        """``ave`` for averages and ``epo`` for trials. Continuous data and spectra have none."""
        if self.text("transform.ID").lower() not in ("time", ""):
            return None
        return {"evoked": "ave", "grandmean": "ave", "single": "epo"}.get(self.text("type"))

    @property
    def samples_path(self) -> Path:
        """The ``.dat``. Data sets get moved and renamed, so one beside the header comes first."""
        saved = self.text("data.fname") or self.text("data.fnamedat")
        beside = self.path.with_suffix(".dat")
        places = [beside, self.path.with_suffix(".DAT")]
        places += [self.path.parent / PureWindowsPath(saved).name, self.path.parent / saved]
        return next((path for path in places if path.is_symlink() or path.is_file()), beside)

    def samples(self, notes: list[str]) -> Floats:
        """Return (trials, channels, samples), in the channels' own units."""
        path = self.samples_path
        if not path.exists() and not path.is_symlink():
            raise InputError(f"{self.path} has no samples. Put its {path.name} beside it.")
        require_file(path)
        if path.with_suffix("") != self.path.with_suffix(""):
            notes.append(f"The samples of {self.path.name} are read from {path}.")

        n_channels = len(self.texts("channels.label"))
        shape = (len(self.texts("trials.label")), int(self.number("Nsamples")), n_channels)
        dtype = self._dtype()
        offset = int(self.number("data.offset"))
        needed = offset + math.prod(shape) * dtype.itemsize
        size = path.stat().st_size
        sizes = f"{path.name} has {size:,} bytes, and {self.path.name} describes {needed:,}."
        if size < needed:
            raise InputError(f"{sizes} Copy both again to {path.parent}.")
        if size > needed:
            notes.append(f"{sizes} The rest is not read; check that they belong together.")

        stored = np.fromfile(path, dtype, count=math.prod(shape), offset=offset).reshape(shape)
        slopes = self.numbers("data.scl_slope", default=1, count=n_channels)
        intercepts = self.numbers("data.scl_inter", default=0, count=n_channels)
        return (stored * slopes + intercepts).transpose(0, 2, 1)

    def _dtype(self) -> np.dtype:
        """Return the samples' type, which SPM gives by its NIfTI code."""
        code = int(self.number("data.dtype"))
        dtype: Any = data_type_codes.dtype.get(code)
        if dtype is None or dtype.kind not in "fiu":
            raise InputError(
                f"{self.path} has samples of type {code}, which are not real numbers. Save them "
                "as float32."
            )
        return dtype.newbyteorder(">" if self.number("data.be") else "<")


def _is_empty(value: Any) -> bool:
    return value is None or np.size(value) == 0
