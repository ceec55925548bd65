"""What an analysis hands to the group level, and the one way in which it is tested."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import starmap
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.settings import Settings
from bids_dcm.stats.columns import group_means
from bids_dcm.stats.corrections import ALPHA, fdr, holm
from bids_dcm.stats.linear import LinearTest
from bids_dcm.stats.whole import Permuted, permute, whole_p
from bids_dcm.study.effects import Design
from bids_dcm.study.study import Study
from bids_dcm.study.workers import Workers

_UNEQUAL_LENGTHS = 1.1  # longest over shortest
_AT_ONCE = 1024  # measures; so few stay in the processor's cache
_WORTH_SHARING = 200_000  # values; fewer take less time than starting a process


@dataclass(frozen=True)
class Correction:
    """The corrected p-values to add to a table of tests, by the names of their ``columns``.

    ``p_fwe`` (max-T permutation), ``p_holm`` and ``p_fdr`` correct over the measures that agree
    in the name ``within``. ``p_fwe_all`` and ``p_holm_all`` correct over all measures.
    With ``of_shares``, max-T allows for the skew of values between 0 and 1. With ``covers_gaps``,
    a measure that some lack gets a ``p_fwe`` too, by Bonferroni's rule, and the rest allow for it.
    """

    columns: tuple[str, ...]
    within: str | None = None
    permutations: int = 0
    seed: int = 0
    of_shares: bool = False
    covers_gaps: bool = False

    @classmethod
    def max_t(cls, settings: Settings, *others: str, within: str | None = None) -> "Correction":
        """Return ``p_fwe`` with the permutations of this call, and any other columns."""
        return cls(("p_fwe", *others), within, settings.cluster_permutations, settings.random_seed)


@dataclass(frozen=True)
class Measures:
    """``values`` is (runs, measures), with NaN for a gap. ``names`` has a row for each measure.

    A prediction from an analysis passes over those of its measures that are ``derived``.
    """

    values: Floats
    names: pd.DataFrame
    derived: bool = False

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
        if correction.covers_gaps:
            corrected["p_fwe"] = _with_gaps(corrected["p_fwe"], table["p"].to_numpy())
        table = table.assign(**{column: corrected[column] for column in correction.columns})
        return self.names.join(table.set_axis(self.names.index))

    def test_whole(
        self, design: Design, correction: Correction, workers: Workers
    ) -> tuple[pd.DataFrame, float]:
        """Test very many measures: return their table with ``p_fwe``, and the p of all together.

        That one is by permutation of Σt². Measures with gaps take part in neither.
        """
        size = max(_AT_ONCE // design.n_tested**2, 1)
        parts = [slice(first, first + size) for first in range(0, len(self.names), size)]
        tasks = [(design, self.values[:, part], correction) for part in parts]
        if self.values.size < _WORTH_SHARING:
            tested = list(starmap(_test_part, tasks))
        else:
            tested = workers.map(_test_part, tasks, "Permutations")
        tables, permuted = zip(*tested, strict=True)
        p, p_fwe = whole_p(list(permuted))
        return self.names.join(pd.concat(tables).set_axis(self.names.index)).assign(p_fwe=p_fwe), p

    def _max_t(self, test: LinearTest, families: Integers, correction: Correction) -> Floats:
        """Return (2, measures): p corrected within each family, and over all."""
        order = np.argsort(families, kind="stable")
        p = np.full((2, len(order)), np.nan)
        with suppress(NotEstimableError):
            p[:, order] = test.family_p(
                self.values[:, order],
                families[order],
                correction.permutations,
                correction.seed,
                of_shares=correction.of_shares,
            )
        return p


Kinds = dict[str, Measures]
"""An analysis's measures by kind, such as amplitude, with a row for each run of a study."""


class MeasuresOf(NamedTuple):
    """How to ``read`` one analysis's measures, from these ``run_steps`` or its ``group_step``."""

    name: str
    run_steps: tuple[str, ...]
    group_step: str
    read: Callable[[Study], Kinds]
    predicts_by_peb: bool

    def is_tested(self, study: Study) -> bool:
        """Return whether the analysis has finished its own step of the group."""
        has_runs = not self.run_steps or bool(study.having(self.run_steps[0]).members)
        return has_runs and self.group_step in study.store.finished()


def on_all_runs(kinds: Kinds, some: Study, study: Study) -> Kinds:
    """Give measures of ``some`` runs a row of NaN for each of the study's other runs."""
    places = some.runs.index.get_indexer(study.runs.index)
    return {
        kind: replace(own, values=np.where(places[:, None] < 0, np.nan, own.values[places]))
        for kind, own in kinds.items()
    }


def _with_gaps(max_t: Floats, p: Floats) -> Floats:
    """Share the error rate between the measures of max-T and the others, by their numbers."""
    n_tested = np.isfinite(p).sum()
    n_permuted = max(np.isfinite(max_t).sum(), 1)
    return np.minimum(np.where(np.isnan(max_t), p * n_tested, max_t * n_tested / n_permuted), 1)


def _test_part(
    design: Design, values: Floats, correction: Correction
) -> tuple[pd.DataFrame, Permuted]:
    rows = design.rows(values)
    return design.test.table(rows), permute(
        design.test, rows, correction.permutations, correction.seed
    )


def by_effect(tests: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack each effect's tests, behind a column ``effect``."""
    return pd.concat(tests, names=["effect"]).reset_index(level=0)


def has_unequal_lengths(design: Design, durations: Floats) -> bool:
    """Return whether the runs' usable lengths, (runs,), differ by a tenth with the effect."""
    own = durations[design.runs]
    if own.max() <= _UNEQUAL_LENGTHS * own.min():
        return False
    return bool(design.t_tests(durations[:, None])["p"].item() < ALPHA)
