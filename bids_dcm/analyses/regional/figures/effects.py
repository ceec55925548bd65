"""The effects on regional parameters (Chin 2025, Figures 8-11 and 13-17)."""

import pandas as pd
from numpy.typing import ArrayLike
from scipy.cluster import hierarchy

from bids_dcm.analyses.regional.figures import causes
from bids_dcm.analyses.regional.models import fitted_models, in_words, is_searched, title_of
from bids_dcm.analyses.regional.report import cluster_family
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, UNINFORMED_CONTRACTION
from bids_dcm.plotting.style import Scale, heat_map, log_p, panels, short
from bids_dcm.prose import capitalised, members, quoted
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.drawing.maps import Map
from bids_dcm.report.drawing.people import cells_picture
from bids_dcm.report.html import Block, Grid, Picture, Section
from bids_dcm.report.wording import p_text
from bids_dcm.stats.corrections import ALPHA

_MOST_CLUSTER_MAPS = 10
_STATISTICS = {"t": "t", "cohens_d": "Cohen's d", "p": "−log10 p"}
_UNSIGNED_STATISTICS = {"f": "F", "p": "−log10 p"}
_CLUSTER_HEADINGS = {
    "n_regions": "Size (regions)",
    "mass": "Cluster mass",
}


def section(results: DrawableResults, effect: str) -> Section:
    """Show each model's corrected results, then the uncorrected maps of every parameter."""
    title = f"Regional DCM: {effect}"
    stats = {
        label: results.of_effect(f"desc-{label}_stats", effect) for label in fitted_models(results)
    }
    stats = {label: table for label, table in stats.items() if len(table)}
    if not stats:
        return Section(title)

    blocks: list[Block] = []
    for label, table in stats.items():
        if not (results.all_figures or results.shows(cluster_family(results, effect, label))):
            continue
        own = _clusters(results, effect, label, table) + causes.blocks(results, effect, label)
        if results.all_figures:
            own += _cells(results, effect, label, table) + _networks(results, effect, label, table)
        blocks.append(Section(MODEL_TITLES[label], own))
    if not results.all_figures:
        return Section(title, blocks)
    default = {label: table for label, table in stats.items() if not is_searched(label)}
    published = {label: table for label, table in stats.items() if is_searched(label)}
    blocks.append(_uncorrected(results, effect, default, estimator="default"))
    blocks.append(_uncorrected(results, effect, published, estimator="published"))
    return Section(title, blocks)


def _statistics(tests: pd.DataFrame) -> dict[str, str]:
    """Return the columns to draw, with their titles. A test of several levels has no t."""
    return _UNSIGNED_STATISTICS if "f" in tests and tests["t"].isna().all() else _STATISTICS


def _cells(results: DrawableResults, effect: str, label: str, stats: pd.DataFrame) -> list[Block]:
    """Draw the people behind the clearest test of a region."""
    tests = stats[stats["level"] == "region"].dropna(subset="p")
    if tests.empty:
        return []
    clearest = tests.loc[tests["p"].idxmin()]
    values = results[f"desc-{label}_values"]
    values = values[values["region"] == clearest["region"]].set_index("scan")
    name = clearest["parameter"]
    subject = (
        f"{MODEL_TITLES[label]}: {in_words(name)} in {short(clearest['region'])}, with the "
        f"smallest p of {len(tests):,}, so it is overestimated"
    )
    return [cells_picture(results, effect, values[name], label=title_of(name), subject=subject)]


def _flagged(name: str, contraction: float) -> str:
    """Return a parameter's name, with † if the data barely inform it."""
    title = capitalised(in_words(name))
    return f"{title} †" if contraction < UNINFORMED_CONTRACTION else title


def _clusters(
    results: DrawableResults, effect: str, label: str, stats: pd.DataFrame
) -> list[Block]:
    """Map and list one model's significant clusters."""
    family = cluster_family(results, effect, label)
    if family.tests.empty:
        return []
    found = family.tests[family.is_significant]
    neighbours = f"Neighbours are {results.about(f'desc-{label}_clusters')['Neighbours']}."
    if found.empty:
        return [f"No cluster is significant. {neighbours}"]

    by_parameter = list(found.groupby("parameter", sort=False))[:_MOST_CLUSTER_MAPS]
    maps = [_cluster_map(name, clusters, stats) for name, clusters in by_parameter]
    caption = (
        "Significant clusters, corrected over regions and parameters. † marks a barely "
        f"identifiable parameter, whose effect is shared with others. {neighbours} "
        f"{results.anatomy.guide}"
    )
    figure = results.anatomy.figure(maps)
    picture = results.gallery.add(f"{results.tag(effect)} {label} clusters", figure, caption)
    return [picture, _cluster_table(found)]


def _cluster_map(parameter: str, clusters: pd.DataFrame, stats: pd.DataFrame) -> Map:
    """Map t, or F, in the regions that belong to one of a parameter's clusters."""
    tests = stats[(stats["level"] == "region") & (stats["parameter"] == parameter)]
    column, unit = next(iter(_statistics(tests).items()))
    t = tests.set_index("region")[column]
    clustered = t[t.index.isin([name for cell in clusters["regions"] for name in members(cell)])]
    name = _flagged(parameter, clusters["contraction"].mean())
    title = f"{name}, {p_text(clusters['p_fwe'].min())}"
    return Map(title, clustered, Scale.signed(clustered), unit=unit)


