"""The effects on states (Olsen et al. 2022)."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_dcm.analyses.states.figures.states import (
    loadings,
    network_name,
    sign_colours,
    state_name,
    template_k,
    template_title,
)
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Grid, Picture, Section
from bids_dcm.report.people import by_person
from bids_dcm.report.style import (
    COLOURS,
    GREY,
    Scale,
    heat_map,
    log_p,
    mark,
    panels,
    short,
    whole_numbers,
)
from bids_dcm.report.wording import ALPHA, p_text

_MARKERS = "osD^v<>P"
_UNFOLDED = 2
_OCCURRENCE_COLUMNS = ["estimate", "ci_low", "ci_high", "p_fwe", "motion_p_fwe"]
_DWELL_COLUMNS = ["hazard_ratio", "p_holm", "p_wald", "p_permutation", "p_proportional"]


def section(study: Exhibit, effect: str) -> Section:
    """Show corrected p against k, then the templates' states one by one, the strongest first."""
    title = f"States: {effect}"
    occurrence = study.of_effect("desc-leidaOccurrence_stats", effect)
    dwell = study.of_effect("desc-leidaDwell_stats", effect)
    if occurrence.empty:
        return Section(title)
    keys = ["k", "state"]
    tests = occurrence.set_index(keys).join(dwell.set_index(keys), rsuffix="_dwell")

    k = template_k(study)
    details = _state_sections(study, effect, tests, k)
    measures = {
        "Occurrence (max-T)": tests["p_fwe"],
        "Dwell time (jackknife, Holm)": tests["p_holm"],
    }
    table = _table_of_tests(study, tests)
    caption = (
        "Occurrence to the left, dwell time from hazard_ratio on. Trust p_fwe and p_holm: p_wald "
        "is the published test, which rejects too often, and neither it nor p_permutation is "
        "corrected. A small p_proportional means that the hazard ratio changes with duration."
    )
    blocks: list[Block] = [
        p_against_k(study, f"{study.tag(effect)} p", measures),
        Grid(table[table["k"] == k].drop(columns="k"), f"At k = {k}. {caption}"),
        *details,
        Section("Transitions and switching", _dynamics(study, effect, k), folded=True),
        Section(f"All {len(table)} states", [Grid(table, caption)], folded=True),
    ]
    return Section(title, blocks)


