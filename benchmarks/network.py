"""Network DCM of an LSD run, on one core. SPM in Octave takes 96-154 s for 7 nodes."""

import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks.timing import peak
from bids_dcm import fit_network

run = pd.read_csv(min(Path(sys.argv[1]).glob("lsd/sub-*/**/*timeseries.tsv")), sep="\t")
networks = run.T.groupby(run.columns.str.split("_").str[2]).mean().T
fit_network(networks, 2.0)
for series in (networks, run.iloc[:, :36], run):
    start = time.process_time()
    fit = fit_network(series, 2.0)
    contraction = fit.table.query("source != target")["contraction"].median()
    print(
        f"{series.shape[1]} nodes: {time.process_time() - start:.2f} s, {peak()}, converged "
        f"{fit.converged}, median contraction {contraction:.2f}",
        flush=True,
    )
