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

N_PEOPLE, N_VOLUMES, TR = 12, 420, 1.0
SLOWED, TRANSIT_FACTOR = "Vis", 2.0
SOURCE, TARGET, COUPLING_SLOPE = "Cont", "Default", 0.04  # Hz for each µg/L
RESTLESS = "sub-12_ses-drug_task-rest"
# Rows are targets, in the order of NETWORKS; in Hz.
_COUPLING = np.array([[0, 0, 0, 0], [0.4, 0, 0, 0], [0, 0.4, 0, 0], [0, 0, -0.3, 0]])


def simulate_study(root: Path, seed: int = 0) -> list[list[str]]:
    """Write the images, confounds and sessions tables; return the arguments of both levels."""
    anatomy = Anatomy.make()
    write_description(root)
    for person in range(1, N_PEOPLE + 1):
        rng, label = np.random.default_rng([seed, person]), f"{person:02d}"
        transit = 2 * np.exp(rng.normal(0, 0.1) + rng.normal(0, 0.05, len(anatomy.names)))
        plasma = {"drug": round(rng.uniform(8, 20), 1), "placebo": 0.0}
        for session, level in plasma.items():
            slowed = np.repeat(
                [name == SLOWED and session == "drug" for name in NETWORKS], PARCELS_A_NETWORK
            )
            coupling = _COUPLING.copy()
            coupling[NETWORKS.index(TARGET), NETWORKS.index(SOURCE)] += COUPLING_SLOPE * level
            bold = resting_bold(coupling, transit * np.where(slowed, TRANSIT_FACTOR, 1), rng)
            jerks = (
                0.7
                if f"sub-{label}_ses-{session}_task-rest" == RESTLESS
                else rng.uniform(0.01, 0.06)
            )
            write_run(
                root, {"sub": label, "ses": session, "task": "rest"}, bold, TR, anatomy, jerks, rng
            )
        rows = [
            "session_id\tplasma",
            *(f"ses-{session}\t{level}" for session, level in plasma.items()),
            "",
        ]
        disk.write_bytes(
            root / f"sub-{label}" / f"sub-{label}_sessions.tsv", "\n".join(rows).encode()
        )
    return [
        ["participant", "--atlases", str(anatomy.save(root.parent / "atlas"))],
        ["group", *"--contrast session drug placebo --covariates plasma --k-range 2 10".split()],
    ]


def resting_bold(coupling: Floats, transit: Floats, rng: np.random.Generator) -> Floats:
    """Simulate (volumes, regions). A network's parcels share a random drive, and have their own."""
    drive = np.repeat(
        rng.normal(0, 0.035, (2 * N_VOLUMES, len(coupling))), PARCELS_A_NETWORK, axis=1
    )
    return simulate_pdcm(
        N_VOLUMES,
        TR,
        parameters={
            "transit_time": transit,
            "state_noise_amplitude": 3e-4,
            "observation_noise_amplitude": 0.01,
        },
        connectivity=np.kron(coupling, np.full((PARCELS_A_NETWORK,) * 2, 1 / PARCELS_A_NETWORK)),
        drive=drive,
        step=0.02,
        seed=int(rng.integers(2**31)),
    ).bold
