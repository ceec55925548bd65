import errno
from pathlib import Path

import pytest

from tests.studies import (
    BOTH,
    contents,
    series_study,
)


@pytest.mark.parametrize(
    "pattern",
    ["sub-01*ses-a*pdcm_params.tsv", "sub-01*ses-a*pdcm_params.json", "sub-01*ses-a*status.json"],
)
def test_a_damaged_result_is_neither_pooled_nor_reused(app, pattern):
    series_study(app.source, people=4)
    app.participant(analyses=["pdcm"])
    whole = contents(app.output)
    (path,) = app.files(pattern)
    path.write_bytes(path.read_bytes()[:700])
    assert "sub-01_ses-a_task-rest is left out" in app.group()
    app.participant(analyses=["pdcm"])
    assert whole.items() <= contents(app.output).items()


def test_a_full_disk_leaves_nothing_half_written(app, monkeypatch):
    series_study(app.source, people=2)
    write_bytes = Path.write_bytes
    room = iter(range(25))

    def until_full(path, content):
        if next(room, None) is None:
            write_bytes(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        assert "No space left on device" in app.participant(analyses=BOTH, status=1)
    assert min(map(len, contents(app.output, "*").values())) > 10
    assert "reused" in app.participant(analyses=BOTH)
