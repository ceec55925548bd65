"""The estimates that are tested, made comparable where an effect goes with the amount of data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.models import is_searched, on_fitted_scale
from bids_dcm.arrays import Floats
from bids_dcm.dcm.recording import Recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.dcm.regional.shrinkage import noiseless_estimates, typical_spectra
from bids_dcm.derivatives.store import Store
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.effects import Design
from bids_dcm.study.spectral import recording_of_regions, scanner_of
from bids_dcm.study.study import Study

_MOST_POOLED_RUNS = 24  # the prior then hardly matters to the typical spectra


@dataclass(frozen=True)
class Estimates:
    """One model's fits to a study's runs. Their tables are too large to hold all at once."""

    study: Study
    label: str

    def of_run(self, position: int) -> pd.DataFrame:
        """Read a run's table, with a row for each of the study's regions."""
        table = self.study.members[position].store.read(f"desc-{self.label}_params")
        return table.set_index("region").reindex(self.study.regions.index)

    @property
    def contraction(self) -> pd.DataFrame:
        """The mean, (regions, parameters); NaN for the published estimator."""
        return self._held[1]

    @property
    def as_fitted(self) -> Floats:
        """(runs, parameters, regions), on the fitted scale."""
        return self._held[0]

    def tested(self, design: Design) -> Floats:
        """Return what a design tests: (runs, parameters, regions), on the fitted scale."""
        if self.is_corrected(design):
            return self.as_fitted - self._shrinkage
        return self.as_fitted

    def is_corrected(self, design: Design) -> bool:
        """Tell whether the effect goes with the amount of data, and so with the prior's pull."""
        if is_searched(self.label):
            return False  # it has no prior
        seconds = design.rows(self._usable_seconds[:, None])
        if not design.test.residual(seconds).any():
            return False
        p = design.test.table(seconds)["p"].item()
        return bool(np.isnan(p) or p < ALPHA)  # a difference that is the same in everyone has no p

    @cached_property
    def _held(self) -> tuple[Floats, pd.DataFrame]:
        names = [parameter.name for parameter in PARAMETERS[self.label]]
        regions = self.study.regions.index
        values = np.empty((len(self.study.members), len(names), len(regions)))
        total = np.zeros((len(regions), len(names)))
        count = np.zeros_like(total)
        for position in range(len(values)):
            table = self.of_run(position)
            values[position] = on_fitted_scale(self.label, table).T
            own = table.reindex(columns=[f"{name}_contraction" for name in names]).to_numpy(float)
            total += np.nan_to_num(own)
            count += np.isfinite(own)
        return values, pd.DataFrame(total / np.where(count, count, np.nan), regions, names)

    @cached_property
    def _usable_seconds(self) -> Floats:
        return np.array([_usable_seconds(CleanRun(store)) for store in self.study.stores])

    @cached_property
    def _shrinkage(self) -> Floats:
        """How far each run's sampling moves its estimates from those of the average run."""
        stores = self.study.stores
        pooled = np.random.default_rng(0).permutation(len(stores))[:_MOST_POOLED_RUNS]
        recordings = [_recording(CleanRun(stores[number]), self.label) for number in pooled]
        typical = typical_spectra(recordings, list(self.study.regions.index))
        tasks = [(store, self.label, typical) for store in stores]
        noiseless = np.array(self.study.workers.map(_fit_typical, tasks, "Allowing for lost data"))
        return noiseless - noiseless.mean(axis=0)


def _usable_seconds(run: CleanRun) -> float:
    """Return the run's duration, less a volume for each that is censored and for each regressor."""
    kept = (~run.volumes["censored"]).sum()
    return (kept - len(run.metadata["Regressors"])) * run.tr


def _recording(run: CleanRun, label: str) -> Recording:
    """Prepare the run as it was for its own fit."""
    low, high = run.store.sidecar(f"desc-{label}_params")["FitBand"]
    return recording_of_regions(run, (low, high))


def _fit_typical(store: Store, label: str, typical: Floats) -> Floats:
    run = CleanRun(store)
    model = RegionalModel(label, scanner_of(run))
    return noiseless_estimates(model, _recording(run, label), typical)
