"""Tables of state centroids: ours, or a published one with a row for each state."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_json
from bids_dcm.files.numbers import read_numbers, without_text_columns
from bids_dcm.files.sheets import read_sheet
from bids_dcm.inputs.regions import comparable, require_distinct
from bids_dcm.prose import listing

_KEYS = ("k", "state", "objective")
_LEAST_SHARED = 0.8


@dataclass(frozen=True)
class Centroids:
    """For each k, a data frame of (states, regions). ``method`` is known for our own files."""

    by_k: dict[int, pd.DataFrame]
    method: str | None
    path: Path
    notes: tuple[str, ...]

    def on_regions(self, regions: list[str], notes: list[str]) -> dict[int, pd.DataFrame]:
        """Keep the regions that match one of ``regions`` by name, under that name."""
        own = list(next(iter(self.by_k.values())).columns)
        known = {comparable(name): name for name in regions} | {name: name for name in regions}
        matched = {name: known.get(name, known.get(comparable(name))) for name in own}
        missing = [name for name, match in matched.items() if match is None]
        if len(missing) > (1 - _LEAST_SHARED) * len(own):
            raise InputError(
                f"{self.path}: {len(missing)} of its {len(own)} regions are not in the data "
                f"({listing(missing, 3)}), which have {listing(regions, 3)}. Use the same atlas."
            )
        notes += self.notes
        if missing:
            notes.append(f"States are assigned without {listing(missing)}, which the data lack.")
        return {
            k: frame.drop(columns=missing).rename(columns=matched) for k, frame in self.by_k.items()
        }


def read_centroids(path: Path) -> Centroids:
    """Read a column for each region, with or without ``k`` and ``state``."""
    sheet = without_text_columns(read_sheet(path).without_empty_rows().under_header().rectangular())
    names = [name.casefold() if name.casefold() in _KEYS else name for name in sheet.rows[0]]
    regions = [name for name in names if name and name not in _KEYS]
    require_distinct(regions, path)
    columns = [number for number, name in enumerate(names) if name and name != "objective"]
    table = pd.DataFrame(read_numbers(sheet, columns), columns=[names[c] for c in columns])
    all_finite = np.isfinite(table).all(axis=None)
    has_loadings = table[regions].any(axis=1)
    if len(table) < 2 or not all_finite or not has_loadings.all():
        raise InputError(f"{path} needs a row for each state, with a number for every region.")
    groups = table.groupby("k") if "k" in table else [(len(table), table)]
    by_k = {int(k): _in_order(rows, k, path)[regions] for k, rows in groups}
    sidecar = path.with_suffix(".json")
    method = read_json(sidecar).get("Method") if sidecar.exists() else None
    return Centroids(by_k=by_k, method=method, path=path, notes=sheet.notes)


def _in_order(rows: pd.DataFrame, k: float, path: Path) -> pd.DataFrame:
    """Return the rows of one k by state, after checking that they are the states 1 to k."""
    misnumbered = False
    if "state" in rows:
        rows = rows.sort_values("state")
        misnumbered = list(rows["state"]) != list(range(1, len(rows) + 1))
    if len(rows) != k or misnumbered:
        raise InputError(f"{path}: k = {k:g} needs one row for each of the states 1 to {k:g}.")
    return rows.reset_index(drop=True)
