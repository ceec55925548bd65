"""The tests that compare with numbers from other software."""

import subprocess
import sys
from pathlib import Path

import pandas as pd

from validation.tools import markdown

_CHECKS = {
    "Mixed model and max-T, against R's nlme and the code of Olsen et al.": "stats/test_mixed.py stats/test_maxt.py",
    "Frailty Cox and its jackknife, against R's coxph and lifelines": "stats/test_cox.py",
    "t tests and cluster tests, against SciPy and MNE": "stats/test_linear.py stats/test_clusters.py",
    "Eigenvectors and states, against the code of Olsen et al.": (
        "states/test_eigenvectors.py states/test_clustering.py"
    ),
    "The simulator, against Havlicek's code (0.15% of each state's range, at a step of 1 ms)": "models/test_simulation.py::test_matches_havliceks_code",
    "Variational Laplace, model reduction and PEB, against SPM": "inference/test_bayes.py",
    "The microcircuit's 14 forward checks, against SPM (1e-6 of the peak)": "models/test_microcircuit.py",
}


def section(data: Path) -> str:
    """Each test file holds its tolerances."""
    rows = {}
    for claim, names in _CHECKS.items():
        paths = [f"tests/{name}" for name in names.split()]
        ended = subprocess.run(
            [sys.executable, "-m", "pytest", "-q", *paths], capture_output=True, text=True
        )
        rows[claim] = {
            "Tests, with their tolerances": ", ".join(f"`{path.split('::')[0]}`" for path in paths),
            "Result": ended.stdout.splitlines()[-1].split(" in ")[0],
        }
    return markdown(pd.DataFrame(rows).T) + "\n\nThe skipped test needs CUDA."
