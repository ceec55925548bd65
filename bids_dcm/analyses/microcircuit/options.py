"""The options of the microcircuit."""

from dataclasses import dataclass
from pathlib import Path

from bids_dcm.options import FILE, Options, option

# Dipole moments and channel gains are in none: their signs and scales differ from run to run.
FAMILIES = ("gains", "extrinsic", "timing", "firing", "input", "observation")


@dataclass(frozen=True, kw_only=True)
class MicrocircuitOptions(Options):
    """All else is in the model file."""

    heading = "Microcircuit"

    model: Path | None = option(None, "the microcircuit's model file", level="participant", **FILE)
    shared_parameters: tuple[str, ...] = option(
        ("gains",),
        "which of the parameters that all bins share to test, FWE-corrected together",
        level="group",
        nargs="+",
        choices=(*FAMILIES, "all"),
    )
