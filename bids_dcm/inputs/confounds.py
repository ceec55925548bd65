"""fMRIPrep's confounds table, and XCP-D's table of motion."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_json
from bids_dcm.files.names import stem
from bids_dcm.files.numbers import read_numbers
from bids_dcm.files.sheets import read_sheet
from bids_dcm.inputs.pipelines import fmriprep, xcpd
from bids_dcm.inputs.pipelines.fmriprep import DISPLACEMENT, MOTION_PARAMETERS
from bids_dcm.inputs.sources import Source
from bids_dcm.inputs.strategies import Strategy
from bids_dcm.prose import listing

_COMPONENTS_BEFORE_SIDECARS = 6  # fMRIPrep before 1.4 wrote that many, all of the combined mask
_COMPONENT = re.compile(r"[acw]_comp_cor_\d+")  # as a_comp_cor_00
_INITIAL_OF_MASK = {"combined": "a", "WM": "w", "CSF": "c"}
_DIFFERENCES = ("derivative", "displacement", "dvars", "rmsd")  # these have no first value


def find_confounds(source: Source, strategy: Strategy | None) -> Path | None:
    """Return the run's confounds table. Without one, only "no strategy" can go on."""
    path = source.companion(["timeseries", "regressors"], [".tsv"], desc="confounds")
    if path is None and strategy is not None:
        expected = source.path.with_name(
            f"{stem(source.name.acquisition)}_desc-confounds_timeseries.tsv"
        )
        raise InputError(
            f"{expected} is missing. Put it there or, if the data are cleaned already, use "
            "--denoise-strategy none."
        )
    return path or source.companion(["motion"], [".tsv"])


