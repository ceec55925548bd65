"""The tests that compare with numbers from other software."""

import subprocess
import sys
from pathlib import Path

import pandas as pd

from validation.page import markdown, paragraphs

CHECKS = {
    "Mixed model: R's nlme": "stats/test_mixed.py",
    "The published max-T: the code of Olsen et al., and R": "stats/test_maxt.py",
    "Frailty Cox and its jackknife: R's coxph, and lifelines": "stats/test_cox.py",
    "t tests: SciPy and statsmodels": "stats/test_linear.py",
    "ICC: statsmodels' analysis of variance": "stats/test_reliability.py",
    "Coupling: an independent implementation": "dcm/coupling/test_fit.py",
    "Cluster tests: MNE": "stats/test_clusters.py",
    "Eigenvectors: the code of Olsen et al.": "states/test_eigenvectors.py",
    "Clustering: the same": "states/test_clustering.py",
    "Simulator: Havlicek's code, to 0.15% of each range": "dcm/simulation/test_simulate.py",
    "Variational Laplace, model reduction and PEB: SPM": "inference/test_bayes.py",
    "Microcircuit: SPM's 14 forward checks, to 1e-6": "dcm/microcircuit/test_equations.py",
}


def section(data: Path) -> str:
    """Run each file of tests, and tabulate how it ended."""
    rows = {}
    for claim, name in CHECKS.items():
        command = [sys.executable, "-m", "pytest", "-q", f"tests/{name}"]
        printed = subprocess.run(command, capture_output=True, text=True).stdout
        last_line = printed.splitlines()[-1]  # as in "9 passed in 1.2s"
        result, _, _ = last_line.partition(" in ")
        rows[claim] = {"Tests, with their tolerances": f"`tests/{name}`", "Result": result}
    return paragraphs(markdown(pd.DataFrame(rows).T), "The skipped tests need CUDA.")
