"""The test of the reports, for any numbers."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.notebook.questions import Question, as_keywords, study_of, worded_for_python
from bids_dcm.prose import counted, listing, summed_up
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.study.design_record import design_tables
from bids_dcm.study.measures import Correction, Measures, by_effect

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class GroupTest:
    """Effects on some measures.

    Attributes
    ----------
    table
        A row for each ``effect`` and ``measure``: ``n`` people, ``estimate`` with ``se``,
        ``ci_low`` and ``ci_high``, ``t`` or ``f``, ``df``, ``cohens_d`` and ``p``. ``p_fwe`` (by
        max-T permutation) and ``p_fdr`` are corrected over the measures of one effect.
    p_whole
        For each effect, the p of all measures together, by permutation of the summed t². On all
        pairs of regions, this is the reports' whole-brain test. Measures with gaps take no part.
    notes
        What was compared, who was left out, and what to be wary of.
    """

    table: pd.DataFrame
    p_whole: pd.Series
    notes: list[str]
    _values: pd.DataFrame
    _designs: pd.DataFrame
    _about: dict[str, dict[str, Any]]

    def __repr__(self) -> str:
        return summed_up(
            self,
            listing(self._about, 2),
            counted(self._values.shape[1], "measure"),
            f"{(self.table['p_fwe'] < ALPHA).sum()} significant after correction",
        )

    def plot(self, measure: object = None, effect: str | None = None) -> "Figure":
        """Draw the people behind one test; by default the first effect's with the smallest p."""
        from bids_dcm.plotting import plots
        from bids_dcm.report.drawing.people import draw_people
        from bids_dcm.report.wording import p_text

        effect = effect or next(iter(self._about))
        tests = self.table[self.table["effect"] == effect].sort_values("p")
        if measure is not None:
            tests = tests[tests["measure"] == measure]
        if tests.empty:
            raise InputError("The table has no such measure and effect. Take them from its rows.")
        test = tests.iloc[0]
        figure, axes = plots.new_axes(5.0, 3.6)
        design = self._designs[self._designs["effect"] == effect]
        values = self._values[test["measure"]]
        draw_people(axes, self._about[effect], design, values, str(test["measure"]))
        best = f" (the smallest of {len(tests)})" if len(tests) > 1 else ""
        figure.suptitle(f"{effect}: corrected {p_text(test['p_fwe'])}{best}", fontsize="medium")
        return figure


def group_test(
    values: ArrayLike,
    runs: pd.DataFrame,
    *,
    permutations: int = 5000,
    seed: int = 0,
    **question: Unpack[Question],
) -> GroupTest:
    """Test effects on any numbers, with the designs and the corrections of the reports.

    Parameters
    ----------
    values
        (runs, measures), with NaN for a gap. A data frame's columns name the measures, and its
        rows are matched to those of ``runs`` by their index.
    runs
        A row for each run, with ``participant_id`` and the variables of the question. A person's
        rows with equal values of those are averaged.
    permutations, seed
        Of the max-T correction.
    **question
        ``contrast``, ``covariates``, ``omnibus``, ``by``, ``where``, ``pool``, ``categorical`` and
        ``adjust_for``, each with the words of its flag.

    Returns
    -------
    GroupTest
        With a row of its ``table`` for each effect and measure.

    Examples
    --------
    >>> runs = pd.DataFrame({"participant_id": list("abcdefgh") * 2, "dose": [1] * 8 + [0] * 8})
    >>> entropy = runs["dose"] + 0.2 * np.sin(runs.index)
    >>> test = bids_dcm.group_test(entropy.rename("entropy"), runs, contrast=("dose", 1, 0))
    >>> test
    <GroupTest: dose 1 - 0; 1 measure; 1 significant after correction>
    >>> test.table[["estimate", "p_fwe"]].round(2)
       estimate  p_fwe
    0      0.98   0.01
    """
    frame = _aligned(values, runs)
    notes: list[str] = []
    with worded_for_python():
        study = study_of(runs, question, permutations, seed, notes)
        frame = frame.iloc[study.runs["position"]].set_axis(study.runs.index)
        tables = design_tables(study, notes).tables
        if "desc-design_runs" not in tables:
            raise NotEstimableError(" ".join(notes))
    measures = Measures(frame.to_numpy(), pd.DataFrame({"measure": frame.columns}))
    correction = replace(Correction.max_t(study.settings, "p_fdr"), covers_gaps=True)
    tests = {effect.name: measures.test(design, correction) for effect, design in study.designs([])}
    design = tables["desc-design_runs"]
    about = design.metadata["Effects"]
    words = [f"{effect}: {' '.join(own['Words'])}" for effect, own in about.items()]
    table = by_effect(tests).reset_index(drop=True)
    p_whole = {
        effect.name: measures.test_whole(own, correction, study.workers)[1]
        for effect, own in study.designs([])
    }
    remarks = list(map(as_keywords, words + notes))
    return GroupTest(table, pd.Series(p_whole), remarks, frame, design.frame, about)


def _aligned(values: Any, runs: pd.DataFrame) -> pd.DataFrame:
    """Return (runs, measures) as numbers, in the order of ``runs``."""
    if np.ndim(values) not in (1, 2) or len(values) != len(runs):
        raise InputError(
            f"values has shape {np.shape(values)}. Give (runs, measures), with a row for each of "
            f"the {len(runs)} rows of runs."
        )
    frame = pd.DataFrame(values)
    if isinstance(values, pd.DataFrame | pd.Series) and not frame.index.equals(runs.index):
        if not (frame.index.is_unique and set(frame.index) == set(runs.index)):
            raise InputError(
                "values and runs have different indexes, so their rows cannot be matched. Give "
                "them one index."
            )
        frame = frame.loc[runs.index]
    if not frame.columns.is_unique:
        raise InputError("Two columns of values have one name. Name each measure once.")
    try:
        frame = frame.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"values must hold numbers alone ({error}). Put text in runs, and give a matrix as "
            "its upper triangle."
        ) from error
    if np.isinf(frame).any(axis=None):
        raise InputError("values has an infinite number. Mend it, or make it NaN.")
    return frame
