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
from bids_dcm.inputs.sources import Source
from bids_dcm.inputs.strategies import Strategy

DISPLACEMENT = "framewise_displacement"
_COMPONENTS_BEFORE_SIDECARS = 6  # fMRIPrep before 1.4 wrote that many, all of the combined mask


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
        self._names = [name.casefold() for name in self._sheet.rows[0]]
        if len(self._sheet.rows) - 1 != n_volumes:
            raise InputError(
                f"{path} has {len(self._sheet.rows) - 1} rows and its run has {n_volumes} volumes. "
                "If volumes were cut from the run, cut the same rows."
            )

    def has(self, name: str) -> bool:
        """Whether the table has a column."""
        return name.casefold() in self._names

    def column(self, name: str) -> Floats:
        """Read a column. Only the first row of a difference between volumes may be n/a."""
        if self._names.count(name.casefold()) != 1:
            raise InputError(
                f"{self.path} has {'more than one' if self.has(name) else 'no'} column {name!r}. "
                "Choose a --denoise-strategy that does not need it, or run a recent fMRIPrep."
            )
        values = read_numbers(self._sheet, [self._names.index(name.casefold())])[:, 0]
        if re.search("derivative|displacement|dvars|rmsd", name) and np.isnan(values[0]):
            values[0] = 0
        for row in np.flatnonzero(~np.isfinite(values)):
            raise InputError(
                f"{self._sheet.where(int(row) + 1)}: {name} has no value. Mend the table, or "
                "choose another --denoise-strategy."
            )
        return values

    def non_steady(self) -> int:
        """The number of volumes at the start that are flagged as not yet in a steady state."""
        flags = [self.column(n) for n in self._names if n.startswith("non_steady_state_outlier")]
        return int(np.argmin(np.append(np.any(flags, axis=0), False))) if flags else 0

    def regressors(self, strategy: Strategy, notes: list[str]) -> pd.DataFrame:
        """Return a strategy's regressors, (volumes, regressors)."""
        columns = {}
        components = [
            n
            for mask, count in strategy.compcor.items()
            for n in self._components(mask, count, notes)
        ]
        for names, kinds in (
            (strategy.columns, strategy.expand),
            (components, strategy.expand_compcor),
        ):
            for name in names:
                columns[name] = self.column(name)
                columns |= {f"{name}_{kind}": self._expanded(name, kind) for kind in kinds}
        columns |= {
            n: self.column(n) for n in self._names if n.startswith(tuple(strategy.prefixes))
        }
        return pd.DataFrame(columns, range(len(self._sheet.rows) - 1))

    def _expanded(self, name: str, kind: str) -> Floats:
        if self.has(f"{name}_{kind}"):
            return self.column(f"{name}_{kind}")
        values = self.column(name)
        values = np.diff(values, prepend=values[0]) if "derivative" in kind else values
        return values**2 if "power" in kind else values

    def _components(self, mask: str, count: int, notes: list[str]) -> list[str]:
        """Name a mask's leading components. In fMRIPrep 1.4-20 only the sidecar has masks."""
        names = sorted(
            (n for n in self._names if re.fullmatch(r"[acw]_comp_cor_\d+", n)),
            key=lambda n: (len(n), n),
        )
        sidecar = self.path.with_suffix(".json")
        if sidecar.exists():
            about = read_json(sidecar)
            names = [
                n for n in names if isinstance(about.get(n), dict) and about[n].get("Mask") == mask
            ]
        elif len(names) <= _COMPONENTS_BEFORE_SIDECARS or any(n[0] != "a" for n in names):
            names = [n for n in names if n[0] == {"combined": "a", "WM": "w", "CSF": "c"}[mask]]
        else:
            raise InputError(
                f"{sidecar} is missing, and only it says which mask each aCompCor component is "
                "from. Put it there, or use --denoise-strategy motion-tissue."
            )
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
