"""A run's cleaned series as they were written, which is what every analysis reads."""

import logging
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from bids_dcm.arrays import Band, Floats
from bids_dcm.dcm.recording import Recording
from bids_dcm.derivatives.store import SERIES, SERIES_STEP, SHAPE_SERIES, Store, tables_of
from bids_dcm.inputs.atlases import kept_regions
from bids_dcm.inputs.clock import Clock
from bids_dcm.inputs.sources import Source
from bids_dcm.signal.passband import PassBand

RAW_SHAPE_SERIES = "desc-nodesRaw_series"
_RAW_SERIES = "desc-raw_series"


@dataclass(frozen=True)
class CleanRun:
    """One run of fMRI, whose parts are read when they are first needed.

    ``recordings`` keeps what was prepared for a spectral fit, by fit band. ``source`` is the file
    that the run was read from, which only the participant level knows.
    """

    store: Store
    device: str = "cpu"
    recordings: dict[Band | None, Recording] = field(default_factory=dict, repr=False)
    source: Source | None = None

    @cached_property
    def metadata(self) -> dict[str, Any]:
        """The sidecar of the series."""
        return self.store.sidecar(SERIES)

    @cached_property
    def series(self) -> pd.DataFrame:
        """(volumes, regions), with NaN for censored volumes and unusable regions."""
        return self.store.read(SERIES).astype(float)

    @cached_property
    def raw_series(self) -> pd.DataFrame:
        """``series`` before censoring and regression. The dummy scans are gone here too."""
        if _RAW_SERIES not in tables_of(self.store.status()[SERIES_STEP]):
            return self.series  # cleaning changed nothing
        return self.store.read(_RAW_SERIES).astype(float)

    @cached_property
    def shape_series(self) -> pd.DataFrame:
        """(volumes, spheres and masks), for steps that come after ``SHAPES_STEP``."""
        return self.store.read(SHAPE_SERIES).astype(float)

    @cached_property
    def raw_shape_series(self) -> pd.DataFrame:
        """``shape_series`` before censoring and regression."""
        return self.store.read(RAW_SHAPE_SERIES).astype(float)

    @cached_property
    def volumes(self) -> pd.DataFrame:
        """Each volume's place in the input, its motion and censoring, and the regressors."""
        return self.store.read("desc-cleaning_volumes")

    @cached_property
    def regressors(self) -> Floats | None:
        """(volumes, regressors) that were removed, if any were."""
        if not self.metadata["Regressors"]:
            return None
        return self.volumes.filter(regex="^regressor_").to_numpy(float)

    @cached_property
    def regions(self) -> pd.DataFrame:
        """The network and hemisphere of each column."""
        return kept_regions(self.store.root, self.store.name.atlas or "", list(self.series.columns))

    @property
    def tr(self) -> float:
        """Repetition time, in s."""
        return self.metadata["RepetitionTime"]

    @property
    def clock(self) -> Clock:
        """When its volumes were acquired."""
        return Clock.stored(self.metadata)

    @property
    def passband(self) -> PassBand | None:
        """The filter that the input had been through; None if that could not be told."""
        stored = self.metadata["PassBand"]
        if stored is None:
            return None
        high = stored["High"]
        if high:
            high = float(high)  # infinity is stored as text
        return PassBand(low=stored["Low"], high=high, order=stored["Order"])

    def lacks_all_beyond(self, band: Band) -> bool:
        """Tell whether filtering to ``band`` would do again what was done upstream."""
        if self.passband is None or self.regressors is not None:
            return False
        low, high = self.passband.edges(self.tr)
        wanted_low, wanted_high = band
        return high <= wanted_high + 0.0101 and wanted_low <= max(low, 0.01)

    def seed(self, base: int) -> int:
        """Return a seed that depends on the run's name, and not on which other runs there are."""
        return (base << 32) | zlib.crc32(self.store.run.encode())

    def reporter(self, title: str) -> Callable[[str], None]:
        """Return a function that logs how far a long fit is, at most once in 10 s."""
        last = time.monotonic()

        def report(state: str) -> None:
            nonlocal last
            if time.monotonic() - last > 10:
                last = time.monotonic()
                logging.getLogger("bids_dcm").info("%s, %s: %s", self.store.run, title, state)

        return report
