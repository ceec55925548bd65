import pytest

from bids_dcm.analyses.microcircuit.options import FAMILIES
from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.dcm.microcircuit.names import shared_parameters

MODEL = {
    "sources": {"low": [0, 0, 0], "high": [0, 40, 0]},
    "forward": ["low -> high"],
    "backward": ["high -> low"],
    "lateral": ["low <-> high"],
    "inputs": ["low"],
}


@pytest.mark.parametrize("response", ["evoked", "spectral"])
def test_every_parameter_has_its_own_name_and_only_moments_cannot_be_tested(response):
    named = shared_parameters(Circuit.of(MODEL | {"response": response}))
    assert not named.duplicated(["quantity", "place"]).any()
    assert (named.family.isin(FAMILIES) != named.index.str.startswith("L")).all()
    words = named.quantity + ", " + named.place
    assert words["G_1_2"] == "inhibition of stellate cells by interneurons, high"
    assert words["A_0_1_0"] == "forward connection to stellate cells, low to high"
    assert words["A_3_0_1"] == "backward connection to interneurons, high to low"
