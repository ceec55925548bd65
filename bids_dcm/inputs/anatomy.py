"""What an atlas image tells of regions: which touch, and how they overlap Yeo's networks."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import ndimage

from bids_dcm.arrays import Floats, Integers
from bids_dcm.inputs.images import parcel_image
from bids_dcm.inputs.published import Published
from bids_dcm.inputs.regions import describe, groups_of

YEO_NETWORKS = ("Vis", "SomMot", "DorsAttn", "SalVentAttn", "Limbic", "Cont", "Default")


def touching(parcels: Integers) -> Integers:
    """Return the pairs of parcels, (pairs, 2), that share the face of a voxel; -1 is none."""
    pairs = []
    for axis in range(3):
        along = np.moveaxis(parcels, axis, 0)
        border = (along[1:] != along[:-1]) & (along[1:] >= 0) & (along[:-1] >= 0)
        pairs.append(np.column_stack([along[1:][border], along[:-1][border]]))
    return np.unique(np.sort(np.vstack(pairs), axis=1), axis=0)


def network_cliques(regions: pd.DataFrame) -> Integers:
    """Return every pair of regions that share a network and a hemisphere."""
    groups = groups_of(regions.reset_index(drop=True), by_hemisphere=True)
    pairs = [pair for _, rows in groups.groupby(groups) for pair in combinations(rows.index, 2)]
    return np.array(pairs, dtype=int).reshape(-1, 2)


def network_membership(
    regions: pd.DataFrame, image: tuple[Integers, Floats] | None
) -> tuple[pd.DataFrame, str]:
    """Return each region's share in each network, (regions, networks), and where that comes from.

    An atlas without Yeo's networks takes them from Schaefer's, if both images are at hand.
    """
    own, schaefer = pd.get_dummies(regions["network"], dtype=float), Published("Schaefer", 400)
    schaefer = schaefer if schaefer.is_cached() else Published("Schaefer", 100)
    table = schaefer.table()
    is_yeo = len(own.columns) and set(own.columns) <= set(YEO_NETWORKS)
    if is_yeo or image is None or table is None or not schaefer.is_cached():
        return own, "the atlas's own networks or lobes"
    parcels, affine = parcel_image(
        next(iter(schaefer.images().values())), table["index"].to_numpy()
    )
    network = pd.Index(YEO_NETWORKS).get_indexer(describe(list(table["name"]))["network"])
    to_schaefer = np.linalg.solve(affine, image[1])
    there = ndimage.affine_transform(
        np.append(network, -1)[parcels], to_schaefer, output_shape=image[0].shape, order=0, cval=-1
    )
    counts = np.zeros((len(regions) + 1, len(YEO_NETWORKS) + 1))
    np.add.at(counts, (image[0].ravel(), there.ravel()), 1)
    shares = counts[:-1, :-1] / np.maximum(counts[:-1].sum(axis=1, keepdims=True), 1)
    return pd.DataFrame(
        shares, regions.index, YEO_NETWORKS
    ), f"Yeo's seven networks, by overlap with {schaefer.label}"
