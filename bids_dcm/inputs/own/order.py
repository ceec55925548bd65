"""A check that series are in the order of their names: parcels that touch are alike."""

from functools import lru_cache

import numpy as np
import pandas as pd

from bids_dcm.arrays import Integers
from bids_dcm.inputs.anatomy import touching
from bids_dcm.inputs.atlases import Atlas
from bids_dcm.inputs.images import LabelImage, parcel_image

_FEWEST_REGIONS = 50
# Of the two halves' correlations. Below it there is no structure to judge by.
_LEAST_AGREEMENT = 0.2
# In SDs of the correlations. In 20 real runs of Schaefer's 100, touching parcels stood out by 0.75
# to 1.2 in the right order, and by 0.2 to 0.4 in that of the other number of networks.
_LEAST_EXCESS = 0.5


def order_warning(series: pd.DataFrame, atlas: Atlas) -> list[str]:
    """Warn if (volumes, regions), named as a published atlas, do not follow its anatomy."""
    if atlas.table is None or not (atlas.published and atlas.images):
        return []
    if len(atlas.table) < _FEWEST_REGIONS or list(series) != list(atlas.table["name"]):
        return []
    values = series.dropna(how="all").to_numpy(float)
    if len(values) < _FEWEST_REGIONS:
        return []
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.corrcoef(values, rowvar=False)
        upper = np.triu_indices(len(correlations), k=1)
        first, second = (
            np.corrcoef(half, rowvar=False)[upper] for half in np.array_split(values, 2)
        )
        has_structure = pd.Series(first).corr(pd.Series(second)) > _LEAST_AGREEMENT
    pairs = _touching(atlas.image_for(None)[0], tuple(atlas.table["index"]))
    near = pd.Series(correlations[pairs[:, 0], pairs[:, 1]]).mean()
    every = pd.Series(correlations[upper])
    if not (has_structure and near - every.mean() < _LEAST_EXCESS * every.std()):
        return []
    return [
        f"Parcels that touch in {atlas.label} are hardly more correlated than others, so the "
        "series may be in another order than their names. Schaefer's orders for 7 and 17 networks "
        "differ. Check --atlases and --region-names."
    ]


@lru_cache(maxsize=2)
def _touching(image: LabelImage, indices: tuple[int, ...]) -> Integers:
    return touching(parcel_image(image, np.array(indices))[0])
