"""Connections as Gaussian processes over time, for fMRI and for M/EEG alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bids_dcm.arrays import Floats

KEYS = ["source", "target"]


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
    """

    coefficients: pd.DataFrame
    covariance: Floats
    design: pd.DataFrame
    evidence: pd.DataFrame

    def process(self, source: str, target: str, *, baseline: bool = True) -> tuple[Floats, Floats]:
        """Return one connection's mean and full covariance over the rows of ``design``.

        Without the ``baseline`` it is the modulation alone. With it, the covariance includes that
        between baseline and coefficients, which Eq. 5 of Medrano et al. leaves out.
        """
        table = self.coefficients
        chosen = (table["source"] == source) & (table["target"] == target)
        if not baseline:
            chosen &= table["term"] > 0
        rows = np.flatnonzero(chosen)
        terms = self.design.to_numpy()[:, table["term"].to_numpy()[rows]]  # (times, rows)
        mean = terms @ table["mean"].to_numpy()[rows]
        covariance = terms @ self.covariance[np.ix_(rows, rows)] @ terms.T
        return mean, covariance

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
            frames[source, target] = pd.DataFrame(columns, self.design.index)
        return pd.concat(frames, names=KEYS).reset_index()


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
