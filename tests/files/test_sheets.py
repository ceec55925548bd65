import csv
import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_dcm.derivatives.tables import Table, read_table
from bids_dcm.errors import InputError
from bids_dcm.inputs.covariates import Covariates
from bids_dcm.inputs.own.formats import read_regions
from bids_dcm.inputs.sources import Layout
from tests.references import shared, table
from tests.studies import red_series, write

SCANS = {
    f"{p}{s}": {"sub": p, "ses": s, "task": "rest"} for p in ("01", "02") for s in ("pre", "post")
}
CLEAN = """participant_id session_id dose
sub-01 ses-pre 0.5
sub-01 ses-post 12.25
sub-02 ses-pre n/a
sub-02 ses-post -3
""".replace(" ", "\t")


def workbook(text):
    content = io.BytesIO()
    pd.read_csv(io.StringIO(text), sep="\t").to_excel(content, index=False, startrow=2, startcol=1)
    return content.getvalue()


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "commas and spaces": lambda text: text.replace("\t", " , "),
    "decimal comma": lambda text: text.replace("\t", ";").replace(".", ","),
    "quoted decimal comma": lambda text: (
        '"' + text.replace(".", ",").replace("\t", '","').replace("\n", '"\n"')[:-1]
    ),
    "declared separator": lambda text: "sep=|\n" + text.replace("\t", "|"),
    "title": lambda text: "Étude 7, exported\n\n".encode("cp1252") + text.encode(),
    "blank lines and cells": lambda text: text.replace("\n", "\t\t\n\n") + "\t\t\t\n",
    "typographic": lambda text: text.replace("\t-", "\t−").replace("\t", "\u00a0\t"),
    "xlsx": workbook,
}


def saved(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_series(path, notes):
    """Read a file as the participant level does."""
    return read_regions(SimpleNamespace(path=path, layout=Layout()), None, notes).series


def dose(tmp_path, content, scans=SCANS):
    """Return each run's dose, with 99 for a missing one, and the notes of the reading."""
    tables = Covariates([], saved(tmp_path, content), scans)
    variable = tables.variable("dose")
    if variable.problem:
        raise InputError(variable.problem)
    return variable.numbers.fillna(99).tolist(), tables.notes


@pytest.mark.parametrize("form", SAVED)
def test_tables_survive_spreadsheets(tmp_path, form):
    assert dose(tmp_path, SAVED[form](CLEAN))[0] == [0.5, 12.25, 99, -3]
    series = red_series(0, 12)
    series.loc[4] = np.nan
    text = series.to_csv(sep="\t", index=False, na_rep="n/a")
    if form != "xlsx":
        pd.testing.assert_frame_equal(read_series(saved(tmp_path, SAVED[form](text)), []), series)


@pytest.mark.parametrize(
    "typed",
    [
        str.upper,
        lambda text: text.replace("participant_id", "who"),
        lambda text: text.replace("sub-0", "").replace("ses-", ""),
        lambda text: text.replace("sub-01", "1.0").replace("participant_id", "Subject ID"),
        lambda text: text + "sub-01\tses-pre\t0.5\n",
    ],
)
def test_identifiers_as_people_type_them(tmp_path, typed):
    values, notes = dose(tmp_path, typed(CLEAN))
    assert values == [0.5, 12.25, 99, -3]
    assert not [note for note in notes if "who" not in note]


def test_a_table_without_any_column_of_people_is_refused(tmp_path):
    with pytest.raises(InputError, match="no participant_id column"):
        dose(tmp_path, "who,dose\nme,5\nyou,6\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12.25", "1,250", "line 3, column 'dose': '1,250' may have three decimals"),
        ("12.25", "<0.1", "'<0.1' is not a number"),
        ("12.25", "1_2", "'1_2' is not a number"),
        ("12.25", "inf", "infinite"),
        ("12.25", "12\t25", "line 3 has 4 cells"),
        ("12.25", '"12', "quotation mark"),
        ("ses-post\t12", "ses-pre\t12", "lines 2 and 3 both describe 01pre"),
        ("session_id", "Dose ", "both describe"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        dose(tmp_path, CLEAN.replace(old, new))


def test_an_identifier_that_fits_two_people_is_refused(tmp_path):
    with pytest.raises(InputError, match="could be 001, 01"):
        dose(tmp_path, "id,dose\n1,5\n", {"a": {"sub": "01"}, "b": {"sub": "001"}})


def test_rows_that_match_no_run_are_reported(tmp_path):
    _, notes = dose(tmp_path, CLEAN + "sub-03\tses-pre\t1\n\tses-post\t2\n")
    assert "2 rows matched no analysed run, at line 6 (sub-03 ses-pre), 7" in notes[0]


def test_a_table_that_matches_no_run_is_refused_with_both_kinds_of_identifier(tmp_path):
    with pytest.raises(InputError, match="rows are for P01, P02, and the runs are sub-01"):
        dose(tmp_path, "id,dose\nP01,5\nP02,6\n", {"sub-01": {"sub": "01"}})


def test_scans_tables_describe_runs(tmp_path):
    rows = (
        "filename\tdose\nanat/sub-01_T1w.nii.gz\t9\nfunc/sub-01_ses-pre_task-rest_bold.nii.gz\t4\n"
    )
    write(tmp_path / "sub-01/ses-pre/sub-01_ses-pre_scans.tsv", rows)
    tables = Covariates([tmp_path], None, SCANS)
    assert tables.variable("dose").numbers.dropna().to_dict() == {"01pre": 4}
    assert not tables.notes


def test_real_untidy_tables():
    root = shared("data/covariate_tables")
    scans = {f"{p}{s}": {"sub": f"{p:02d}", "ses": s} for p in range(1, 23) for s in "12"}
    expected = pd.concat([table(path) for path in sorted(root.glob("sub-*/*.tsv"))]).select_dtypes(
        "number"
    )
    tables = Covariates([root], None, scans)
    for name in expected:
        np.testing.assert_allclose(tables.variable(name.strip()).numbers, expected[name])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: ["a\t" * 7 + "a", *lines[1:]], "more than one region named"),
        (lambda lines: [*lines[:5], "\t" * 7, *lines[5:]], "line 6 is an empty row"),
        (lambda lines: [*lines[:-1], lines[-1][:20]], "cut short"),
        (lambda lines: [*lines, "Mean" + "\t0" * 7], "'Mean' is not a number"),
    ],
)
def test_series_that_could_be_misread_are_refused(tmp_path, change, message):
    lines = red_series(0, 12).to_csv(sep="\t", index=False).splitlines()
    with pytest.raises(InputError, match=message):
        read_series(saved(tmp_path, "\n".join(change(lines))), [])


