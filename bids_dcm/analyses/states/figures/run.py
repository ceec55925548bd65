"""One run's eigenvectors and sequence of states."""

import numpy as np

from bids_dcm.analyses.states.options import nearest_to_usual
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Section
from bids_dcm.report.style import quick_panels, whole_numbers


def section(run: Exhibit) -> Section:
    """The sequence appears once states were given, or the group level has found them."""
    if "leida" not in run.steps:
        return Section("Brain states")
    about = run.about("desc-leida_eigenvectors")
    low, high = about["PhaseBand"]
    text = (
        f"Phases are taken at {low:g}-{high:g} Hz. The leading eigenvector holds "
        f"{about['VarianceShare']:.0%} of phase coherence (it cannot hold under 50%)."
    )
    if "desc-leida_states" not in run:
        return Section(
            "Brain states",
            [
                f"{text} To see the states here, run the group level, then the participant level "
                "with --reports-only."
            ],
        )
    states = run["desc-leida_states"]
    k = nearest_to_usual(int(name.removeprefix("k")) for name in states.columns)
    column = f"k{k}"
    labels = states[column].to_numpy(float)
    figure, (sequence, shares) = quick_panels(1, 2, 1.9, sharey=True, width_ratios=[6, 1])
    time = np.arange(len(labels) + 1) * about["RepetitionTime"]
    sequence.hlines(labels, time[:-1], time[1:], lw=min(8, 56 / k), antialiased=False)
    sequence.set(xlabel="Time (s)", ylabel="State", xlim=(0, time[-1]), ylim=(k + 0.5, 0.5))
    whole_numbers(sequence.yaxis)
    occurrence = states[column].value_counts(normalize=True)
    shares.barh(occurrence.index, occurrence)
    shares.set_xlabel("Share of volumes")
    return Section(
        "Brain states",
        [
            text,
            run.gallery.add(
                "states", figure, f"The state of each volume, at k = {k}. Gaps are censored."
            ),
        ],
    )
