import numpy as np
import pytest

from bids_dcm.inputs.atlases import load_atlas
from bids_dcm.inputs.images import parcel_image
from bids_dcm.report.drawing.brain import Brain


@pytest.mark.parametrize("name", ["Schaefer100", "AAL90"])
def test_every_region_is_visible_on_its_own_side(real_atlases, name):
    atlas = load_atlas(name, download=False)
    regions = Brain.of(
        *parcel_image(atlas.image_for(None)[0], atlas.table["index"].to_numpy())
    ).regions
    assert set(range(len(atlas.table))) <= set(regions.ravel())
    left = regions[:, :220]
    assert atlas.table.name[np.unique(left[left >= 0])].str.contains("LH_|_L$").all()
