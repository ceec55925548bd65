"""The methods text, from the record of what was run. ``[@key]`` cites ``references.bib``."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

from bids_dcm import __version__
from bids_dcm.dcm.regional.parameters import MODEL_TITLES
from bids_dcm.derivatives.store import SERIES, Store
from bids_dcm.files.disk import write_bytes
from bids_dcm.prose import counted, listing
from bids_dcm.report.findings import band_text

_CITATION = re.compile(r"\[@(\w+)\]")


@dataclass(frozen=True)
class Methods:
    """Paragraphs with citation keys in them."""

    marked: list[str]

    @property
    def _keys(self) -> list[str]:
        return sorted(set(_CITATION.findall(" ".join(self.marked))) & _library().keys())

    def paragraphs(self) -> list[str]:
        """The text, with authors and years."""
        return [
            _CITATION.sub(lambda m: f"({_short(m[1])})" if m[1] in self._keys else m[0], text)
            for text in self.marked
        ]

    def references(self) -> list[str]:
        """One line for each work that is cited."""
        lines = []
        for fields in map(_fields, self._keys):
            place = next(
                fields[key]
                for key in ("journal", "booktitle", "school", "howpublished")
                if key in fields
            )
            doi = f" doi:{fields['doi']}" if "doi" in fields else ""
            lines.append(
                f"{fields['author'].replace(' and others', ' et al.')} ({fields['year']}). "
                f"{fields['title']}. {place}.{doi}"
            )
        return lines

    def bibtex(self) -> str:
        """The entries of those works."""
        return "\n".join(_library()[key] for key in self._keys)


def save(stores: list[Store]) -> None:
    """Write the text for these runs or studies as Markdown, with its BibTeX."""
    methods = Methods(
        list(dict.fromkeys(text for store in stores for text in describe(store).marked))
    )
    escaped = [re.sub(r"([\\`*_<>\[\]])", r"\\\1", text) for text in methods.paragraphs()]
    lines = [
        "# Methods",
        *escaped,
        "## References",
        "\n".join(f"- {line}" for line in methods.references()),
    ]
    write_bytes(stores[0].root / "logs" / "CITATION.md", ("\n\n".join(lines) + "\n").encode())
    write_bytes(stores[0].root / "logs" / "CITATION.bib", methods.bibtex().encode())


def describe(store: Store) -> Methods:
    """Describe a run, or a study and its runs."""
    runs, group = [store], store.finished() if store.prefix.startswith("group/") else {}
    if group:
        table = store.read("desc-included_runs")
        runs = [
            Store.of_scan(store.root, scan, store.name.atlas)
            for scan in table.loc[table["included"], "scan"]
        ]
    finished = {run: run.trusted() for run in runs}
    having = {
        step: [run for run in runs if step in finished[run]]
        for steps in finished.values()
        for step in steps
    }
    having = {
        step: stores
        for step, stores in having.items()
        if not group or step in (*group, "timeseries")
    }
    settings = {step: finished[stores[0]][step]["Settings"] for step, stores in having.items()}
    first = [f"The analysis used bids_dcm {__version__}."]
    for step, sentences in _RUN_STEPS.items():
        first += sentences(step, settings[step], having[step]) if step in having else []
    return Methods([" ".join(first), *([" ".join(_group(store, group))] if group else [])])


def _bands(runs: list[Store], table: str, key: str) -> str:
    return listing(sorted({"{:g}-{:g} Hz".format(*run.sidecar(table)[key]) for run in runs}))


def _series(step: str, settings: dict[str, Any], runs: list[Store]) -> Iterator[str]:
    atlas, about = runs[0].name.atlas or "", [run.sidecar(SERIES) for run in runs]
    citation = (
        " [@schaefer2018]"
        if atlas.startswith("Schaefer")
        else " [@tzourio2002]"
        if atlas in ("AAL90", "AAL116")
        else ""
    )
    if about[0]["Sources"][0].endswith((".tsv", ".ptseries.nii")):
        yield f"The input was regional time series of the {atlas} atlas{citation}."
    else:
        yield (
            f"BOLD was averaged within the regions of the {atlas} atlas{citation}, leaving out "
            f"those with under {settings['min_coverage']:.0%} coverage."
        )
    if any(run["DummyScans"] for run in about):
        yield "Volumes before the steady state were removed."
    if settings["fd_thresh"] and any(run["MeanFramewiseDisplacement"] is not None for run in about):
        yield (
            f"Volumes with framewise displacement above {settings['fd_thresh']} mm were censored, "
            f"and runs with over {settings['max_censored']:.0%} censored were excluded."
        )
    if settings["denoise_strategy"] != "none":
        yield (
            f"A linear trend and {settings['denoise_strategy']['description']} were regressed out."
        )
    yield (
        "The input's pass band was: "
        f"{listing(sorted({band_text(run['PassBand']) for run in about}))}."
    )


def _laplace(step: str, settings: dict[str, Any], runs: list[Store]) -> Iterator[str]:
    source = "[@havlicek2015]" if step == "pdcm" else "[@novelli2024]"
    yield (
        f"{MODEL_TITLES[step]} {source} was fitted to each region's spectrum [@chin2025] at "
        f"{_bands(runs, f'desc-{step}_params', 'FitBand')}, with the debiased Whittle likelihood "
        "[@sykulski2019] and the Laplace approximation."
    )


def _search(step: str, settings: dict[str, Any], runs: list[Store]) -> Iterator[str]:
    simulated = (
        f", on the mean spectrum of {counted(settings['noise_draws'], 'Euler-Maruyama simulation')}"
        if "noise_draws" in settings
        else ""
    )
    epochs = runs[0].sidecar(f"desc-{step}_losses")["Epochs"]
    yield (
        f"{MODEL_TITLES[step.removesuffix('Optuna')]} was also fitted as published [@chin2025] at "
        f"{_bands(runs, f'desc-{step}_params', 'FitBand')}, by {settings['trials']} multivariate "
        f"TPE trials in {settings['sampler']} [@akiba2019] and {epochs} epochs of "
        f"AdamW{simulated}."
    )


def _leida(step: str, settings: dict[str, Any], runs: list[Store]) -> Iterator[str]:
    yield (
        "The leading eigenvector of phase coherence was taken at each volume, from Hilbert "
        f"phases at {_bands(runs, 'desc-leida_eigenvectors', 'PhaseBand')} [@olsen2022]."
    )


def _network(step: str, settings: dict[str, Any], runs: list[Store]) -> Iterator[str]:
    about = runs[0].sidecar(f"desc-{step}_params")
    yield (
        f"Directed connectivity between {len(about['Nodes'])} nodes (input: {about['Input']}) was "
        "estimated by spectral DCM [@novelli2024] at "
        f"{_bands(runs, f'desc-{step}_params', 'FitBand')}, with a multivariate Whittle "
        f"likelihood{' over time windows' * (step == 'tvdcm')}."
    )
    if step == "tvdcm":
        yield _basis(step, runs)


def _microcircuit(step: str, settings: dict[str, Any], runs: list[Store]) -> Iterator[str]:
    model = settings["model"]
    kind = "Cross-spectra" if model.get("response") == "spectral" else "Evoked responses"
    yield (
        f"{kind} were fitted with {counted(len(model['sources']), 'canonical microcircuit')} by "
        "variational Laplace [@medrano2024]."
    )
    if model.get("varying"):
        yield _basis(step, runs)


def _basis(step: str, runs: list[Store]) -> str:
    orders = (
        runs[0].read(f"desc-{step}_evidence").query("order > 0").groupby("basis")["order"].max()
    )
    bases = " and ".join(
        f"the {basis} basis up to order {order}" for basis, order in orders.items()
    )
    return (
        f"Connections could vary on {bases} [@medrano2024], which was compared with the static "
        "model by free energy."
    )


_RUN_STEPS = {
    "timeseries": _series,
    "pdcm": _laplace,
    "spdcm": _laplace,
    "pdcmOptuna": _search,
    "spdcmOptuna": _search,
    "leida": _leida,
    "network": _network,
    "tvdcm": _network,
    "microcircuit": _microcircuit,
}


def _group(store: Store, steps: dict[str, dict[str, Any]]) -> Iterator[str]:
    runs = store.read("desc-included_runs")
    yield (
        f"The group analysis had {counted(int(runs['included'].sum()), 'run')} of "
        f"{counted(runs.loc[runs['included'], 'participant_id'].nunique(), 'person', 'people')}."
    )
    effects = store.sidecar("desc-design_runs")["Effects"] if store.has("desc-design_runs") else {}
    for name, about in effects.items():
        adjusted = (
            f", adjusting for {listing(about['AdjustedFor'])}" if about["AdjustedFor"] else ""
        )
        yield (
            f"The effect of {name} was tested {'within' if about['Within'] else 'between'} "
            f"{about['People']} people{adjusted}."
        )
    if label := next((label for label in MODEL_TITLES if store.has(f"desc-{label}_stats")), None):
        yield (
            "Regional parameters were compared by t tests on the scale on which they were "
            "fitted, for each region and network, with Holm's and Benjamini and Hochberg's "
            "corrections, and by cluster permutation tests [@maris2007] with up to "
            f"{steps[label]['Settings']['cluster_permutations']:,} permutations (neighbours: "
            f"{store.sidecar(f'desc-{label}_clusters')['Neighbours']})."
        )
    if label := next(
        (name for name in ("network", "tvdcm", "microcircuit") if name in steps), None
    ):
        yield (
            "Connections were analysed by parametric empirical Bayes with a random effect for "
            "each person, Bayesian model reduction and model averaging [@friston2016], and by t "
            "tests corrected with the largest statistic in up to "
            f"{steps[label]['Settings']['cluster_permutations']:,} permutations."
        )
    if "centroids" in steps:
        yield from _states(store, steps)


def _states(store: Store, steps: dict[str, dict[str, Any]]) -> Iterator[str]:
    about, settings = store.sidecar("desc-leida_centroids"), steps["centroids"]["Settings"]
    method = "Euclidean k-means" if about["Method"] == "kmeans" else "diametrical clustering"
    if about["Given"]:
        yield f"Volumes were assigned to the states in {about['Given']}, by the rule of {method}."
    else:
        yield (
            f"States were found by {method} for k from {settings['k_range'][0]} to "
            f"{settings['k_range'][1]}, with {settings['replicates']} replicates each."
        )
    if store.has("desc-leidaWatson_likelihood"):
        yield "Watson mixtures gave a likelihood for each k, cross-validated over people."
    if store.has("desc-leidaOccurrence_stats"):
        tests = steps["leida"]["Settings"]
        ends = "right-censored" if tests["dwell_ends"] == "censor" else "dropped"
        yield (
            "Occurrence was modelled with a random intercept for each person, and its "
            "likelihood-ratio test was corrected within each k by max-T with "
            f"{tests['maxt_permutations']:,} permutations [@lee2012]. Dwell time was modelled by "
            "Cox regression with a gamma frailty [@therneau2003], with a run's first and last "
            f"episodes {ends}, jackknife errors over people and Holm's correction within each k."
        )


@cache
def _library() -> dict[str, str]:
    text = resources.files(__package__).joinpath("references.bib").read_text("utf-8")
    return {
        match[1]: match[0] for match in re.finditer(r"^@\w+\{(\w+),.*?^\}\n", text, re.M | re.S)
    }


def _fields(key: str) -> dict[str, str]:
    return {
        name: re.sub("[{}]", "", value)
        for name, value in re.findall(r"^  (\w+) = \{(.*)\}", _library()[key], re.M)
    }


def _short(key: str) -> str:
    fields = _fields(key)
    names = [author.split(",")[0] for author in fields["author"].split(" and ")]
    authors = f"{names[0]} et al." if len(names) > 2 or "others" in names else " and ".join(names)
    return f"{authors} {fields['year']}"
