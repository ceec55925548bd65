"""``bids-dcm-demo``: simulate a small study, analyse it, and compare with what was planted."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from bids_dcm.cli import main as app
from bids_dcm.cli.environment import prepare_environment
from bids_dcm.errors import InputError
from bids_dcm.options import Number, path


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 unless a finding disagrees with what was planted."""
    parser = argparse.ArgumentParser(
        prog="bids-dcm-demo",
        description=(
            "Simulate a drug study, run both levels on it, and print planted against found."
        ),
    )
    parser.add_argument("folder", type=path, metavar="DIR", help="for the study and its results")
    parser.add_argument("--random-seed", type=Number(int, 0), default=0, help="of the simulation")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--meeg", action="store_true", help="an EEG oddball study, not an fMRI one")
    kind.add_argument("--task", action="store_true", help="task fMRI with a planted modulation")
    given = parser.parse_args(arguments)
    return app.guarded(lambda: _demo(given.folder, given.random_seed, given.meeg, given.task))


def _demo(folder: Path, seed: int, meeg: bool, task: bool) -> int:
    prepare_environment(threads=1, work_dir=None)
    from bids_dcm.demo import attention, oddball, study, verdict

    if meeg:
        source = folder / "eeg"
        results = folder / "eeg_results"
        simulate = oddball.simulate_study
        compare = verdict.compare_oddball
    elif task:
        source = folder / "task"
        results = folder / "task_results"
        simulate = attention.simulate_study
        compare = verdict.compare_attention
    else:
        source = folder / "fmriprep"
        results = folder / "results"
        simulate = study.simulate_study
        compare = verdict.compare

    _require_free(source)
    print(f"Simulating a study in {source}", flush=True)
    for level in simulate(source, seed):
        arguments = [str(source), str(results), *level]
        print(f"\n$ bids-dcm {shlex.join(arguments)}", flush=True)
        if status := app.main(arguments):
            return status

    checks = compare(results)
    print(f"\n{verdict.as_table(checks)}")
    print()
    for report in sorted(results.glob("group*.html")):
        print(f"Report: {report}")
    return 1 if any(check.verdict == verdict.DISAGREES for check in checks) else 0


def _require_free(source: Path) -> None:
    from bids_dcm.derivatives.output import generator

    is_used = source.exists() and any(source.iterdir())
    if is_used and generator(source).get("Name") != "bids-dcm-demo":
        raise InputError(
            f"{source} holds other data, which the demo would overwrite. Use a new folder."
        )
