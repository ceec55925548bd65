"""One run's eigenvectors and sequence of states."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_dcm.analyses.states.options import nearest_to_usual
from bids_dcm.plotting.style import quick_panels, whole_numbers
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.html import Section


def section(run: DrawableResults) -> Section:
    """Return the section on a run's states. Their sequence appears once they are known."""
    if "leida" not in run.steps:
        return Section("Brain states")
    about = run.about("desc-leida_eigenvectors")
    low, high = about["PhaseBand"]
    text = (
        f"Phases are taken at {low:g}-{high:g} Hz. The leading eigenvector holds "
        f"{about['VarianceShare']:.0%} of phase coherence (it cannot hold under 50%)."
    )
    if not run.all_figures:
        return Section("Brain states", [text])
    if "desc-leida_states" not in run:
        text += (
            " To see the states here, run the group level, then the participant level with "
            "--reports-only --all-figures."
        )
        return Section("Brain states", [text])
    states = run["desc-leida_states"]
    k = nearest_to_usual(int(name.removeprefix("k")) for name in states.columns)
    figure = _sequence_figure(states[f"k{k}"], k, tr=about["RepetitionTime"])
    caption = f"The state of each volume, at k = {k}. Gaps are censored."
    return Section("Brain states", [text, run.gallery.add("states", figure, caption)])


def _sequence_figure(states: pd.Series, k: int, tr: float) -> Figure:
    """Draw the state of each volume, beside each state's share of the volumes."""
    labels = states.to_numpy(float)
    figure, (sequence, shares) = quick_panels(
        rows=1, columns=2, height=1.9, sharey=True, width_ratios=[6, 1]
    )
    time = np.arange(len(labels) + 1) * tr
    sequence.hlines(labels, time[:-1], time[1:], lw=min(8, 56 / k), antialiased=False)
    sequence.set(xlabel="Time (s)", ylabel="State", xlim=(0, time[-1]), ylim=(k + 0.5, 0.5))
    whole_numbers(sequence.yaxis)
    occurrence = states.value_counts(normalize=True)
    shares.barh(occurrence.index, occurrence)
    shares.set_xlabel("Share of volumes")
    return figure
