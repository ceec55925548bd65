"""Connections as Gaussian processes over time, for fMRI and for M/EEG alike."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm.connections import parameter_names
from bids_dcm.prose import counted, summed_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KEYS = ["source", "target"]
_Z95 = 1.96
# The SD of what a basis lacks, as a share of the fitted modulation's root mean square. It is
# calibrated so that the bands cover at least 85% of the truth in the simulations of
# Medrano et al.
_LACKING_SHARE = 1 / 2


@dataclass(frozen=True)
class Trajectories:
    """The posterior over how connections change.

    Attributes
    ----------
    coefficients
        A row for each ``source``, ``target`` and ``term``, with its ``mean`` and ``sd`` on the
        fitted scale, and its ``prior_sd``. Term 0 is the baseline.
    covariance
        Of those rows.
    design
        The terms' values, with a row for each ``condition`` and ``time`` (s).
    evidence
        A row for each ``basis`` and ``order`` that was fitted, order 0 being static: its
        ``free_energy``, ``log_bayes_factor`` against the static model, and ``probability``.
    widened
        Whether the bands of ``margin`` allow for bias. If so, ``table`` has them too.
    """

    coefficients: pd.DataFrame
    covariance: Floats
    design: pd.DataFrame
    evidence: pd.DataFrame
    widened: bool = False

    def process(self, source: str, target: str, *, baseline: bool = True) -> tuple[Floats, Floats]:
        """Return one connection's mean and full covariance over the rows of ``design``.

        Without the ``baseline`` it is the modulation alone. With it, the covariance includes that
        between baseline and coefficients, which Eq. 5 of Medrano et al. leaves out.
        """
        rows, terms = self._terms(source, target, baseline)
        mean = terms @ self.coefficients["mean"].to_numpy()[rows]
        covariance = terms @ self.covariance[np.ix_(rows, rows)] @ terms.T
        return mean, covariance

    def margin(self, source: str, target: str, *, baseline: bool = True) -> Floats:
        """Return the half-width of the 95% band around the mean of ``process``.

        It is 1.96 SD, or if ``widened``, ``1.96 √(SD² + lacking²) + |pull|``; see docs/methods.md.
        """
        _, covariance = self.process(source, target, baseline=baseline)
        variance = covariance.diagonal().clip(0)
        if not self.widened:
            return _Z95 * np.sqrt(variance)
        rows, terms = self._terms(source, target, baseline)
        pull = terms @ self._prior_pull()[rows]
        return _Z95 * np.sqrt(variance + self._lacking_sd(source, target) ** 2) + np.abs(pull)

    def _terms(self, source: str, target: str, baseline: bool) -> tuple[Integers, Floats]:
        """Return one connection's rows of ``coefficients``, and their terms, (times, rows)."""
        table = self.coefficients
        chosen = (table["source"] == source) & (table["target"] == target)
        if not baseline:
            chosen &= table["term"] > 0
        rows = np.flatnonzero(chosen)
        return rows, self.design.to_numpy()[:, table["term"].to_numpy()[rows]]

    def _prior_pull(self) -> Floats:
        """Return Σ Σ₀⁻¹ μ: how far the prior on the changes would shrink a truth equal to μ."""
        table = self.coefficients
        prior_precision = (table["term"] > 0) / table["prior_sd"] ** 2
        return self.covariance @ (prior_precision * table["mean"]).to_numpy()

    def _lacking_sd(self, source: str, target: str) -> float:
        """Return the allowance for shapes outside the basis. A complete basis needs none."""
        if np.linalg.matrix_rank(self.design.to_numpy()) == len(self.design):
            return 0.0
        modulation, _ = self.process(source, target, baseline=False)
        return _LACKING_SHARE * float(np.sqrt(np.mean(modulation**2)))

    @property
    def table(self) -> pd.DataFrame:
        """``mean``, ``sd``, ``modulation`` and ``modulation_sd`` of all that vary, at each time."""
        frames = {}
        varying = self.coefficients.loc[self.coefficients["term"] > 0, KEYS].drop_duplicates()
        for source, target in varying.itertuples(index=False):
            mean, covariance = self.process(source, target)
            modulation, modulation_covariance = self.process(source, target, baseline=False)
            columns = {
                "mean": mean,
                "sd": covariance.diagonal() ** 0.5,
                "modulation": modulation,
                "modulation_sd": modulation_covariance.diagonal().clip(0) ** 0.5,
            }
            if self.widened:
                columns["margin"] = self.margin(source, target)
                columns["modulation_margin"] = self.margin(source, target, baseline=False)
            frames[source, target] = pd.DataFrame(columns, self.design.index)
        return pd.concat(frames, names=KEYS).reset_index()

    def __repr__(self) -> str:
        varying = self.coefficients.loc[self.coefficients["term"] > 0, KEYS].drop_duplicates()
        return summed_up(
            self, counted(len(varying), "varying connection"), counted(len(self.design), "point")
        )

    def plot(self) -> "Figure":
        """Draw the connections that vary, with 95% bands. Conditions follow one another."""
        from bids_dcm.plotting import plots

        rows = self.coefficients
        chosen = rows.loc[rows["term"] == rows["term"].max(), KEYS]
        keys = dict(zip(parameter_names(chosen), chosen.itertuples(index=False), strict=True))
        times = self.design.index.get_level_values("time")
        places = times if times.is_unique else pd.RangeIndex(len(times))
        means = pd.DataFrame({name: self.process(*key)[0] for name, key in keys.items()}, places)
        margins = pd.DataFrame({name: self.margin(*key) for name, key in keys.items()}, places)
        across = "Time (s)" if times.is_unique else "Time point, by condition"
        return plots.curves(means, across, "Connection, on the fitted scale", margins=margins)


def design_table(design: Floats, times: Floats) -> pd.DataFrame:
    """Index a design, whose rows go by condition and then by time."""
    conditions = range(1, len(design) // len(times) + 1)
    index = pd.MultiIndex.from_product([conditions, times], names=["condition", "time"])
    return pd.DataFrame(design, index)


def evidence_table(free_energies: dict[tuple[str, int], float]) -> pd.DataFrame:
    """Compare models by (basis, order), the static one first, under equal priors."""
    by_model = pd.Series(free_energies, name="free_energy")
    table = by_model.rename_axis(["basis", "order"]).reset_index()
    gain = table["free_energy"] - table["free_energy"].iloc[0]
    return table.assign(log_bayes_factor=gain, probability=special.softmax(gain))
