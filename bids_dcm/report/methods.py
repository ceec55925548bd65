"""The methods text, from the record of what was run. ``[@key]`` cites a work."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bids_dcm import __version__
from bids_dcm.derivatives.migrations import release_of
from bids_dcm.derivatives.named import labelled
from bids_dcm.derivatives.results import RunsWithStep, StoredResults, StoredRun
from bids_dcm.derivatives.store import SERIES, SERIES_STEP, SHAPE_SERIES, SHAPES_STEP
from bids_dcm.files.disk import write_bytes
from bids_dcm.inputs.published import Published
from bids_dcm.inputs.runs import UNNAMED
from bids_dcm.inputs.strategies import Strategy
from bids_dcm.prose import listing
from bids_dcm.report.families import FINDINGS
from bids_dcm.report.wording import band_text, design_text, runs_and_people

_CITATION = re.compile(r"\[@(\w+)\]")
_CITATIONS = re.compile(r"(?:\[@\w+\])+")  # side by side, these share their brackets
_MARKDOWN = re.compile(r"([\\`*_<>\[\]])")
_ENTRY = re.compile(r"^@\w+\{(\w+),.*?^\}\n", re.MULTILINE | re.DOTALL)
_FIELD = re.compile(r"^  (\w+) = \{(.*)\}", re.MULTILINE)
_PLACES = ("journal", "booktitle", "school", "howpublished")


@dataclass(frozen=True)
class Reference:
    """One BibTeX entry, with a field on each line."""

    bibtex: str

    @property
    def short(self) -> str:
        """As "Lee and Braun 2012"."""
        fields = self._fields
        names = [author.split(",")[0] for author in fields["author"].split(" and ")]
        if len(names) > 2 or "others" in names:
            return f"{names[0]} et al. {fields['year']}"
        return f"{' and '.join(names)} {fields['year']}"

    @property
    def full(self) -> str:
        """As in a list of references."""
        fields = self._fields
        authors = fields["author"].replace(" and others", " et al.")
        place = next(fields[key] for key in _PLACES if key in fields)
        doi = f" doi:{fields['doi']}" if "doi" in fields else ""
        return f"{authors} ({fields['year']}). {fields['title']}. {place}.{doi}"

    @property
    def _fields(self) -> dict[str, str]:
        return {name: re.sub("[{}]", "", value) for name, value in _FIELD.findall(self.bibtex)}


@cache
def library() -> dict[str, Reference]:
    """Return every work, by its key."""
    files = sorted(Path(__file__).parents[1].rglob("references.bib"))
    entries = (match for file in files for match in _ENTRY.finditer(file.read_text("utf-8")))
    return {match[1]: Reference(match[0]) for match in entries}


@dataclass(frozen=True)
class Methods:
    """Paragraphs with citation keys in them."""

    marked: list[str]

    @property
    def cited(self) -> dict[str, Reference]:
        """The works that are cited, in order of key."""
        keys = set(_CITATION.findall(" ".join(self.marked)))
        return {key: library()[key] for key in sorted(keys & library().keys())}

    def paragraphs(self) -> list[str]:
        """Return the text, with authors and years."""
        cited = self.cited

        def written_out(match: re.Match[str]) -> str:
            keys = _CITATION.findall(match[0])
            if not cited.keys() >= set(keys):
                return match[0]
            return f"({'; '.join(cited[key].short for key in keys)})"

        return [_CITATIONS.sub(written_out, text) for text in self.marked]

    def references(self) -> list[str]:
        """Return one line for each work that is cited."""
        return [work.full for work in self.cited.values()]


def saved_as(label: str | None) -> str:
    """Return where a question's text is saved, without the extension."""
    return labelled("logs/CITATION", label)


def save(root: Path, texts: Iterable[Methods], label: str | None = None) -> None:
    """Write the texts as one Markdown file, with its BibTeX."""
    methods = Methods(list(dict.fromkeys(part for text in texts for part in text.marked)))
    escaped = [_MARKDOWN.sub(r"\\\1", text) for text in methods.paragraphs()]
    references = "\n".join(f"- {line}" for line in methods.references())
    page = "\n\n".join(["# Methods", *escaped, "## References", references]) + "\n"
    bibtex = "\n".join(work.bibtex for work in methods.cited.values())
    write_bytes(root / f"{saved_as(label)}.md", page.encode())
    write_bytes(root / f"{saved_as(label)}.bib", bibtex.encode())


def as_used(runs: list[StoredRun], results: StoredResults) -> list[StoredRun]:
    """Return the runs with only those of their steps that a study used."""
    used = {SERIES_STEP, *results.steps}
    entries = [entry for run in runs for step, entry in run.steps.items() if step in used]
    if any(SHAPES_STEP in entry.get("After", {}) for entry in entries):
        used.add(SHAPES_STEP)
    return [
        StoredRun(run.store, {step: entry for step, entry in run.steps.items() if step in used})
        for run in runs
    ]


def releases_text(releases: dict[str, str]) -> str:
    """Name the release that made some steps, and which made which if there are several."""
    steps = defaultdict(list)
    for step, release in releases.items():
        steps[release].append(step)
    if len(steps) <= 1:
        return f"bids_dcm {next(iter(steps), __version__)}"
    each = (f"{release} ({listing(own, 20)})" for release, own in sorted(steps.items()))
    return f"bids_dcm {' and '.join(each)}"


