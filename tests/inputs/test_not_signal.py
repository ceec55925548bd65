"""What only counts, labels or fills a table is never fitted."""

import numpy as np
import pandas as pd
import pytest

from bids_dcm.errors import InputError
from tests.inputs.test_own_series import VALUES, read_one
from tests.references import lsd_runs
from tests.studies import REGIONS, write

NAME = "sub-01_task-rest_timeseries"
COUNTERS = {
    "Time (s)": np.round(0.72 * np.arange(60), 2),
    "scan": np.arange(1, 61),
    "vol": np.arange(60),
    "SessionNumber": np.ones(60),
    "block": np.repeat([1, 2, 3], 20),
}


@pytest.mark.parametrize("name", COUNTERS)
@pytest.mark.parametrize("place", [0, len(REGIONS)])
def test_a_column_that_counts_is_no_region(tmp_path, name, place):
    table = pd.DataFrame(VALUES, columns=REGIONS)
    table.insert(place, name, COUNTERS[name])
    write(tmp_path / f"{NAME}.tsv", table)
    series, said = read_one(tmp_path)
    pd.testing.assert_frame_equal(series, table[REGIONS])
    assert name in said or name == "SessionNumber"


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("extension", [".txt", ".npy"])
def test_times_without_a_name_are_dropped_either_way_round(tmp_path, transposed, extension):
    values = np.column_stack([COUNTERS["Time (s)"], VALUES])
    save = np.save if extension == ".npy" else np.savetxt
    save(tmp_path / f"{NAME}{extension}", values.T if transposed else values)
    series, said = read_one(tmp_path)
    np.testing.assert_allclose(series, VALUES)
    assert "counter" in said


@pytest.mark.parametrize("cell", ["-", "---", "a.u.", "%"])
def test_a_row_of_dashes_or_units_is_no_volume(tmp_path, cell):
    header, rest = pd.DataFrame(VALUES, columns=REGIONS).to_csv(index=False).split("\n", 1)
    write(tmp_path / f"{NAME}.csv", "\n".join([header, ",".join([cell] * len(REGIONS)), rest]))
    series, said = read_one(tmp_path)
    np.testing.assert_allclose(series, VALUES)
    assert "line 2" in said


@pytest.mark.parametrize("form", [np.array, np.tril])
@pytest.mark.parametrize("regions_in", [None, "rows"])
def test_a_matrix_of_correlations_is_refused_without_advice_to_read_it(tmp_path, form, regions_in):
    np.savetxt(tmp_path / f"{NAME}.txt", form(np.corrcoef(VALUES)), fmt="%.4f")
    with pytest.raises(InputError, match="no time series") as refusal:
        read_one(tmp_path, regions_in=regions_in)
    assert "--regions-in" not in str(refusal.value)


@pytest.mark.parametrize("filling", ["halfpipe", "mean", "zero"])
def test_volumes_that_were_blanked_are_censored(tmp_path, filling):
    values = 1000 + VALUES
    blanked = [3, 20, 21]
    values[blanked] = {
        "halfpipe": values.mean(axis=0),
        "mean": np.delete(values, blanked, axis=0).mean(axis=0),
        "zero": 0,
    }[filling]
    write(tmp_path / f"{NAME}.tsv", pd.DataFrame(values, columns=REGIONS))
    if filling == "halfpipe":
        setting = {"Setting": {"ConfoundsRemoval": ["trans_x", "motion_outlier[0-9]+"]}}
        write(tmp_path / f"{NAME}.json", setting)
    series, said = read_one(tmp_path)
    assert list(np.flatnonzero(series.isna().all(axis=1))) == blanked and "3 volumes" in said


@pytest.mark.parametrize("separator", ["\t", " "])
def test_aal_is_named_by_its_codes(tmp_path, real_atlases, separator):
    from bids_dcm.inputs.published import Published

    atlas = Published.recognise("AAL116").table()[::-1]
    values = np.random.default_rng(0).normal(size=(40, 116))
    header = separator.join(f"#{code}" for code in atlas["index"])
    np.savetxt(tmp_path / f"{NAME}.1D", values, delimiter=separator, header=header, comments="")
    series, _ = read_one(tmp_path)
    np.testing.assert_allclose(series[list(atlas["name"])], values)


@pytest.mark.parametrize(("atlas", "is_wrong"), [("Schaefer100", False), ("Schaefer100x17", True)])
def test_series_in_another_order_than_their_names_get_a_warning(
    tmp_path, real_atlases, atlas, is_wrong
):
    np.savetxt(tmp_path / f"{NAME}.txt", np.asarray(lsd_runs()[0]))
    _, said = read_one(tmp_path, atlases=(atlas,))
    assert ("another order than their names" in said) == is_wrong


def test_networks_beside_the_names_are_used_and_regions_without_one_are_named(app, tmp_path):
    app.source.mkdir()
    np.savetxt(app.source / f"{NAME}.txt", VALUES)
    table = pd.DataFrame({"name": list("abcdefgh"), "network": [*"XXXYYYY", None]})
    names = write(tmp_path / "names.tsv", table)
    said = app.participant(
        "--region-names", names, "--repetition-time", 2, analyses=["correlation"]
    )
    assert app.sidecar("*correlation_params.tsv")["Nodes"] == {"X": [*"abc"], "Y": [*"defg"]}
    assert "1 region without a network: h" in said
