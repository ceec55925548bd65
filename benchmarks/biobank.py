"""Two thousand people through both levels: in local processes, and on two Dask workers."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from distributed import LocalCluster

from benchmarks.scale import correlated_series
from benchmarks.timing import time_command

N_PEOPLE = 2000
_N_VOLUMES = 200
_REGIONS = [
    f"{side}_{network}_{number}"
    for network in "Vis SomMot DorsAttn SalVentAttn Limbic Cont Default".split()
    for side in ("LH", "RH")
    for number in range(1, 8)
]
_PARTICIPANT = "participant --analyses pdcm leida network --repetition-time 2 --no-reports".split()
_GROUP = "group --contrast group patient control --k-range 2 10".split()


def write_study(root: Path, n_people: int, rng: np.random.Generator) -> None:
    """Write one run a person, and a table that puts them into two groups which do not differ."""
    people = "participant_id\tgroup\n"
    header = "\t".join(_REGIONS)
    runs = correlated_series(n_people, _N_VOLUMES, len(_REGIONS), rng)
    for person, series in enumerate(runs):
        folder = root / f"sub-{person}/func"
        folder.mkdir(parents=True)
        path = folder / f"sub-{person}_task-rest_atlas-Sim_timeseries.tsv"
        np.savetxt(path, series, fmt="%.4f", delimiter="\t", header=header, comments="")
        people += f"sub-{person}\t{'patient' if person % 2 else 'control'}\n"
    (root / "participants.tsv").write_text(people)


@contextmanager
def summed_memory() -> Iterator[None]:
    """Print the most memory that this process and all its descendants held at once."""
    sums = []
    done = threading.Event()

    def watch() -> None:
        this = psutil.Process(os.getpid())
        while not done.wait(0.25):
            with suppress(psutil.NoSuchProcess):
                processes = [this, *this.children(recursive=True)]
                sums.append(sum(process.memory_info().rss for process in processes))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    print(f"  all processes together: {max(sums) / 1e9:.2f} GB", flush=True)


def time_levels(title: str, source: Path, output: Path, *options: str) -> None:
    """Time both levels, with the group's report."""
    for level in (_PARTICIPANT, _GROUP):
        with summed_memory():
            time_command(f"{title}, {level[0]}", source, output, *level, *options)


def differing_tables(first: Path, second: Path) -> list[str]:
    """Name the group's tables that are not the same in two output folders."""
    tables = sorted(first.glob("group/*.tsv"))
    return [
        table.name
        for table in tables
        if table.read_bytes() != (second / "group" / table.name).read_bytes()
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        write_study(root / "in", N_PEOPLE, np.random.default_rng(0))
        time_levels(f"{N_PEOPLE:,} people", root / "in", root / "local")
        with LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=folder,
        ) as cluster:
            scheduler = ("--dask-scheduler", cluster.scheduler_address)
            time_levels("the same on Dask", root / "in", root / "dask", *scheduler)
        print(f"tables that differ: {differing_tables(root / 'local', root / 'dask')}")


if __name__ == "__main__":
    main()
