"""Fit the two simulations of Medrano et al. (2024), and the two grand means of a real EEG study.

The simulations' baseline is SPM in Octave on the same data: about 108 s an iteration, for 19 and 31
iterations. The last line printed is JSON. Each time includes the static model, for the evidence.
"""

import json
import sys
import time
import tomllib
from pathlib import Path

import mne

from bids_dcm import fit_microcircuit
from simulations.microcircuit import KINDS, recover


def grand_mean(folder: Path, session: str) -> dict[str, float]:
    """Fit five sources to one session's mean over people."""
    model = tomllib.loads((folder / "five_sources.toml").read_text())
    (path,) = folder.glob(f"grand_mean/*/ses-{session}/eeg/*_ave.fif")
    averages = mne.read_evokeds(path, verbose=False)
    start = time.process_time()
    fit = fit_microcircuit(averages, model)
    return {
        "cpu_seconds": round(time.process_time() - start, 1),
        "converged": fit.converged,
        "explained_variance": round(fit.explained_variance, 3),
        "log_bayes_factor": round(fit.connections.evidence["log_bayes_factor"].iloc[-1]),
    }


def main(data: Path) -> None:
    simulations = data / "reference/spm_cmc"
    recover(simulations, "evoked")  # so that no time below includes compiling
    results = {kind: recover(simulations, kind) for kind in KINDS}
    for session in ("placebo", "ketamine"):
        results[session] = grand_mean(data / "data/ketamine_eeg", session)
    print(json.dumps(results))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
