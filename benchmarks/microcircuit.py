"""Fit the two simulations of Medrano et al. (2024), each from the prior mean.

The baseline is SPM in Octave on the same data: about 108 s an iteration, for 19 and 31 iterations.
The last line printed is JSON. Each time includes the static model, for the evidence.
"""

import json
import sys
from pathlib import Path

from simulations.microcircuit import KINDS, recover


def main(data: Path) -> None:
    folder = data / "reference/spm_cmc"
    print(json.dumps({kind: recover(folder, kind) for kind in KINDS}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
