import pandas as pd

from bids_dcm.derivatives.tables import Table, read_table


def test_reading_some_rows_in_parts_equals_choosing_them_from_all(tmp_path, monkeypatch):
    monkeypatch.setattr("bids_dcm.derivatives.tables._ROWS_AT_ONCE", 3)
    frame = pd.DataFrame({"k": [2] * 4 + [3] * 4 + [2], "run": ["01", "=a", "03"] * 3})
    table = Table(frame, "", columns={"k": "States", "run": "A label"})
    path = tmp_path / "table.tsv"
    path.write_bytes(table.tsv())
    for k in (2, 3):
        expected = frame[frame["k"] == k].reset_index(drop=True)
        pd.testing.assert_frame_equal(read_table(path, table.sidecar(), where={"k": k}), expected)
