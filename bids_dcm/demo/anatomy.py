"""A small atlas, cut from the grey-matter template that comes with nilearn."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn import datasets
from scipy import spatial

from bids_dcm.arrays import Floats, Integers

SPACE = "MNI152NLin2009cAsym"
# Centres of the right hemisphere's parcels, in mm. The networks are only roughly the real ones.
_CENTRES = {
    "Vis": [(12, -88, 4), (36, -82, 2), (18, -80, 32), (26, -58, -10)],
    "SomMot": [(40, -20, 54), (14, -28, 64), (56, -10, 28), (52, -22, 6)],
    "Cont": [(42, 28, 28), (36, 50, 2), (30, 8, 56), (42, -50, 48)],
    "Default": [(8, 50, 14), (8, -52, 32), (52, -58, 20), (50, -4, -24)],
}
NETWORKS = tuple(_CENTRES)
PARCELS_A_NETWORK = 8


@dataclass(frozen=True)
class Anatomy:
    """``labels`` counts from 1, in the order of ``names``; 0 is outside grey matter."""

    labels: Integers
    affine: Floats
    names: list[str]

    @classmethod
    def make(cls, voxel_size: int = 6) -> "Anatomy":
        """Give each grey voxel above the cerebellum to the nearest centre."""
        step = slice(None, None, voxel_size)  # the template's voxels are 1 mm
        template = datasets.load_mni152_gm_template().slicer[step, step, step]
        grey = template.get_fdata() > 0.25
        places = nib.affines.apply_affine(template.affine, np.argwhere(grey))
        centres = {
            f"{side}_{network}_{number}": (sign * x, y, z)
            for network, points in _CENTRES.items()
            for side, sign in (("LH", -1), ("RH", 1))
            for number, (x, y, z) in enumerate(points, 1)
        }
        _, nearest = spatial.KDTree(list(centres.values())).query(places)
        cerebellum = (places[:, 2] < -20) & (places[:, 1] < -30)
        labels = np.zeros(grey.shape, dtype=np.int16)
        labels[grey] = np.where(cerebellum, 0, nearest + 1)
        return cls(labels, template.affine, list(centres))

    def save(self, folder: Path) -> Path:
        """Write the label image and its table; return the image's path."""
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"space-{SPACE}_atlas-Demo_dseg.nii.gz"
        nib.Nifti1Image(self.labels, self.affine).to_filename(path)
        table = pd.DataFrame({"index": range(1, len(self.names) + 1), "name": self.names})
        table.to_csv(folder / "atlas-Demo_dseg.tsv", sep="\t", index=False)
        return path
