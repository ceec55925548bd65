"""fMRIPrep: the names that its confounds had in versions 1.0 and 1.1, and its displacement."""

import re

import numpy as np

from bids_dcm.arrays import Floats

DISPLACEMENT = "framewise_displacement"
MOTION_PARAMETERS = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
HEAD_RADIUS = 50  # mm

# By spelling in lower case, without joining marks.
_NAMES = {
    "framewisedisplacement": DISPLACEMENT,
    "whitematter": "white_matter",
    "globalsignal": "global_signal",
    "stddvars": "std_dvars",
    "nonstddvars": "dvars",
    **{axis: f"trans_{axis}" for axis in "xyz"},
    **{name.replace("_", ""): name for name in MOTION_PARAMETERS},
}
_NUMBERED = {
    r"([actw])compcor(\d*)": r"\1_comp_cor_\2",
    r"nonsteadystateoutlier(\d*)": r"non_steady_state_outlier\1",
    r"aromaaggrcomp(\d*)": r"aroma_motion_\1",
    r"cosine(\d+)": r"cosine\1",
}


def todays_name(column: str) -> str:
    """Return the name that fMRIPrep gives a confound today; for any other, its lower case."""
    spelling = re.sub(r"[\s_.\-]", "", column.casefold())
    for pattern, name in _NUMBERED.items():
        if match := re.fullmatch(pattern, spelling):
            return match.expand(name)
    return _NAMES.get(spelling, column.casefold())


def todays_names(header: list[str]) -> list[str]:
    """Rename a table's columns, but none to a name that another column has."""
    written = [column.casefold() for column in header]
    kept = set() if {"x", "y", "z"} <= set(written) else {"x"}  # R's heading for row numbers
    return [
        column if column in kept or todays_name(column) in written else todays_name(column)
        for column in written
    ]


def framewise_displacement(motion: Floats) -> Floats:
    """Return the displacement of Power et al. (2012) in mm, which is 0 for the first volume.

    ``motion`` is (volumes, 6): three translations in mm, then three rotations in radians.
    """
    steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
    return steps[:, :3].sum(axis=1) + HEAD_RADIUS * steps[:, 3:].sum(axis=1)
