"""Regional fits and the simulator on one core, beside a plain PyTorch loop over time steps."""

import sys
from functools import partial
from pathlib import Path

import pandas as pd
import torch

from benchmarks.timing import cpu_seconds, peak
from bids_dcm import fit_pdcm, fit_spdcm
from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.dcm.simulation import euler_cpu, euler_scan
from bids_dcm.dcm.simulation import state_equations as equations


def plain_loop(c: equations.Constants, drive: torch.Tensor, step: float) -> None:
    """The same equations, one step at a time."""
    state = torch.zeros(6, len(drive))
    for now in drive.flatten(1).T:
        excitatory, inhibitory, signal, flow, volume, deoxy = state
        leaving = equations.outflow(c, flow, equations.passive_outflow(c, volume))
        rates = (
            *equations.neuronal_rates(c, excitatory, inhibitory, now),
            equations.signal_rate(c, signal, excitatory),
            equations.flow_rate(c, flow, signal),
            equations.volume_rate(c, flow, leaving),
            c.transit_rate * equations.deoxy_balance(c, deoxy, flow, volume, leaving),
        )
        state = state + step * torch.stack(rates)


data = Path(sys.argv[1])
lsd, hcp = (
    pd.read_csv(min(data.glob(f"{name}/sub-*/**/*timeseries.tsv")), sep="\t")
    for name in ("lsd", "hcp_aal2")
)
for fit in (fit_pdcm, fit_spdcm):
    times = [
        1e3 * cpu_seconds(partial(fit, run, tr), 3) / run.shape[1]
        for run, tr in ((lsd, 2.0), (hcp, 0.72))
    ]
    print(
        f"{fit.__name__}: {times[0]:.2f} ms a region (LSD), {times[1]:.2f} ms (HCP, 1,200 volumes)"
    )
for fit in (fit_pdcm, fit_spdcm):
    seconds = cpu_seconds(partial(fit, lsd, 2.0, estimator="optuna"))
    print(
        f"{fit.__name__}, published settings, 100 regions: {seconds / 100:.2f} s a region, "
        f"{peak()}",
        flush=True,
    )

constants = equations.constants(
    {p.name: torch.full((64,), float(p.value)) for p in PARAMETERS["pdcm"]}
)
noise = 0.3 * torch.randn(64, 217, 200)
for title, path, repeats in (
    ("CPU kernel", euler_cpu.integrate, 9),
    ("PyTorch scans", euler_scan.integrate, 1),
    ("plain loop", plain_loop, 1),
):
    print(
        f"one 434 s simulation in a batch of 64, {title}: "
        f"{1e3 * cpu_seconds(partial(path, constants, noise, 0.01), repeats) / 64:.3f} ms"
    )
