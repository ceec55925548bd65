"""Twelve people on a drug and on placebo, simulated with the nonlinear model.

The drug slows blood through the visual network. In proportion to its plasma level it also turns
the control network's hold on the default network from inhibition to excitation, which brings
the two into phase and makes the fully connected state more frequent.
"""

from pathlib import Path

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.dcm.simulation.simulate import simulate_pdcm
from bids_dcm.demo.anatomy import NETWORKS, PARCELS_A_NETWORK, Anatomy
from bids_dcm.demo.scanner import write_description, write_run
from bids_dcm.files import disk
from bids_dcm.files.names import stem

PLASMA_LEVELS = (4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 14)  # µg/L, for each person on the drug
N_VOLUMES = 420
TR = 1.0  # s
SLOWED = "Vis"  # the network whose transit time the drug multiplies
TRANSIT_FACTOR = 2.0
SOURCE = "Cont"  # of the connection that follows the plasma level
TARGET = "Default"
COUPLING_SLOPE = 0.04  # Hz for each µg/L
NAMED_QUESTION = "plasma"  # the --name of the question with --by
RESTLESS = "sub-12_ses-drug_task-rest"  # the run with too much motion
# Rows are targets, in the order of NETWORKS; in Hz.
_COUPLING = np.array([[0, 0, 0, 0], [0.4, 0, 0, 0], [0, 0.4, 0, 0], [0, 0, -0.3, 0]])


def simulate_study(root: Path, seed: int = 0) -> list[list[str]]:
    """Write the images, confounds and sessions tables; return the arguments of each call."""
    anatomy = Anatomy.make()
    write_description(root)
    for person, level in enumerate(PLASMA_LEVELS, start=1):
        rng = np.random.default_rng([seed, person])
        _write_person(root, f"{person:02d}", level, anatomy, rng)
    atlas = anatomy.save(root.parent / "atlas")
    drug = "group --contrast session drug placebo"
    return [
        ["participant", "--atlases", str(atlas)],
        f"{drug} --by plasma --analyses network correlation --name {NAMED_QUESTION}".split(),
        f"{drug} --covariates plasma --k-range 2 10".split(),
    ]


def _write_person(
    root: Path, label: str, drug_level: float, anatomy: Anatomy, rng: np.random.Generator
) -> None:
    """Write one person's two runs, and the table of their plasma levels."""
    transit = 2 * np.exp(rng.normal(0, 0.1) + rng.normal(0, 0.05, len(anatomy.names)))  # s
    slowed = np.repeat(NETWORKS, PARCELS_A_NETWORK) == SLOWED
    transits = {"drug": np.where(slowed, TRANSIT_FACTOR * transit, transit), "placebo": transit}
    plasma = {"drug": drug_level, "placebo": 0}
    table = "session_id\tplasma\n"
    for session, level in plasma.items():
        coupling = _COUPLING.copy()
        coupling[NETWORKS.index(TARGET), NETWORKS.index(SOURCE)] += COUPLING_SLOPE * level
        bold = resting_bold(coupling, transits[session], rng)
        scan = {"sub": label, "ses": session, "task": "rest"}
        jerks = 0.7 if stem(scan) == RESTLESS else rng.uniform(0.01, 0.06)
        write_run(root, scan, bold, TR, anatomy, jerks, rng)
        table += f"ses-{session}\t{level}\n"
    disk.write_bytes(root / f"sub-{label}" / f"sub-{label}_sessions.tsv", table.encode())


def resting_bold(coupling: Floats, transit: Floats, rng: np.random.Generator) -> Floats:
    """Simulate (volumes, regions). A network's parcels share a random drive, and have their own.

    ``coupling`` is (target networks, source networks) in Hz, and ``transit`` (regions,) in s.
    """
    network_drive = rng.normal(0, 0.035, (2 * N_VOLUMES, len(coupling)))
    drive = np.repeat(network_drive, PARCELS_A_NETWORK, axis=1)
    # Each parcel of a target hears the mean of the source's parcels.
    averaging = np.full((PARCELS_A_NETWORK, PARCELS_A_NETWORK), 1 / PARCELS_A_NETWORK)
    return simulate_pdcm(
        N_VOLUMES,
        TR,
        parameters={
            "transit_time": transit,
            "state_noise_amplitude": 3e-4,
            "observation_noise_amplitude": 0.01,
        },
        connectivity=np.kron(coupling, averaging),
        drive=drive,
        step=0.02,
        seed=int(rng.integers(2**31)),
    ).bold