def input_methods(done: dict[str, RunsWithStep]) -> list[str]:
    """Say how the series were extracted and denoised."""
    sentences = [
        f"Runs were analysed with {releases_text({s: own.release for s, own in done.items()})}."
    ]
    if SERIES_STEP in done:
        sentences += _series(done[SERIES_STEP])
    if SHAPES_STEP in done:
        sentences.append(_shapes(done[SHAPES_STEP]))
    return sentences


def design_methods(results: StoredResults) -> Iterator[str]:
    """Say who took part, and what was asked."""
    releases = {
        step: release_of(entry) for step, entry in results.steps.items() if step != "findings"
    }
    yield (
        f"The group analysis, with {releases_text(releases)}, included {runs_and_people(results)}."
    )
    if results.is_by_condition:
        delay = results.about("desc-conditions_runs")["HaemodynamicDelay"]
        yield (
            f"Volumes were assigned to conditions after shifting the events by {delay:g} s, to "
            "allow for the haemodynamic delay."
        )
    for name, about in results.effects.items():
        yield f"The effect of {name} was tested {design_text(about)}."


def inference_methods(results: StoredResults) -> Iterator[str]:
    """Describe the linear model and the permutations that all analyses share."""
    if not results.effects:
        return
    yield (
        "We used linear models with cluster-robust (CR2) standard errors, clustered by "
        "participant, and Satterthwaite degrees of freedom [@bell2002]. Permutation tests flipped "
        "the signs of each participant's residuals under the reduced model [@winkler2014]."
    )
    if not all(about["Within"] for about in results.effects.values()):
        yield (
            "For between-participant effects the residuals were also permuted, and the larger of "
            "the two p-values was reported."
        )


def overall_methods(results: StoredResults) -> Iterator[str]:
    """Say how the families of tests were corrected together."""
    if FINDINGS in results:
        primary = results.about(FINDINGS)["Primary"]
        which = f"the primary analyses ({listing(primary)})" if primary else "all analyses"
        yield (
            "For each effect, an overall p-value was obtained by Holm's correction across the "
            f"families of tests of {which}."
        )


def max_t_text(over: str, permutations: int) -> str:
    """Return the end of a sentence that begins "Tests were"."""
    return (
        f"corrected for the family-wise error (FWE) across {over} by max-T permutation "
        f"[@nichols2002], with up to {permutations:,} permutations"
    )


def _atlas_citation(atlas: str) -> str:
    published = Published.recognise(atlas)
    # Series of another program's copy, such as XCP-D's Tian.
    families = {"Schaefer": "schaefer2018", "Tian": "tian2020"}
    named = re.findall(r"[A-Z][a-z]+", atlas)
    works = published.works if published else [families[word] for word in named if word in families]
    return " " + "".join(f"[@{work}]" for work in works) if works else ""


def _series(done: RunsWithStep) -> Iterator[str]:
    settings = done.settings
    runs = done.sidecars(SERIES)
    label = done.stores[0].name.atlas or ""
    atlas = f"the {label} atlas{_atlas_citation(label)}"
    source = runs[0]["Sources"][0]
    is_image = source.endswith((".nii", ".nii.gz")) and not source.endswith(".ptseries.nii")
    if not is_image:
        of_atlas = "" if label == UNNAMED else f" of {atlas}"
        yield f"The input was regional time series{of_atlas}."
    else:
        yield (
            f"BOLD time series were averaged within the parcels of {atlas}, excluding those with "
            f"under {settings['min_coverage']:.0%} coverage."
        )
    if any(run["DummyScans"] for run in runs):
        yield "Non-steady-state volumes were discarded."
    if settings["fd_thresh"] and any(run["MeanFramewiseDisplacement"] is not None for run in runs):
        yield (
            f"Volumes with framewise displacement above {settings['fd_thresh']} mm were censored "
            f"(scrubbed), and runs with over {settings['max_censored']:.0%} censored were excluded."
        )
    if settings["denoise_strategy"] != "none":
        regressors = settings["denoise_strategy"]["description"]
        if regressors == Strategy.description:  # the file gives no words of its own
            regressors = f"the regressors {listing(runs[0]['Regressors'], 30)}"
        yield f"Nuisance regression removed a linear trend and {regressors}."
    elif runs[0]["Regressors"]:
        yield "The confounds of SPM's volumes of interest were regressed out."
    bands = sorted({band_text(run["PassBand"]) for run in runs})
    is_detected = any(run.get("PassBandOrigin") == "detected" for run in runs)
    origin = ", estimated from its power spectrum," if is_detected else ""
    yield f"The input's pass band{origin} was: {listing(bands)}."
    if "EchoTime" in runs[0].get("Assumed", []):
        yield f"An echo time of {1000 * runs[0]['EchoTime']:g} ms was assumed."
    if "MagneticFieldStrength" in runs[0].get("Assumed", []):
        yield f"A field strength of {runs[0]['MagneticFieldStrength']:g} T was assumed."


def _shapes(done: RunsWithStep) -> str:
    nodes = done.stores[0].sidecar(SHAPE_SERIES)["Nodes"]
    described = "; ".join(f"{name}, {shape}" for name, shape in nodes.items())
    return (
        "These regions of interest were averaged over voxels, and denoised like the parcels: "
        f"{described}."
    )