def _cluster_table(clusters: pd.DataFrame) -> Grid:
    """List the clusters, with their regions' names shortened."""
    regions = [
        ", ".join(quoted(short(name)) for name in members(cell)) for cell in clusters["regions"]
    ]
    table = clusters[["parameter", "n_regions", "mass", "p_fwe", "contraction"]]
    table = table.assign(parameter=table["parameter"].map(title_of), regions=regions)
    caption = (
        "A change in one parameter also moves the estimates of others. Posterior contraction is "
        "the share of the prior's variance that the data removed."
    )
    return Grid(table, caption, _CLUSTER_HEADINGS)


def _similar_rows_together(matrix: pd.DataFrame) -> pd.Index:
    """Return the rows' names in the order of a hierarchical clustering."""
    if len(matrix) < 3:
        return matrix.index
    tree = hierarchy.linkage(matrix.fillna(0), method="average", optimal_ordering=True)
    return matrix.index[hierarchy.leaves_list(tree)]


def _networks(
    results: DrawableResults, effect: str, label: str, stats: pd.DataFrame
) -> list[Block]:
    """Draw one model's tests of network means, as matrices of parameters by networks."""
    rows = stats[stats["level"] == "network"]
    statistics = _statistics(stats)
    leading, leading_title = next(iter(statistics.items()))
    if rows.empty:
        return ["The atlas has no networks, so there are no tests by network."]
    columns = [*statistics, "contraction"]
    table = rows.pivot(index="parameter", columns="region", values=columns)
    parameters = _similar_rows_together(table[leading])
    networks = _similar_rows_together(table[leading].T)
    tests = {column: table[column].loc[parameters, networks] for column in columns}
    names = [_flagged(name, value) for name, value in tests["contraction"].mean(axis=1).items()]

    figure, axes = panels(rows=1, columns=len(statistics), height=3.7)
    for panel, (column, title) in zip(axes, statistics.items(), strict=True):
        values = _as_drawn(column, tests[column])
        scale = _scale(column, tests[column])
        row_names = names if panel is axes[0] else []
        heat_map(panel, values, scale, rows=row_names, columns=networks, label=title)
    caption = (
        f"Uncorrected tests of network means, with rows and columns clustered by {leading_title}. "
        "† is barely identifiable."
    )
    return [results.gallery.add(f"{results.tag(effect)} {label} networks", figure, caption)]


def _as_drawn(column: str, values: ArrayLike) -> ArrayLike:
    """Return p as −log10 p, and any other statistic as it is."""
    return log_p(values) if column == "p" else values


def _scale(column: str, values: ArrayLike) -> Scale:
    """Return a statistic's colours, over a range in which a weak effect stays pale."""
    if column == "p":
        return Scale.evidence(values)
    return Scale.signed(values, least=1 if column == "cohens_d" else 3)


def _uncorrected(
    results: DrawableResults, effect: str, stats: dict[str, pd.DataFrame], estimator: str
) -> Section:
    """Give each parameter a folded section of maps, from the tests of one estimator's models."""
    by_parameter: dict[str, dict[str, pd.DataFrame]] = {}
    for label, table in stats.items():
        regional = table[table["level"] == "region"]
        for name, rows in regional.groupby("parameter", sort=False):
            by_parameter.setdefault(name, {})[label] = rows.set_index("region")
    blocks: list[Block] = [
        Section(title_of(name), [_parameter_maps(results, effect, name, tests)], folded=True)
        for name, tests in by_parameter.items()
    ]
    title = f"Uncorrected maps of every parameter, by the {estimator} estimator"
    return Section(title, blocks, folded=True)


def _parameter_maps(
    results: DrawableResults, effect: str, name: str, tests: dict[str, pd.DataFrame]
) -> Picture:
    """Map one parameter's tests, with a row for each statistic and a column for each model."""
    pooled = pd.concat(tests.values())
    maps = []
    for column, title in _statistics(pooled).items():
        scale = _scale(column, pooled[column])
        for label, table in tests.items():
            values = pd.Series(_as_drawn(column, table[column]), index=table.index)
            maps.append(Map(f"{MODEL_TITLES[label]}: {title}", values, scale))
    figure = results.anatomy.figure(maps, columns=len(tests))

    counts = "; ".join(_significant_counts(label, table) for label, table in tests.items())
    caption = f"{title_of(name)}. {counts}."
    if pooled["contraction"].mean() < UNINFORMED_CONTRACTION:
        caption += " This parameter is barely identifiable, so any effect is shared with others."
    first_model = next(iter(tests))
    return results.gallery.add(f"{results.tag(effect)} {first_model} {name}", figure, caption)


def _significant_counts(label: str, tests: pd.DataFrame) -> str:
    """Say how many regions are significant, before and after each correction."""
    count = (tests[["p", "p_fdr", "p_holm"]] < ALPHA).sum()
    return (
        f"{MODEL_TITLES[label]}: {count['p']} regions under 0.05 uncorrected, "
        f"{count['p_fdr']} after FDR and {count['p_holm']} after Holm"
    )
