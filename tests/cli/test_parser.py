import pytest

from bids_dcm.cli.parser import parse_settings
from bids_dcm.errors import InputError
from tests.studies import (
    BOTH,
    add_images,
    contents,
    write,
)


def test_saved_settings_reproduce_a_run(app, tmp_path):
    _, atlas = add_images(app.source)
    app.participant(
        "--atlases",
        atlas,
        "-p",
        "6P",
        "-f",
        0.9,
        "--input-passband",
        0,
        "inf",
        "--fit-band",
        0.02,
        0.2,
        analyses=BOTH,
    )
    expected = contents(app.output)
    saved = app.output / "logs/settings-participant.json"
    app.output = tmp_path / "again"
    app.run("participant", "--config-file", saved)
    assert contents(app.output) == expected
    assert (
        parse_settings(["a", "b", "group", "--config-file", str(saved), "-f", "0.2"]).fd_thresh
        == 0.2
    )


@pytest.mark.parametrize(
    ("setting", "message"),
    [({"colour": 1}, "no setting 'colour'"), ({"fd_thresh": "much"}, "'much' is not a number")],
)
def test_a_faulty_configuration_is_refused_by_key(tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        parse_settings(
            ["a", "b", "group", "--config-file", str(write(tmp_path / "c.json", setting))]
        )


def test_saved_settings_may_be_typed_loosely(tmp_path):
    typed = {"random-seed": 2.0, "skip_bids_validation": "TRUE", "fd_thresh": "0.3"}
    path = write(tmp_path / "c.json", {"FormatVersion": "1", "Settings": typed})
    settings = parse_settings(["a", "b", "group", "--config-file", str(path)])
    assert (settings.random_seed, settings.skip_bids_validation) == (2, True)
    assert settings.fd_thresh == 0.3


@pytest.mark.parametrize("flag", ["--series-variable", "--covariates-file"])
def test_a_flag_that_took_one_value_may_still_come_before_the_folders(flag):
    settings = parse_settings([flag, "tc", "in", "out", "group"])
    (value,) = settings.series_variable or settings.covariates_file
    assert str(value).endswith("tc") and settings.bids_dir.name == "in"
