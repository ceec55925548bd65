"""Network DCM of an LSD run, on one core. SPM in Octave takes 96-154 s for 7 nodes."""

import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks.timing import peak_memory
from bids_dcm import fit_network

_TR = 2.0  # s


def main(data: Path) -> None:
    run = pd.read_csv(min(data.glob("data/lsd/sub-*/**/*timeseries.tsv")), sep="\t")
    network_of = run.columns.str.split("_").str[2]  # as in 7Networks_LH_Vis_1
    networks = run.T.groupby(network_of).mean().T
    fit_network(networks, _TR)  # so that no time below includes loading code
    for series in (networks, run.iloc[:, :36], run):
        start = time.process_time()
        fit = fit_network(series, _TR)
        contraction = fit.table.query("source != target")["contraction"].median()
        print(
            f"{series.shape[1]} nodes: {time.process_time() - start:.2f} s, {peak_memory()}, "
            f"converged {fit.converged}, median contraction {contraction:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
