"""The result of a regional fit, scored by the six measures of Chin (2025)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bids_dcm.arrays import Band, Floats
from bids_dcm.dcm.recording import Recording
from bids_dcm.prose import counted, summed_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class RegionalFit:
    """One model fitted to every region of a run.

    Attributes
    ----------
    table
        A row for each region: every parameter in natural units with its ``_sd`` and
        ``_contraction``, the fit metrics, ``free_energy``, ``effective_parameters`` and
        ``converged``. A region that is constant or has missing values is NaN.
    observed, fitted
        Welch's spectrum of the unit-variance series and the model's, in 1/Hz: a row for each
        region and a column for each frequency in Hz.
    fit_band
        The frequencies that were fitted, in Hz.
    losses, reseeded
        From the ``"optuna"`` estimator only: each region's least loss after each step, and the
        parameters that another seed gives for a sample of the regions.
    """

    table: pd.DataFrame
    observed: pd.DataFrame
    fitted: pd.DataFrame
    fit_band: Band
    losses: pd.DataFrame | None = None
    reseeded: pd.DataFrame | None = None

    def __repr__(self) -> str:
        regions = counted(len(self.table), "region")
        nmse = self.table["nmse"].median()
        return summed_up(
            self, regions, f"{self.table['converged'].sum()} converged", f"median NMSE {nmse:.2f}"
        )

    def plot(self) -> "Figure":
        """Draw the first regions' fitted spectra as lines, and the observed ones as dots."""
        from bids_dcm.plotting import plots

        return plots.curves(
            self.fitted.T, "Frequency (Hz)", "Density (1/Hz)", observed=self.observed.T
        )


def scored_fit(
    recording: Recording, columns: dict[str, np.ndarray], fitted: Floats, baseline: Floats
) -> RegionalFit:
    """Add the fit metrics to an estimator's ``columns``, and put the unusable regions back.

    ``fitted`` and ``baseline`` are the model's Welch spectra, (usable regions or 1, frequencies),
    at the estimates and at the literature values.
    """
    sampling = recording.sampling
    welch = recording.welch
    observed = welch(recording.series) / recording.variance[:, None]
    flat = recording.distortion(np.ones((1, len(sampling.nodes))))
    flat = flat * sampling.passband.power_gain(welch.frequencies, sampling.tr)
    at_baseline = fit_metrics(at_level_of(observed, baseline), observed)
    levelled = at_level_of(observed, fitted)
    columns = {
        **columns,
        **fit_metrics(levelled, observed),
        **{f"{name}_baseline": values for name, values in at_baseline.items()},
        "nmse_flat": fit_metrics(at_level_of(observed, flat), observed)["nmse"],
        "nmse_unscaled": fit_metrics(fitted, observed)["nmse"],
    }

    def by_region(data: object, names: Floats | None = None) -> pd.DataFrame:
        table = pd.DataFrame(data, index=np.flatnonzero(recording.usable), columns=names)
        table = table.reindex(range(len(recording.regions)))
        return table.set_axis(pd.Index(recording.regions, name="region"))

    table = by_region(columns)
    table["converged"] = table["converged"].eq(True)
    return RegionalFit(
        table=table,
        observed=by_region(observed, welch.frequencies),
        fitted=by_region(levelled, welch.frequencies),
        fit_band=recording.band,
    )


def fit_metrics(predicted: Floats, observed: Floats) -> dict[str, Floats]:
    """Compare spectra of shape (regions, frequencies); each metric has shape (regions,)."""
    squared_error = (predicted - observed) ** 2
    nmse = squared_error.sum(axis=1) / (observed**2).sum(axis=1)
    centred = [x - x.mean(axis=1, keepdims=True) for x in (predicted, observed)]
    return {
        "mse": squared_error.mean(axis=1),
        "nmse": nmse,
        "relative_error": np.sqrt(nmse),
        "explained_variance": 1 - (observed - predicted).var(axis=1) / observed.var(axis=1),
        "pearson_r": _cosine(*centred),
        "coherence": _cosine(predicted, observed) ** 2,
    }


def at_level_of(observed: Floats, predicted: Floats) -> Floats:
    """Scale each predicted spectrum to the observed power in the band.

    Welch's segments weigh a run unevenly and drop its end, so their total power differs from the
    run's by chance. A flat spectrum is scored at Welch's own level; so must its rivals be.
    """
    return predicted * observed.mean(axis=1, keepdims=True) / predicted.mean(axis=1, keepdims=True)


def _cosine(first: Floats, second: Floats) -> Floats:
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return (first * second).sum(axis=1) / np.where(norms > 0, norms, np.nan)