class Confounds:
    """A table with a row for each volume, whose columns are read when they are needed."""

    def __init__(self, path: Path, n_volumes: int) -> None:
        self.path = path
        self._sheet = read_sheet(path).without_empty_rows().under_header().rectangular()
        self._written = [xcpd.without_hash(name) for name in self._sheet.rows[0]]
        self._names = fmriprep.todays_names(self._written)
        self._n_volumes = n_volumes
        n_rows = len(self._sheet.rows) - 1
        if n_rows != n_volumes:
            raise InputError(
                f"{path} has {n_rows} rows and its run has {n_volumes} volumes. "
                "If volumes were cut from the run, cut the same rows."
            )

    @property
    def notes(self) -> list[str]:
        """What was passed over or renamed in reading the table."""
        pairs = zip(self._written, self._names, strict=True)
        renamed = [f"{old} as {new}" for old, new in pairs if old.casefold() != new]
        if not renamed:
            return list(self._sheet.notes)
        note = f"Confounds are read under the names that fMRIPrep has today: {listing(renamed, 3)}."
        return [*self._sheet.notes, note]

    def has(self, name: str) -> bool:
        """Whether the table has a column."""
        return self._own_name(name) in self._names

    def _own_name(self, name: str) -> str:
        """Return what a column is called here, whichever of its names is asked for."""
        return name.casefold() if name.casefold() in self._names else fmriprep.todays_name(name)

    def column(self, name: str) -> Floats:
        """Read a column. Only the first row of a difference between volumes may be n/a."""
        own_name = self._own_name(name)
        if self._names.count(own_name) != 1:
            raise InputError(
                f"{self.path} has {'more than one' if self.has(name) else 'no'} column {name!r}. "
                "Choose a --denoise-strategy that does not need it, or run a recent fMRIPrep."
            )
        values = read_numbers(self._sheet, [self._names.index(own_name)])[:, 0]
        if any(word in own_name for word in _DIFFERENCES) and np.isnan(values[0]):
            values[0] = 0
        gaps = np.flatnonzero(~np.isfinite(values))
        if len(gaps):
            raise InputError(
                f"{self._sheet.where(int(gaps[0]) + 1)}: {name} has no value. Mend the table, or "
                "choose another --denoise-strategy."
            )
        return values

    def displacement(self, notes: list[str]) -> Floats | None:
        """Return each volume's framewise displacement in mm; None if the table cannot tell it."""
        if self.has(xcpd.FILTERED_DISPLACEMENT):
            notes.append(f"Motion is read from {xcpd.FILTERED_DISPLACEMENT}, as XCP-D censored it.")
            return self.column(xcpd.FILTERED_DISPLACEMENT)
        if self.has(DISPLACEMENT):
            return self.column(DISPLACEMENT)
        if not all(map(self.has, MOTION_PARAMETERS)):
            return None
        notes.append(
            f"The confounds have no {DISPLACEMENT}, so it is computed from the six motion "
            f"parameters, taken as mm and radians on a head of radius {fmriprep.HEAD_RADIUS} mm."
        )
        motion = np.column_stack([self.column(name) for name in MOTION_PARAMETERS])
        return fmriprep.framewise_displacement(motion)

    def non_steady(self) -> int:
        """The number of volumes at the start that are flagged as not yet in a steady state."""
        flags = [self.column(n) for n in self._names if n.startswith("non_steady_state_outlier")]
        if not flags:
            return 0
        steady = np.flatnonzero(~np.any(flags, axis=0))
        return int(steady[0]) if len(steady) else self._n_volumes

    def regressors(self, strategy: Strategy, notes: list[str]) -> pd.DataFrame:
        """Return a strategy's regressors, (volumes, regressors)."""
        components = []
        for mask, count in strategy.compcor.items():
            components += self._components(mask, count, notes)
        columns = self._with_expansions(strategy.columns, strategy.expand)
        columns |= self._with_expansions(components, strategy.expand_compcor)
        prefixes = tuple(prefix.casefold() for prefix in strategy.prefixes)
        for name, written in zip(self._names, self._written, strict=True):
            if name.startswith(prefixes) or written.casefold().startswith(prefixes):
                columns[name] = self.column(name)
        return pd.DataFrame(columns, index=range(self._n_volumes))

    def _with_expansions(self, names: list[str], kinds: list[str]) -> dict[str, Floats]:
        columns = {}
        for name in names:
            columns[name] = self.column(name)
            for kind in kinds:
                columns[f"{name}_{kind}"] = self._expanded(name, kind)
        return columns

    def _expanded(self, name: str, kind: str) -> Floats:
        """Read a column's derivative or square, or compute it if the table lacks it."""
        if self.has(f"{name}_{kind}"):
            return self.column(f"{name}_{kind}")
        values = self.column(name)
        if "derivative" in kind:
            values = np.diff(values, prepend=values[0])
        return values**2 if "power" in kind else values

    def _components(self, mask: str, count: int, notes: list[str]) -> list[str]:
        """Name a mask's leading aCompCor components, and note if there are too few."""
        names = self._components_of(mask)
        if not names:
            raise InputError(
                f"{self.path} has no aCompCor column (a_comp_cor_00) for the {mask} mask. Choose "
                "another --denoise-strategy, such as motion-tissue."
            )
        if len(names) < count:
            notes.append(
                f"fMRIPrep kept only {len(names)} aCompCor components of the {mask} mask, not "
                f"{count}."
            )
        return names[:count]

    def _components_of(self, mask: str) -> list[str]:
        """Name a mask's components, in order. In fMRIPrep 1.4-20 only the sidecar has masks."""
        names = [name for name in self._names if _COMPONENT.fullmatch(name)]
        names.sort(key=lambda name: (len(name), name))  # 99 before 100
        sidecar = self.path.with_suffix(".json")
        if sidecar.exists():
            entries = {fmriprep.todays_name(key): v for key, v in read_json(sidecar).items()}
            described = [name for name in names if isinstance(entries.get(name), dict)]
            return [name for name in described if entries[name].get("Mask") == mask]
        initials_tell = any(not name.startswith("a") for name in names)
        if initials_tell or len(names) <= _COMPONENTS_BEFORE_SIDECARS:
            return [name for name in names if name.startswith(_INITIAL_OF_MASK[mask])]
        raise InputError(
            f"{sidecar} is missing, and only it says which mask each aCompCor component is "
            "from. Put it there, or use --denoise-strategy motion-tissue."
        )
