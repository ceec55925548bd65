"""Large studies: on two Dask workers, with two local processes as the baseline.

A hundred people go through the participant level. Larger groups are copies of their results.
"""

import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from distributed import LocalCluster

from benchmarks.scale import correlated_series
from benchmarks.timing import compile_kernels, time_command

_FITTED = 100
_SIZES = (400, 2000)
_N_VOLUMES = 200
_REGIONS = [
    f"{side}_{network}_{number}"
    for network in "Vis SomMot DorsAttn SalVentAttn Limbic Cont Default".split()
    for side in ("LH", "RH")
    for number in range(1, 8)
]
_PARTICIPANT = "participant --analyses pdcm leida network --repetition-time 2 --no-reports".split()
_GROUP = "group --contrast group patient control --k-range 2 10".split()


_TIMED = """
import os, sys
from bids_dcm.cli.main import main
status = main(sys.argv[2:])
own_user, own_system, *of_children, _ = os.times()
with open(sys.argv[1], "w") as file:
    print(own_user + own_system, sum(of_children), file=file)
sys.exit(status)
"""


def write_study(root: Path, rng: np.random.Generator) -> None:
    """Write one run a person, and a table that puts them into two groups which do not differ."""
    header = "\t".join(_REGIONS)
    runs = correlated_series(_FITTED, _N_VOLUMES, len(_REGIONS), rng)
    for person, series in enumerate(runs):
        folder = root / f"sub-{person}/func"
        folder.mkdir(parents=True)
        path = folder / f"sub-{person}_task-rest_atlas-Sim_timeseries.tsv"
        np.savetxt(path, series, fmt="%.4f", delimiter="\t", header=header, comments="")
    groups = rng.choice(["patient", "control"], max(_SIZES))
    rows = "".join(f"sub-{person}\t{group}\n" for person, group in enumerate(groups))
    (root / "participants.tsv").write_text("participant_id\tgroup\n" + rows)


def copy_people(output: Path, crowd: Path, n_people: int) -> None:
    """Link the fitted people's results into ``crowd``, under as many names as it takes."""
    shutil.copytree(output, crowd, ignore=shutil.ignore_patterns("sub-*"))
    for person in range(n_people):
        folder = crowd / f"sub-{person}/func"
        folder.mkdir(parents=True)
        for path in (output / f"sub-{person % _FITTED}/func").iterdir():
            _, rest = path.name.split("_", 1)
            (folder / f"sub-{person}_{rest}").hardlink_to(path)


@contextmanager
def summed_memory() -> Iterator[None]:
    """Print the most memory that this process's descendants held at once.

    A page that several of them share counts once (Linux's proportional set size).
    """
    sums = []
    done = threading.Event()

    def watch() -> None:
        this = psutil.Process(os.getpid())
        while not done.wait(1):
            with suppress(psutil.NoSuchProcess):
                processes = this.children(recursive=True)
                sums.append(sum(process.memory_full_info().pss for process in processes))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    print(f"  all processes together: {max(sums) / 1e9:.2f} GB", flush=True)


def time_group(source: Path, fitted: Path, n_people: int, *options: str) -> Path:
    """Time the group level with its report, and return its output folder."""
    crowd = Path(tempfile.mkdtemp(dir=fitted.parent)) / "out"
    copy_people(fitted, crowd, n_people)
    times = crowd.parent / "times"
    with summed_memory():
        command = (times, source, crowd, *_GROUP, *options)
        time_command(f"group, {n_people:,} people", *command, program=("-c", _TIMED))
    own, of_workers = map(float, times.read_text().split())
    if not options:
        total = own + of_workers
        print(f"  CPU time: {total:.0f} s, {own / total:.0%} of it in the parent", flush=True)
    return crowd


def time_dask(source: Path, scratch: Path, local: Path) -> None:
    """Time both levels on two workers, and compare the tables with those of ``local``."""
    print("on two Dask workers:", flush=True)
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=scratch,
    ) as cluster:
        scheduler = ("--dask-scheduler", cluster.scheduler_address)
        fitted = scratch / "dask"
        time_command(f"participant, {_FITTED} people", source, fitted, *_PARTICIPANT, *scheduler)
        crowd = time_group(source, fitted, _SIZES[0], *scheduler)
    print(f"tables that differ: {differing_tables(local, crowd)}", flush=True)


def differing_tables(first: Path, second: Path) -> list[str]:
    """Name the group's tables that are not the same in two output folders."""
    tables = sorted(first.glob("group/*.tsv"))
    return [
        table.name
        for table in tables
        if table.read_bytes() != (second / "group" / table.name).read_bytes()
    ]


def main(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        compile_kernels(data / "data/lsd", scratch / "small")
        source = scratch / "in"
        write_study(source, np.random.default_rng(0))
        fitted = scratch / "local"
        time_command(f"participant, {_FITTED} people", source, fitted, *_PARTICIPANT)
        local, *_ = [time_group(source, fitted, n_people) for n_people in _SIZES]
        time_dask(source, scratch, local)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
