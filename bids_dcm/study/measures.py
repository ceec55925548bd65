"""What an analysis hands to the group level, and the one way in which it is tested."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.settings import Settings
from bids_dcm.stats.columns import group_means
from bids_dcm.stats.corrections import fdr, holm
from bids_dcm.stats.linear import LinearTest
from bids_dcm.study.effects import Design


@dataclass(frozen=True)
class Correction:
    """The corrected p-values to add to a table of tests, by the names of their ``columns``.

    ``p_fwe`` (max-T permutation), ``p_holm`` and ``p_fdr`` correct over the measures that agree
    in the name ``within``. ``p_fwe_all`` and ``p_holm_all`` correct over all measures.
    """

    columns: tuple[str, ...]
    within: str | None = None
    permutations: int = 0
    seed: int = 0

    @classmethod
    def max_t(cls, settings: Settings, *others: str, within: str | None = None) -> "Correction":
        """Return ``p_fwe`` with the permutations of this call, and any other columns."""
        return cls(("p_fwe", *others), within, settings.cluster_permutations, settings.random_seed)


@dataclass(frozen=True)
class Measures:
    """``values`` is (runs, measures), with NaN for a gap. ``names`` has a row for each measure."""

    values: Floats
    names: pd.DataFrame

    def test(self, design: Design, correction: Correction) -> pd.DataFrame:
        """Test one effect; return ``names`` with each measure's statistics."""
        return replace(self, values=design.rows(self.values)).test_rows(design.test, correction)

    def test_mean(self, people: Integers, correction: Correction) -> pd.DataFrame:
        """Test the mean over people against 0. ``people`` numbers the person of each run."""
        by_person = replace(self, values=group_means(self.values, people))
        return by_person.test_rows(LinearTest.against_zero(len(by_person.values)), correction)

    def test_rows(self, test: LinearTest, correction: Correction) -> pd.DataFrame:
        """Test values whose runs are already averaged into the rows of ``test``."""
        table = test.table(self.values)
        families = np.zeros(len(table), int)
        if correction.within:
            families = pd.factorize(self.names[correction.within])[0]
        by_family = table["p"].groupby(families)
        corrected = {
            "p_holm": by_family.transform(holm),
            "p_fdr": by_family.transform(fdr),
            "p_holm_all": holm(table["p"]),
        }
        if correction.permutations:
            corrected["p_fwe"], corrected["p_fwe_all"] = self._max_t(test, families, correction)
        table = table.assign(**{column: corrected[column] for column in correction.columns})
        return self.names.join(table.set_axis(self.names.index))

    def _max_t(self, test: LinearTest, families: Integers, correction: Correction) -> Floats:
        """Return (2, measures): p corrected within each family, and over all."""
        order = np.argsort(families, kind="stable")
        p = np.full((2, len(order)), np.nan)
        with suppress(NotEstimableError):
            p[:, order] = test.family_p(
                self.values[:, order], families[order], correction.permutations, correction.seed
            )
        return p


def by_effect(tests: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack each effect's tests, behind a column ``effect``."""
    return pd.concat(tests, names=["effect"]).reset_index(level=0)
