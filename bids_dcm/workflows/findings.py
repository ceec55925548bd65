"""Gathering what the analyses say: the findings table, the closing lines and the methods text."""

import shutil
from collections import Counter

from bids_dcm.analyses import ANALYSES, CHOICES, analysis_of
from bids_dcm.derivatives.migrations import earlier_group_methods
from bids_dcm.derivatives.results import StoredResults, StoredRun, by_step
from bids_dcm.derivatives.store import SERIES, SERIES_STEP, Recipe, StepOutput, Store
from bids_dcm.errors import explain
from bids_dcm.prose import counted, listing
from bids_dcm.report import methods, summary
from bids_dcm.report.families import FINDINGS, Family, findings_table
from bids_dcm.report.html import Section
from bids_dcm.report.statmaps import write_maps
from bids_dcm.report.wording import band_text
from bids_dcm.settings import Settings
from bids_dcm.study.steps import StepStatus, attempt, record_failure
from bids_dcm.study.study import DESIGN_STEP

_STEP = "findings"
_WIDTH_OF_A_LOG = 120  # characters
_LEAST_WIDTH = 80


def families_of(results: StoredResults) -> dict[tuple[str, str], list[Family]]:
    """Return a study's families of tests, by effect and by value of ``--analyses``."""
    done = [name for name, choice in CHOICES.items() if results.steps.keys() & choice.group_steps]
    return {
        (effect, name): analysis_of(name).families(name, results, effect)
        for effect in results.effects
        for name in done
    }


def write_findings(store: Store, settings: Settings) -> list[StepStatus]:
    """Bring a study's findings table up to date with its tests; return any failure."""
    results = StoredResults(store)
    primary = list(settings.primary)
    if settings.reports_only:
        primary = store.status().get(_STEP, {}).get("Settings", {}).get("primary", [])
    try:
        families = families_of(results)
        if not families:
            store.discard(_STEP)
            return []
        table = findings_table(results, families, primary)
    except Exception as error:
        return [record_failure(store, _STEP, error)]
    tests = [step for _, name in families for step in CHOICES[name].group_steps]
    recipe = Recipe(
        step=_STEP,
        version=1,
        settings={"primary": primary},
        inputs=table.frame.to_csv(),
        after=DESIGN_STEP,
        also_after=tuple(step for step in results.steps if step in tests),
    )
    status = attempt(store, recipe, lambda: StepOutput({FINDINGS: table}), overwrite=False)
    return [] if status.succeeded else [status]


def write_images(store: Store) -> list[StepStatus]:
    """Write a study's maps as NIfTI; return any failure."""
    results = StoredResults(store)
    try:
        write_maps(results, [own for analysis in ANALYSES for own in analysis.maps(results)])
    except Exception as error:
        return [StepStatus(store, "maps", "failed", explain(error))]
    return []


def group_lines(stores: list[Store]) -> list[str]:
    """Answer each study's questions, for the console."""
    width = shutil.get_terminal_size(fallback=(_WIDTH_OF_A_LOG, 0)).columns
    lines = []
    for results in map(StoredResults, stores):
        if "desc-included_runs" not in results:
            continue
        if len(stores) > 1:
            lines.append(f"{results.store.prefix.removeprefix('group/')}:")
        lines += summary.console_lines(results, _conclusions(results), max(width, _LEAST_WIDTH))
    return lines


def first_section(results: StoredResults) -> Section:
    """Answer a study's questions, for its report."""
    caveats = [text for analysis in ANALYSES for text in analysis.caveats(results)]
    return summary.first_section(results, _conclusions(results), caveats)


def _conclusions(results: StoredResults) -> list[str]:
    return [text for analysis in ANALYSES for text in analysis.conclusions(results)]


def participant_lines(stores: list[Store]) -> list[str]:
    """Sum up the runs of a participant-level call, for the console."""
    runs = [StoredRun(store, store.finished()) for store in stores]
    analysed = [run for run in runs if run.steps]
    done = by_step(analysed)

    n_runs = len({store.run for store in stores})
    n_analysed = len({run.store.run for run in analysed})
    n_atlases = len({store.name.atlas for store in stores})
    count = f"{n_analysed} of {counted(n_runs, 'run')} analysed"
    if n_atlases > 1:
        count += f", with {n_atlases} atlases: {len(analysed)} of {len(stores)} sets of series"
    lines = [f"{count}."]
    if SERIES_STEP in done:
        sidecars = done[SERIES_STEP].sidecars(SERIES)
        bands = Counter(band_text(sidecar["PassBand"]) for sidecar in sidecars)
        counts = listing(f"{band} ({count})" for band, count in bands.most_common())
        lines.append(f"Pass band of the input: {counts}.")
    return lines + [text for analysis in ANALYSES for text in analysis.run_summary(done)]


def run_methods(runs: list[StoredRun]) -> methods.Methods:
    """Describe what was done to some runs."""
    done = by_step(runs)
    sentences = methods.input_methods(done)
    sentences += [text for analysis in ANALYSES for text in analysis.run_methods(done)]
    return methods.Methods([" ".join(sentences)])


def study_methods(results: StoredResults, runs: list[StoredRun]) -> methods.Methods:
    """Describe a study, and those steps of its runs that it used."""
    sentences = list(methods.design_methods(results))
    if earlier := earlier_group_methods(results.steps):
        sentences += earlier
    else:
        sentences += methods.inference_methods(results)
        sentences += [text for analysis in ANALYSES for text in analysis.group_methods(results)]
    sentences += methods.overall_methods(results)
    of_runs = run_methods(methods.as_used(runs, results))
    return methods.Methods([*of_runs.marked, " ".join(sentences)])
