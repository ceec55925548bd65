"""The top of the group report: what was found, what weakens it, and who took part."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_dcm.analyses.regional.figures.search import seed_agreement
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS, UNINFORMED_CONTRACTION
from bids_dcm.prose import counted, listing
from bids_dcm.report.findings import effect_findings, inclusion
from bids_dcm.report.page import Block, Bullets, Grid, Section
from bids_dcm.report.results import Results
from bids_dcm.report.style import short, wrapped_panels

_FEW_PEOPLE = 15


def summary(study: Results) -> Section:
    """Plain sentences, before any figure."""
    blocks: list[Block] = [inclusion(study.store)]
    for effect, design, sentences in effect_findings(study.store):
        blocks.append(Section(f"{effect} ({design})", [Bullets(sentences)]))
    return Section(
        "Findings",
        [*blocks, Section("What weakens them", [Bullets(_cautions(study), warning=True)])],
    )


def _cautions(study: Results) -> list[str]:
    status, runs = study.store.status(), study["desc-included_runs"]
    cautions = [
        f"{step} was not done. {entry['Problem']['Message']}"
        for step, entry in status.items()
        if "Problem" in entry
    ]
    cautions += [text for entry in study.steps.values() for text in entry["Warnings"]]
    if study.store.name.atlas and runs["mean_fd"].isna().all():
        cautions.append(
            "Head motion is not known for these runs, so it could not be ruled out as a cause."
        )
    if people := [
        about["People"] for about in study.effects.values() if about["People"] < _FEW_PEOPLE
    ]:
        cautions.append(
            f"With {min(people)} people only large effects can be found, and those that are found "
            "are likely to be overestimated."
        )
    if len(study.effects) > 1:
        cautions.append(f"{len(study.effects)} effects were tested, and nothing corrects for that.")
    for label in study.models:
        cautions.append(_model_caution(study, label))
    if study.models and study[f"desc-{study.models[0]}_means"]["frequency"].max() <= 0.1:
        cautions.append(
            "Only frequencies below 0.1 Hz could be fitted. Regional parameters from short scans "
            "filtered so did not replicate from one scan to the next in our validation. "
            "Unfiltered data do better."
        )
    if {"network", "tvdcm"} & study.steps.keys():
        cautions.append(
            "A change in blood flow can appear as a change in a node's self-connection, and "
            "connections tend to be underestimated."
        )
    if "microcircuit" in study.steps:
        cautions.append(
            "In simulations the microcircuit's bands for self-inhibition are far too narrow. "
            "Trust the shape of a trajectory more than its size."
        )
    return list(dict.fromkeys(cautions))


def _model_caution(study: Results, label: str) -> str:
    fits, names = (
        study[f"desc-{label}_values"].dropna(subset="nmse"),
        [p.name for p in PARAMETERS[label]],
    )
    text = (
        f"{MODEL_TITLES[label]} fits better than a flat spectrum in "
        f"{(fits['nmse'] < fits['nmse_flat']).mean():.0%} of "
        f"{counted(len(fits), 'series', 'series')}"
    )
    if stuck := int((~fits["converged"]).sum()):
        text += f", and did not converge in {stuck}"
    if "Optuna" in label:
        tables = (
            study[f"desc-{label}_{kind}"].set_index(["scan", "region"])
            for kind in ("values", "repeats")
        )
        return (
            f"{text}. Two seeds agree on its parameters with a median r of "
            f"{seed_agreement(label, *tables).median():.2f}."
        )
    informed = [
        name for name in names if fits[f"{name}_contraction"].mean() >= UNINFORMED_CONTRACTION
    ]
    return (
        f"{text}. The data barely inform {len(names) - len(informed)} of its {len(names)} "
        f"parameters; they do inform {listing(informed, 14)}."
    )


def runs(study: Results) -> Section:
    """The runs, and their motion against each effect."""
    table = study["desc-included_runs"]
    blocks: list[Block] = []
    motion = table.set_index("scan")["mean_fd"]
    if motion.notna().any() and study.effects:
        figure, axes = wrapped_panels(len(study.effects), 3, 2.6)
        for panel, effect in zip(axes, study.effects, strict=True):
            by_person(panel, study, effect, motion, "Mean FD (mm)")
        blocks.append(
            study.gallery.add(
                "motion", figure, "Head motion against each effect. A line joins one person's runs."
            )
        )
    if "desc-motion_stats" in study:
        blocks.append(
            Grid(study["desc-motion_stats"], "Whether motion and censoring go with each effect.")
        )
    shown = table[
        ["scan", "included", "repetition_time", "mean_fd", "censored_share", "reason"]
    ].fillna({"reason": ""})
    return Section(
        "Runs and motion",
        [
            *blocks,
            Section(
                f"All {counted(len(table), 'run')}",
                [Grid(shown.dropna(axis=1, how="all"))],
                folded=bool(blocks) or len(table) > 12,
            ),
        ],
    )


def by_person(
    axes: Axes, study: Results, effect: str, values: pd.Series, label: str
) -> pd.DataFrame:
    """Plot ``values``, by scan, against an effect; return the points."""
    design, levels = study.of_effect("desc-design_runs", effect), study.effects[effect]["Levels"]
    points = (
        design.assign(y=design["scan"].map(values))
        .groupby("observation")
        .agg({"participant_id": "first", "value": "first", "y": "mean"})
    )
    people = points.sort_values("value").groupby("participant_id")
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.92, people.ngroups))
    spread = np.linspace(-0.07, 0.07, people.ngroups) * bool(levels)
    for (_, rows), colour, shift in zip(people, colours, spread, strict=True):
        axes.plot(rows["value"] + shift, rows["y"], "o-", color=colour, lw=0.7, alpha=0.8)
    if levels:
        axes.set_xticks([1, 0], [short(level, 14) for level in levels])
        axes.set_xlim(-0.35, 1.35)
    axes.set(xlabel=short(study.effects[effect]["Variable"]), ylabel=label)
    return points