@pytest.mark.parametrize("label", ["", "time", False])
def test_a_row_counter_is_not_a_region(tmp_path, label):
    series = red_series(0, 12)
    text = series.set_axis(range(1, 13)).to_csv(sep="\t", index_label=label)
    pd.testing.assert_frame_equal(read_series(saved(tmp_path, text), []), series)


@given(st.binary(max_size=60) | st.text("ab1,;\t\n\"'. -", max_size=40).map(str.encode))
def test_no_content_gives_a_traceback(tmp_path_factory, content):
    path = saved(tmp_path_factory.getbasetemp(), content)
    try:
        assert read_series(path, []).to_numpy().dtype == float
    except InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize("dtype", [object, "string"])  # pandas 3 has a type for text by default
@given(st.lists(st.text("=+-@'\"01aN", min_size=1, max_size=4), min_size=1, max_size=5))
def test_our_tables_give_text_back_unchanged(tmp_path_factory, dtype, names):
    written = Table(pd.DataFrame({"region": pd.Series(names, dtype=dtype), "p": 0.5}), "")
    path = saved(tmp_path_factory.getbasetemp(), written.tsv())
    assert read_table(path, written.sidecar()).region.tolist() == names
    rows = csv.reader(path.read_text().splitlines(), delimiter="\t")
    assert not any(row[0][0] in "=+-@" for row in rows)


def test_a_column_of_remarks_is_passed_over_aloud(tmp_path):
    series = red_series(0, 12)
    notes = []
    path = write(tmp_path / "series.tsv", series.assign(Remarks=["checked"] + [None] * 11))
    pd.testing.assert_frame_equal(read_series(path, notes), series)
    assert "passed over Remarks" in notes[0]
