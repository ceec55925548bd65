import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from pytest import approx

from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.dcm.microcircuit.differences import names_a_difference
from bids_dcm.dcm.microcircuit.sensors import from_mne, without_unwanted
from bids_dcm.errors import InputError

LFP = {"sources": {"S1": "lfp"}, "inputs": ["S1"]}
DIPOLES = {"sources": {"left": [-42, -22, 7], "right": [46, -14, 8]}, "inputs": ["left"]}


def averages(rng, *names):
    info = mne.create_info(["lfp"], 200.0, "seeg")
    return [mne.EvokedArray(rng.normal(size=(1, 40)), info, comment=name) for name in names]


@pytest.mark.parametrize("weights", [[1, -1], [-1, 1], [0.5, -0.5], [1, -0.5, -0.5], [1, 1, -2]])
@pytest.mark.parametrize(
    "names",
    [
        ["deviant", "standard", "novel"],
        ["tone - loud", "tone - soft", "tone"],
        ["0.50 × a/left + 0.50 × a/right", "0.40 × v/left + 0.60 × v/right", "no-go (1)"],
    ],
)
def test_mnes_differences_are_left_out(rng, names, weights):
    real = averages(rng, *names)
    wave = mne.combine_evoked(real[: len(weights)], weights)
    notes = []
    kept = without_unwanted([wave, *real], Circuit.of(LFP), notes)
    assert [average.comment for average in kept] == names
    assert notes[-1] == f"Difference waves are left out: {wave.comment!r}."


@pytest.mark.parametrize(
    "name",
    [
        "a-b",
        "a - loud",
        "-1",
        "-a",
        "a + b",
        "0.500 × a + 0.500 × b",
        "0.50 × a - x + 0.50 × a - y",
    ],
)
def test_other_names_are_no_differences(name):
    assert not names_a_difference(name, ["a", "b", name])


def test_a_renamed_difference_is_left_out_unless_it_is_a_bin(rng):
    real = averages(rng, "deviant", "standard")
    wave = mne.combine_evoked(real, [1, -1])
    wave.comment = "MMN"
    assert len(from_mne([*real, wave], Circuit.of(LFP)).values) == 2
    asked = Circuit.of(LFP | {"bins": {"names": ["MMN"]}})
    assert from_mne([*real, wave], asked).values[0] == approx(wave.data.T)
    with pytest.raises(InputError, match="only difference waves"):
        from_mne(averages(rng, "0.500 × a - 0.500 × b"), Circuit.of(LFP))


def ctf_average(rng):
    """Return twelve axial gradiometers, compensated to grade 3 by three references."""
    sensors = [f"M{n}" for n in range(12)]
    references = ["R0", "R1", "R2"]
    info = mne.create_info(sensors + references, 200.0, ["mag"] * 12 + ["ref_meg"] * 3)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for channel in info["chs"]:
        is_reference = channel["ch_name"] in references
        outward = np.append(rng.normal(size=2), 1)
        outward /= np.linalg.norm(outward)
        across = np.linalg.svd(outward[None])[2][1:]
        place = (0.2 if is_reference else 0.12) * outward + [0, 0, 0.04]
        channel["loc"] = np.concatenate([place, *across, outward])
        compensated = FIFF.FIFFV_COIL_CTF_GRAD + (3 << 16)
        channel["coil_type"] = FIFF.FIFFV_COIL_CTF_REF_MAG if is_reference else compensated
    weights = rng.normal(size=(12, 3))
    matrix = {"nrow": 12, "ncol": 3, "row_names": sensors, "col_names": references, "data": weights}
    calibration = {"rowcals": np.ones(12), "colcals": np.ones(3), "save_calibrated": False}
    with info._unlock():
        info["comps"] = [{"ctfkind": 0x47334252, "kind": 3, "data": matrix, **calibration}]
    info["bads"] = ["M4"]
    return mne.EvokedArray(rng.normal(size=(15, 40)), info)


def mnes_lead_field(info):
    places = np.array(list(DIPOLES["sources"].values())) / 1000
    to_head = mne.transforms.invert_transform(
        mne.transforms._get_trans("fsaverage", "head", "mri")[0]
    )
    places = mne.transforms.apply_trans(to_head, places)
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": np.eye(3)[:2]})
    forward = mne.make_forward_solution(info, None, space, mne.make_sphere_model())
    return np.delete(forward["sol"]["data"], 4, axis=0).reshape(11, 2, 3)


def test_a_ctf_lead_field_is_mnes_compensated_one(rng):
    with mne.use_log_level("error"):
        average = ctf_average(rng)
        expected = mnes_lead_field(average.info)
        raw = mne.io.RawArray(average.data, average.info.copy())
        plain = mnes_lead_field(raw.apply_gradient_compensation(0).info)
        stripped = average.copy().pick("mag")
    size = abs(expected).max()
    assert abs(plain - expected).max() > 0.1 * size
    assert from_mne(average, Circuit.of(DIPOLES)).lead_field == approx(expected, abs=1e-9 * size)
    with pytest.raises(InputError, match="reference channels"):
        from_mne(stripped, Circuit.of(DIPOLES))


def test_channels_without_a_position_are_named():
    average = mne.EvokedArray(np.ones((2, 40)), mne.create_info(["x", "y"], 200.0, "eeg"))
    with pytest.raises(InputError, match="x, y have no position"):
        from_mne(average, Circuit.of(DIPOLES))


def test_bins_are_matched_by_mnes_tags(rng):
    waves = averages(rng, "0.51 × missed/left + 0.49 × missed/right", "felt/left", "felt/right")
    waves[1].nave = 3
    circuit = Circuit.of(LFP | {"bins": {"names": ["felt", "missed"], "basis": "conditions"}})
    felt = mne.combine_evoked(waves[1:], "nave")
    values = from_mne(waves, circuit).values[..., 0]
    assert values == approx(np.vstack([felt.data, waves[0].data]))
