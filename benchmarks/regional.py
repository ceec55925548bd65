"""Regional fits and the simulator on one core, beside a plain PyTorch loop over time steps."""

import sys
from functools import partial
from pathlib import Path

import pandas as pd
import torch

from benchmarks.timing import cpu_seconds, peak_memory
from bids_dcm import fit_pdcm, fit_spdcm
from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.dcm.simulation import euler_cpu, euler_scan
from bids_dcm.dcm.simulation import state_equations as equations


def plain_loop(c: equations.Constants, drive: torch.Tensor, step: float) -> None:
    """Integrate the simulator's equations one step at a time."""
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


def first_run(study: Path) -> pd.DataFrame:
    """Read the series of a study's first run."""
    return pd.read_csv(min(study.glob("sub-*/**/*timeseries.tsv")), sep="\t")


def time_fits(lsd: pd.DataFrame, hcp: pd.DataFrame) -> None:
    """Time both models, with the default estimator and then with the published one."""
    for fit in (fit_pdcm, fit_spdcm):
        short = cpu_seconds(partial(fit, lsd, tr=2.0), repeats=3) / lsd.shape[1]
        long = cpu_seconds(partial(fit, hcp, tr=0.72), repeats=3) / hcp.shape[1]
        print(
            f"{fit.__name__}: {1e3 * short:.2f} ms a region (LSD), "
            f"{1e3 * long:.2f} ms (HCP, 1,200 volumes)"
        )
    n_regions = lsd.shape[1]
    for fit in (fit_pdcm, fit_spdcm):
        seconds = cpu_seconds(partial(fit, lsd, tr=2.0, estimator="optuna"))
        print(
            f"{fit.__name__}, published settings, {n_regions} regions: "
            f"{seconds / n_regions:.2f} s a region, {peak_memory()}",
            flush=True,
        )


def time_simulators(batch: int = 64) -> None:
    """Time each integrator on 217 volumes of 200 steps of 0.01 s."""
    values = {p.name: torch.full((batch,), float(p.value)) for p in PARAMETERS["pdcm"]}
    constants = equations.constants(values)
    noise = 0.3 * torch.randn(batch, 217, 200)
    for title, integrate, repeats in (
        ("CPU kernel", euler_cpu.integrate, 9),
        ("PyTorch scans", euler_scan.integrate, 1),
        ("plain loop", plain_loop, 1),
    ):
        seconds = cpu_seconds(partial(integrate, constants, noise, 0.01), repeats) / batch
        print(f"one 434 s simulation in a batch of {batch}, {title}: {1e3 * seconds:.3f} ms")


def main(data: Path) -> None:
    time_fits(lsd=first_run(data / "data/lsd"), hcp=first_run(data / "data/hcp_aal2"))
    time_simulators()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
