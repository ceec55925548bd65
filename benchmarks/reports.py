"""The reports of the LSD study, and the group's with its people copied up to a thousand."""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import cpu_seconds, peak_memory, time_command
from bids_dcm.analyses import ANALYSES
from bids_dcm.derivatives.store import Store
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.sections import study_runs
from bids_dcm.settings import Settings
from bids_dcm.workflows.reports import draw_person, draw_section


def copy_people(output: Path, crowd: Path, copies: int) -> Store:
    """Copy the group's tables, with every person's rows repeated under new names."""
    shutil.copytree(output, crowd, ignore=shutil.ignore_patterns("sub-*", "figures"))
    for path in crowd.glob("group/*.tsv"):
        header, rows = path.read_text().split("\n", 1)
        if {"scan", "participant_id"} & set(header.split("\t")):
            with path.open("w") as file:
                file.write(header + "\n")
                for copy in range(copies):
                    file.write(rows.replace("sub-", f"sub-{copy}x"))
    (store,) = Store.find(crowd, "group")
    design = store.read("desc-design_runs")
    design["observation"] = design.groupby(["participant_id", "observation"]).ngroup()
    design.to_csv(store.path("desc-design_runs"), sep="\t", index=False, na_rep="n/a")
    return store


def draw_group(store: Store, *, all_figures: bool = False) -> None:
    """Draw the sections of the group's report, one after another."""
    results = DrawableResults(store, all_figures=all_figures)
    sections = [draw for analysis in ANALYSES for draw in analysis.group_sections(results)]
    for draw in [study_runs, *sections]:
        if failures := draw_section(draw, results).failures:
            raise RuntimeError(failures[0].message)


def time_reports(output: Path, scratch: Path) -> None:
    """Time the reports of a finished study, in CPU time on one core."""
    again = Settings(output, output, reports_only=True)
    seconds = cpu_seconds(lambda: draw_person(again, "001"), repeats=2)
    print(f"a participant's report, after the first: {seconds:.1f} s")
    (study,) = Store.find(output, "group")
    for title, every in (("the group's figures", False), ("with --all-figures", True)):
        print(f"{title}: {cpu_seconds(partial(draw_group, study, all_figures=every)):.1f} s")
    for copies in (10, 100):
        store = copy_people(output, scratch / f"crowd{copies}", copies)
        n_people = DrawableResults(store).included["participant_id"].nunique()
        seconds = cpu_seconds(partial(draw_group, store))
        print(f"the group's figures, {n_people} people: {seconds:.1f} s, {peak_memory()}")


def main(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out"
        study = [data / "data/lsd", output]
        contrast = ["--contrast", "session", "LSD", "PLCB"]
        time_command("participant level", *study, "participant", "--no-reports")
        time_command("group level", *study, "group", "--no-reports", *contrast)
        time_reports(output, Path(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