def _table_of_tests(study: Exhibit, tests: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that the report shows, with each state's name."""
    table = tests.filter(_OCCURRENCE_COLUMNS + _DWELL_COLUMNS).reset_index()
    table.insert(2, "name", [network_name(study, k, state) for k, state in tests.index])
    return table


def _state_sections(
    study: Exhibit, effect: str, tests: pd.DataFrame, leading_k: int
) -> list[Section]:
    """Give a section to each state at ``leading_k``, and to the strongest state at any k."""
    ranked = tests.sort_values(["p_fwe", "p"]).index
    shown = [(k, state) for k, state in ranked if k == leading_k]
    if ranked[0] not in shown:
        shown.append(ranked[0])
    sections = []
    for rank, (k, state) in enumerate(shown):
        title = f"k = {k}, state {state_name(study, k, state)}"
        picture = _one_state(study, effect, k, state, test=tests.loc[(k, state)])
        sections.append(Section(title, [picture], folded=rank >= _UNFOLDED))
    return sections


def p_against_k(study: Exhibit, name: str, measures: dict[str, pd.Series]) -> Picture:
    """Plot p against k, with a panel for each series of corrected p-values by (k, state)."""
    width = 3.2 + 3.4 * len(measures)
    figure, axes = panels(rows=1, columns=len(measures), height=3.1, width=width, sharey=True)
    for panel, (title, p) in zip(axes, measures.items(), strict=True):
        panel.plot(p.index.get_level_values("k"), log_p(p), ".", color=GREY, alpha=0.6)
        _follow_templates(panel, study, p)
        panel.axhline(log_p(ALPHA), color="black", ls="--", lw=0.8)
        panel.set(title=title, xlabel="Number of states, k")
        whole_numbers(panel.xaxis)
    axes[0].set_ylabel("−log10 corrected p")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    caption = (
        "Each dot is a state, and each line follows the state most like one template. The dashed "
        "line is 0.05. Correction is within each k, so believe an effect that holds over many."
    )
    return study.gallery.add(name, figure, caption)


def _follow_templates(axes: Axes, study: Exhibit, p: pd.Series) -> None:
    """Draw a line for each template, through the p of the state most like it at each k."""
    matches = study["desc-leidaTemplates_similarity"].drop_duplicates(["template", "k"])
    for number, (template, rows) in enumerate(matches.groupby("template", sort=False)):
        states = pd.MultiIndex.from_frame(rows[["k", "state"]])
        # The markers shift when the colours start again, so that lines still differ.
        marker = _MARKERS[(number + number // len(COLOURS)) % len(_MARKERS)]
        label = template_title(study, template, longest=38)
        axes.plot(rows["k"], log_p(p.reindex(states)), marker=marker, lw=0.8, ms=3.5, label=label)


def _one_state(study: Exhibit, effect: str, k: int, state: int, test: pd.Series) -> Picture:
    """Draw a state's loadings, and the effect on its occurrence and on its dwell time."""
    figure, (bars, points, curves) = panels(
        rows=1, columns=3, height=2.8, width_ratios=[1, 1.1, 1.2]
    )
    _draw_loadings(bars, study, loadings(study, k).loc[state])

    values = _rows_of_state(study["desc-leida_values"], k, state)
    occurrence = values.set_index("scan")["occurrence"]
    drawn = by_person(points, study, effect, occurrence, "Occurrence (share of volumes)")
    ends = drawn["value"].agg(["min", "max"])
    points.plot(ends, test["intercept"] + test["estimate"] * ends, color="black", lw=2.2)
    points.set_title(f"{test['estimate']:+.3g}, corrected {p_text(test['p_fwe'])}")

    survival = _rows_of_state(study.of_effect("desc-leidaDwell_survival", effect), k, state)
    _draw_survival(curves, survival, levels=study.effects[effect]["Levels"])
    curves.set_title(f"Hazard ratio {test['hazard_ratio']:.3g}, corrected {p_text(test['p_holm'])}")

    caption = (
        "The state's loadings; its occurrence, with a colour for each person and the fitted "
        "line; and how long its episodes last, by the model (solid) and by Kaplan-Meier (dotted)."
    )
    if test.get("motion_p_fwe", 1) < ALPHA:
        caption += f" Its occurrence also goes with head motion ({p_text(test['motion_p_fwe'])})."
    return study.gallery.add(f"{study.tag(effect)} k{k} state {state}", figure, caption)


def _rows_of_state(table: pd.DataFrame, k: int, state: int) -> pd.DataFrame:
    if table.empty:
        return table
    return table[(table["k"] == k) & (table["state"] == state)]


def _draw_loadings(axes: Axes, study: Exhibit, values: pd.Series) -> None:
    """Draw a bar for each region: red if its loading is positive, and blue if not."""
    axes.barh(range(len(values)), values, height=1, color=sign_colours(values))
    study.anatomy.label_networks(axes.yaxis, values.index)
    axes.locator_params("x", nbins=4)
    axes.set(xlabel="Loading", ylim=(len(values), -1))


def _draw_survival(axes: Axes, curves: pd.DataFrame, levels: list[str] | None) -> None:
    """Draw the model's and Kaplan-Meier's curves, at each level or value of the effect."""
    axes.set(xlabel="Dwell time (s)", ylabel="Share of episodes that last longer", ylim=(0, 1.02))
    if curves.empty:
        return
    for colour, (value, rows) in zip(cycle(COLOURS), curves.groupby("value")):
        time = [0, *rows["duration"]]
        # A contrast's first level has the value 1, and its second 0.
        label = short(levels[1 - int(value)]) if levels else f"{value:.3g}"
        axes.step(time, [1, *rows["survival"]], where="post", color=colour, label=f" {label}")
        axes.step(time, [1, *rows["kaplan_meier"]], ":", where="post", color=colour)
    longest = curves["duration"].max()
    start_of_tail = curves.loc[curves["survival"] > 0.02, "duration"].max()
    axes.set_xlim(0, np.nanmin([longest, 1.5 * start_of_tail]))
    axes.legend(loc="upper right")


def _dynamics(study: Exhibit, effect: str, k: int) -> list[Block]:
    """Show the effect on transitions, and on the measures that a run has only one of."""
    tests = study.of_effect("desc-leidaDynamics_stats", effect)
    tests = tests[tests["k"] == k]
    of_whole_runs = tests["from_state"].isna()
    picture = _transitions(study, effect, k, tests[~of_whole_runs])
    table = tests.loc[of_whole_runs, ["measure", "n", "estimate", "t", "cohens_d", "p"]]
    caption = "Switching rate (Hz), and the first eigenvector's share of variance."
    return [picture, Grid(table, caption)]


def _transitions(study: Exhibit, effect: str, k: int, tests: pd.DataFrame) -> Picture:
    """Draw the mean matrix of transition probabilities, and the effect on it."""
    steps = study["desc-leida_transitions"]
    by_step = steps[steps["k"] == k].groupby(["from_state", "to_state"])
    mean = by_step["transition_probability"].mean().unstack()
    matrices = tests.pivot(index="from_state", columns="to_state", values=["estimate", "p_holm"])
    change = matrices["estimate"]

    figure, (left, right) = panels(rows=1, columns=2, height=3.2, width=8.5)
    names = {"rows": mean.index, "columns": mean.columns}
    heat_map(left, mean, Scale(0, 1), label="Mean probability", **names)
    heat_map(right, change, Scale.signed(change), label="Change in probability", **names)
    mark(right, matrices["p_holm"] < ALPHA)
    for panel in (left, right):
        panel.set(xlabel="To state", ylabel="From state")
    caption = (
        f"Steps from one volume to the next at k = {k}, and the effect on them. A dot "
        "survives Holm's correction."
    )
    return study.gallery.add(f"{study.tag(effect)} transitions", figure, caption)
