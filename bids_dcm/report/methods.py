"""The methods text, from the record of what was run. ``[@key]`` cites a work."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_dcm import __version__
from bids_dcm.derivatives.named import labelled
from bids_dcm.derivatives.results import Done, Member, Results, by_step
from bids_dcm.derivatives.store import SERIES, SERIES_STEP, SHAPE_SERIES, SHAPES_STEP
from bids_dcm.files.disk import write_bytes
from bids_dcm.inputs.published import Published
from bids_dcm.inputs.runs import UNNAMED
from bids_dcm.inputs.strategies import Strategy
from bids_dcm.prose import listing
from bids_dcm.report.findings import design_text, runs_and_people
from bids_dcm.report.references import Reference, library
from bids_dcm.report.reporting import Reporting
from bids_dcm.report.wording import band_text

_CITATION = re.compile(r"\[@(\w+)\]")
_CITATIONS = re.compile(r"(?:\[@\w+\])+")  # side by side, these share their brackets
_MARKDOWN = re.compile(r"([\\`*_<>\[\]])")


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


def describe_run(run: Member, analyses: Sequence[Reporting]) -> Methods:
    """Describe what was done to one run."""
    return Methods([_run_paragraph(by_step([run]), analyses)])


def describe_study(study: Results, runs: list[Member], analyses: Sequence[Reporting]) -> Methods:
    """Describe a study, and those steps of its runs that it used."""
    used = {SERIES_STEP, *study.steps}
    entries = [entry for run in runs for step, entry in run.steps.items() if step in used]
    if any(SHAPES_STEP in entry.get("After", {}) for entry in entries):
        used.add(SHAPES_STEP)
    done = {step: having for step, having in by_step(runs).items() if step in used}
    sentences = list(_questions(study))
    for analysis in analyses:
        sentences += analysis.group_methods(study)
    return Methods([_run_paragraph(done, analyses), " ".join(sentences)])


def _run_paragraph(done: dict[str, Done], analyses: Sequence[Reporting]) -> str:
    sentences = [f"The analysis used bids_dcm {__version__}."]
    if SERIES_STEP in done:
        sentences += _series(done[SERIES_STEP])
    if SHAPES_STEP in done:
        sentences.append(_shapes(done[SHAPES_STEP]))
    for analysis in analyses:
        sentences += analysis.run_methods(done)
    return " ".join(sentences)


def _atlas_citation(atlas: str) -> str:
    published = Published.recognise(atlas)
    # Series of another program's copy, such as XCP-D's Tian.
    families = {"Schaefer": "schaefer2018", "Tian": "tian2020"}
    named = re.findall(r"[A-Z][a-z]+", atlas)
    works = published.works if published else [families[word] for word in named if word in families]
    return " " + "".join(f"[@{work}]" for work in works) if works else ""


def _series(done: Done) -> Iterator[str]:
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
            f"BOLD was averaged within the regions of {atlas}, leaving out those with under "
            f"{settings['min_coverage']:.0%} coverage."
        )
    if any(run["DummyScans"] for run in runs):
        yield "Volumes before the steady state were removed."
    if settings["fd_thresh"] and any(run["MeanFramewiseDisplacement"] is not None for run in runs):
        yield (
            f"Volumes with framewise displacement above {settings['fd_thresh']} mm were censored, "
            f"and runs with over {settings['max_censored']:.0%} censored were excluded."
        )
    if settings["denoise_strategy"] != "none":
        regressors = settings["denoise_strategy"]["description"]
        if regressors == Strategy.description:  # the file gives no words of its own
            regressors = f"the regressors {listing(runs[0]['Regressors'], 30)}"
        yield f"A linear trend and {regressors} were regressed out."
    bands = sorted({band_text(run["PassBand"]) for run in runs})
    is_detected = any(run.get("PassBandOrigin") == "detected" for run in runs)
    origin = ", judged from its spectrum," if is_detected else ""
    yield f"The input's pass band{origin} was: {listing(bands)}."
    if "EchoTime" in runs[0].get("Assumed", []):
        yield f"An echo time of {1000 * runs[0]['EchoTime']:g} ms was assumed."
    if "MagneticFieldStrength" in runs[0].get("Assumed", []):
        yield f"A field strength of {runs[0]['MagneticFieldStrength']:g} T was assumed."


def _shapes(done: Done) -> str:
    nodes = done.stores[0].sidecar(SHAPE_SERIES)["Nodes"]
    described = "; ".join(f"{name}, {shape}" for name, shape in nodes.items())
    return f"These nodes were means over voxels, cleaned like the regions: {described}."


def _questions(study: Results) -> Iterator[str]:
    yield f"The group analysis had {runs_and_people(study)}."
    if study.is_by_condition:
        delay = study.about("desc-conditions_runs")["HaemodynamicDelay"]
        yield (
            f"Each volume was given the condition that held {delay:g} s earlier, to allow for the "
            "haemodynamic delay."
        )
    for name, about in study.effects.items():
        yield f"The effect of {name} was tested {design_text(about)}."
    if any("Words" in about for about in study.effects.values()):
        yield (
            "Linear models took the person as the unit, with standard errors that pool no "
            "variances [@bell2002]. Permutation tests flipped the signs of each person's residuals "
            "and, between people, also shuffled them; the larger p was kept."
        )
