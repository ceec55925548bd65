"""Both levels at ten times the volumes or regions."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from benchmarks.timing import time_command


class Size(NamedTuple):
    runs: int
    volumes: int
    regions: int


SIZES = [
    Size(runs=12, volumes=300, regions=90),
    Size(runs=12, volumes=3000, regions=90),
    Size(runs=12, volumes=300, regions=1000),
]
_PARTICIPANT = "participant --analyses pdcm leida --repetition-time 2 --no-reports".split()
_GROUP = "group --k-range 7 7 --replicates 10 --watson-folds 0 --no-reports".split()
_N_SHARED = 5  # signals that all regions share


def correlated_series(
    n_runs: int, n_volumes: int, n_regions: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield runs of autoregressive noise that is correlated over regions, alike in every run."""
    mixing = rng.normal(size=(_N_SHARED, n_regions))
    for _ in range(n_runs):
        shared = rng.normal(size=(n_volumes, _N_SHARED)) @ mixing
        own = 2 * rng.normal(size=(n_volumes, n_regions))
        yield signal.lfilter([1], [1, -0.6], shared + own, axis=0)


def write_study(root: Path, size: Size, rng: np.random.Generator) -> None:
    """Write two sessions a person."""
    header = "\t".join(f"r{region}" for region in range(size.regions))
    for run, series in enumerate(correlated_series(*size, rng)):
        person, session = divmod(run, 2)
        folder = root / f"sub-{person}/ses-{session}/func"
        folder.mkdir(parents=True)
        path = folder / f"sub-{person}_ses-{session}_task-rest_atlas-Sim_timeseries.tsv"
        np.savetxt(path, series, fmt="%.4f", delimiter="\t", header=header, comments="")


def main() -> None:
    rng = np.random.default_rng(0)
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "in"
            output = Path(folder) / "out"
            write_study(source, size, rng)
            title = f"{size.runs} runs x {size.volumes} volumes x {size.regions} regions"
            time_command(f"{title}, participant", source, output, *_PARTICIPANT)
            time_command(f"{title}, group", source, output, *_GROUP)


if __name__ == "__main__":
    main()
