"""The tests that compare with numbers from other software."""

import subprocess
import sys
from pathlib import Path

import pandas as pd

from validation.tools import markdown

_CHECKS = {
    "Mixed model: R's nlme": "stats/test_mixed.py",
    "Max-T: the code of Olsen et al., and R": "stats/test_maxt.py",
    "Frailty Cox and its jackknife: R's coxph, and lifelines": "stats/test_cox.py",
    "t tests: SciPy and statsmodels": "stats/test_linear.py",
    "Cluster tests: MNE": "stats/test_clusters.py",
    "Eigenvectors: the code of Olsen et al.": "states/test_eigenvectors.py",
    "Clustering: the same": "states/test_clustering.py",
    "Simulator: Havlicek's code, to 0.15% of each range": "models/test_simulation.py",
    "Variational Laplace, model reduction and PEB: SPM": "inference/test_bayes.py",
    "Microcircuit: SPM's 14 forward checks, to 1e-6": "models/test_microcircuit.py",
}


def section(data: Path) -> str:
    """Each test file holds its tolerances."""
    rows = {}
    for claim, name in _CHECKS.items():
        ended = subprocess.run(
            [sys.executable, "-m", "pytest", "-q", f"tests/{name}"], capture_output=True, text=True
        )
        rows[claim] = [f"`tests/{name}`", ended.stdout.splitlines()[-1].split(" in ")[0]]
    table = markdown(pd.DataFrame(rows, ["Tests, with their tolerances", "Result"]).T)
    return f"{table}\n\nThe skipped tests need CUDA."
