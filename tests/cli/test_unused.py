import pytest

from bids_dcm.cli.parser import parse_settings
from bids_dcm.cli.unused import unused_options
from tests.studies import write


def settings_of(words):
    return parse_settings(["in", "out", *words.split()])


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("group -f 0.5 --nodes all", "--fd-thresh, --nodes (for the participant level only)"),
        ("participant --k-range 2 3 --name a", "--k-range, --name (for the group level only)"),
        ("group --regions-in rows", "--regions-in (for the participant level only)"),
        ("participant --trials 5", "--trials (only with --estimator optuna)"),
        ("participant --windows 4", "--windows (only with --analyses tvdcm)"),
        ("group --analyses pdcm --replicates 5", "--replicates (only with --analyses leida)"),
        ("participant --analyses microcircuit -f 1", "--fd-thresh (for fMRI only)"),
        ("group --reports-only --covariates a", "--covariates (--reports-only computes nothing)"),
        ("group --mem_mb 8000", "--mem-mb (memory is not limited; fewer --nprocs need less)"),
    ],
)
def test_an_option_without_effect_is_named(words, expected):
    assert unused_options(settings_of(words)) == [f"Not used: {expected}."]


@pytest.mark.parametrize(
    "words",
    [
        "participant --estimator optuna --trials 5 --analyses pdcm tvdcm --windows 4 --notrack",
        "participant --reports-only --participant-label 01",
        "group --replicates 5 --atlases A --clustering kmeans --task-id rest",
    ],
)
def test_options_that_act_are_not(words):
    assert unused_options(settings_of(words)) == []


def test_saved_settings_serve_both_levels_without_a_warning(tmp_path):
    saved = write(tmp_path / "saved.json", {"FD-thresh": 0.3, "replicates": 5})
    settings = settings_of(f"group --config-file {saved}")
    assert settings.fd_thresh == 0.3
    assert unused_options(settings) == []


def test_the_usual_spellings_of_bids_apps_are_taken():
    usual = "--skip_bids_validator --mem_mb 8000 --mem-gb 8 --low-mem --notrack --n_cpus 3"
    ours = "--skip-bids-validation --nprocs 3"
    assert settings_of(f"participant {usual}") == settings_of(f"participant {ours}")
