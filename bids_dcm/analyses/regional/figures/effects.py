"""The effects on regional parameters (Chin 2025, Figures 8-11 and 13-17)."""

import pandas as pd
from scipy.cluster import hierarchy

from bids_dcm.analyses.regional.models import fitted_models
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, UNINFORMED_CONTRACTION
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.maps import Map
from bids_dcm.report.page import Block, Grid, Picture, Section
from bids_dcm.report.style import Scale, heat_map, log_p, mark, panels, short
from bids_dcm.report.wording import ALPHA, p_text

_MOST_CLUSTER_MAPS = 10


def section(study: Exhibit, effect: str) -> Section:
    """Corrected results come first, and the uncorrected maps of each parameter are folded."""
    stats = {
        label: study.of_effect(f"desc-{label}_stats", effect) for label in fitted_models(study)
    }
    stats = {label: table for label, table in stats.items() if len(table)}
    blocks: list[Block] = []
    for label, table in stats.items():
        own = [*_clusters(study, effect, label, table), *_networks(study, effect, label, table)]
        blocks.append(Section(MODEL_TITLES[label], own))
    for suffix, estimator in (("", "default"), ("Optuna", "published")):
        tables = {
            label: t[t["level"] == "region"]
            for label, t in stats.items()
            if label.removesuffix(suffix) in ("pdcm", "spdcm") and label.endswith(suffix)
        }
        names = dict.fromkeys(name for table in tables.values() for name in table["parameter"])
        maps: list[Block] = [
            Section(name, [_parameter(study, effect, name, tables)], folded=True) for name in names
        ]
        blocks.append(
            Section(
                f"Uncorrected maps of every parameter, by the {estimator} estimator",
                maps,
                folded=True,
            )
        )
    return Section(f"Regional DCM: {effect}", blocks if stats else [])


def _flagged(name: str, contraction: float) -> str:
    return f"{name} †" if contraction < UNINFORMED_CONTRACTION else name


def _clusters(study: Exhibit, effect: str, label: str, stats: pd.DataFrame) -> list[Block]:
    clusters = study.of_effect(f"desc-{label}_clusters", effect)
    joint = clusters.loc[clusters["scope"] == "joint", ["parameter", "regions", "p_fwe"]].rename(
        columns={"p_fwe": "p_joint"}
    )
    found = clusters[(clusters["scope"] == "parameter") & (clusters["p_fwe"] < ALPHA)].merge(joint)
    neighbours = f"Neighbours are {study.about(f'desc-{label}_clusters')['Neighbours']}."
    if found.empty:
        return [f"No cluster survives correction over regions, for any parameter. {neighbours}"]
    maps = []
    for name, rows in list(found.groupby("parameter", sort=False))[:_MOST_CLUSTER_MAPS]:
        t = stats[(stats["level"] == "region") & (stats["parameter"] == name)].set_index("region")[
            "t"
        ]
        members = [
            region
            for region in t.index
            if any(f",{region}," in f",{text}," for text in rows["regions"])
        ]
        title = f"{_flagged(name, rows['contraction'].mean())}, {p_text(rows['p_fwe'].min())}"
        maps.append(Map(title, t[members], Scale.signed(t[members]), "t"))
    caption = (
        "Clusters that survive correction over regions. † marks a parameter that the data barely "
        f"inform, whose effect is shared with others. {neighbours} {study.anatomy.guide}"
    )
    table = found[["parameter", "n_regions", "mass", "p_fwe", "p_joint", "contraction"]].assign(
        regions=[", ".join(map(short, text.split(","))) for text in found["regions"]]
    )
    return [
        study.gallery.add(
            f"{study.tag(effect)} {label} clusters", study.anatomy.figure(maps), caption
        ),
        Grid(table, "p_fwe is corrected over regions, and p_joint over parameters too."),
    ]


def _clustered(matrix: pd.DataFrame) -> pd.Index:
    """Order the rows so that similar ones are together."""
    if len(matrix) < 3:
        return matrix.index
    return matrix.index[
        hierarchy.leaves_list(hierarchy.linkage(matrix.fillna(0), "average", optimal_ordering=True))
    ]


def _networks(study: Exhibit, effect: str, label: str, stats: pd.DataFrame) -> list[Block]:
    rows = stats[stats["level"] == "network"]
    if rows.empty:
        return ["The atlas has no networks, so there are no tests by network."]
    table = rows.pivot(
        index="parameter", columns="region", values=["t", "cohens_d", "p", "p_holm", "contraction"]
    )
    parameters, networks = _clustered(table["t"]), _clustered(table["t"].T)
    t, d, p, corrected, contraction = (
        table[name].loc[parameters, networks]
        for name in ("t", "cohens_d", "p", "p_holm", "contraction")
    )
    names = [_flagged(name, value) for name, value in contraction.mean(axis=1).items()]
    figure, axes = panels(1, 3, 3.7)
    layers = {
        "t": (t, Scale.signed(t, 3)),
        "Cohen's d": (d, Scale.signed(d, 1)),
        "−log10 p": (log_p(p), Scale.evidence(p)),
    }
    for panel, (title, (values, scale)) in zip(axes, layers.items(), strict=True):
        heat_map(panel, values, scale, names if panel is axes[0] else (), networks, title)
        mark(panel, corrected < ALPHA)
    caption = (
        "Tests of network means, with rows and columns clustered by t. A dot survives Holm's "
        "correction over the networks of that parameter. † is barely informed by the data."
    )
    return [study.gallery.add(f"{study.tag(effect)} {label} networks", figure, caption)]


def _parameter(study: Exhibit, effect: str, name: str, tables: dict[str, pd.DataFrame]) -> Picture:
    rows = {
        label: table[table["parameter"] == name].set_index("region")
        for label, table in tables.items()
    }
    rows = {label: table for label, table in rows.items() if len(table)}
    every = pd.concat(rows.values())
    layers = {
        "t": ("t", Scale.signed(every["t"], 3)),
        "cohens_d": ("Cohen's d", Scale.signed(every["cohens_d"], 1)),
        "p": ("−log10 p", Scale.evidence(every["p"])),
    }
    maps = [
        Map(
            f"{MODEL_TITLES[label]}: {title}",
            pd.Series(log_p(table[column]), table.index) if column == "p" else table[column],
            scale,
        )
        for column, (title, scale) in layers.items()
        for label, table in rows.items()
    ]
    counts = "; ".join(
        f"{MODEL_TITLES[label]}: {(t['p'] < ALPHA).sum()} regions under 0.05 uncorrected, "
        f"{(t['p_fdr'] < ALPHA).sum()} after FDR and {(t['p_holm'] < ALPHA).sum()} after Holm"
        for label, t in rows.items()
    )
    weak = (
        " The data barely inform this parameter, so any effect is shared with others."
        if every["contraction"].mean() < UNINFORMED_CONTRACTION
        else ""
    )
    figure = study.anatomy.figure(maps, len(rows))
    return study.gallery.add(
        f"{study.tag(effect)} {next(iter(rows))} {name}", figure, f"{name}. {counts}.{weak}"
    )
