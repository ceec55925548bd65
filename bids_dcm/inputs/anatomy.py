"""What an atlas image tells of regions: which touch, and how they overlap Yeo's networks."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import ndimage

from bids_dcm.arrays import Floats, Integers
from bids_dcm.inputs.images import parcel_image
from bids_dcm.inputs.published import Schaefer
from bids_dcm.inputs.regions import STRUCTURES, describe, groups_of

YEO_NETWORKS = ("Vis", "SomMot", "DorsAttn", "SalVentAttn", "Limbic", "Cont", "Default")


def touching(parcels: Integers) -> Integers:
    """Return the pairs of parcels, (pairs, 2), that share the face of a voxel; -1 is none."""
    pairs = []
    for axis in range(3):
        along = np.moveaxis(parcels, axis, 0)
        here = along[:-1]
        beside = along[1:]
        border = (here != beside) & (here >= 0) & (beside >= 0)
        pairs.append(np.column_stack([beside[border], here[border]]))
    return np.unique(np.sort(np.vstack(pairs), axis=1), axis=0)


def network_cliques(regions: pd.DataFrame) -> Integers:
    """Return every pair of regions that share a network and a hemisphere."""
    groups = groups_of(regions.reset_index(drop=True), by_hemisphere=True)
    pairs: list[tuple[int, int]] = []
    for _, members in groups.groupby(groups):
        pairs.extend(combinations(members.index, 2))
    return np.array(pairs, dtype=int).reshape(-1, 2)


def network_membership(
    regions: pd.DataFrame, image: tuple[Integers, Floats] | None
) -> tuple[pd.DataFrame, str]:
    """Return each region's share in each network, (regions, networks), and where that comes from.

    An atlas with other networks than Yeo's and Tian's structures takes Yeo's from Schaefer's
    atlas, if both images are at hand.
    """
    own = pd.get_dummies(regions["network"], dtype=float)
    schaefer = Schaefer(400)
    if not schaefer.is_cached():
        schaefer = Schaefer(100)
    table = schaefer.table()
    is_yeo = len(own.columns) > 0 and set(own.columns) <= {*YEO_NETWORKS, *STRUCTURES.values()}
    if is_yeo or image is None or table is None or not schaefer.is_cached():
        return own, "the atlas's own networks or lobes"
    parcels, affine = image
    networks = _yeo_on_grid(schaefer, table, parcels.shape, affine)
    # The last row and column count the voxels marked -1: in no region, and in no network.
    counts = np.zeros((len(regions) + 1, len(YEO_NETWORKS) + 1))
    np.add.at(counts, (parcels.ravel(), networks.ravel()), 1)
    region_sizes = counts[:-1].sum(axis=1, keepdims=True)
    shares = counts[:-1, :-1] / np.maximum(region_sizes, 1)
    origin = f"Yeo's seven networks, by overlap with {schaefer.label}"
    return pd.DataFrame(shares, index=regions.index, columns=YEO_NETWORKS), origin


def _yeo_on_grid(
    schaefer: Schaefer, table: pd.DataFrame, shape: tuple[int, ...], affine: Floats
) -> Integers:
    """Return the place in ``YEO_NETWORKS``, or -1, of each voxel of another atlas's grid."""
    path = next(iter(schaefer.images().values()))
    parcels, schaefer_affine = parcel_image(path, table["index"].to_numpy())
    network_names = describe(list(table["name"]))["network"]
    network_of_parcel = pd.Index(YEO_NETWORKS).get_indexer(network_names)
    networks = np.append(network_of_parcel, -1)[parcels]  # parcel -1 takes the appended value
    to_schaefer = np.linalg.solve(schaefer_affine, affine)
    return ndimage.affine_transform(networks, to_schaefer, output_shape=shape, order=0, cval=-1)
