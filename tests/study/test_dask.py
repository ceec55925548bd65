import os
import threading
import time

import pytest
from distributed import LocalCluster

from tests.studies import series_study

# Dask leaves sockets and threads for the collector when a worker is killed.
pytestmark = pytest.mark.filterwarnings("ignore")


def test_a_cluster_gives_the_same_tables_even_if_a_worker_is_killed(app, tmp_path):
    def tables(*options):
        app.participant(*options, analyses=())
        app.group(*options)
        return {path.name: path.read_bytes() for path in app.files("*.tsv")}

    def kill_a_worker_midway():
        while len(app.files("*pdcm_params.tsv")) < 3:
            time.sleep(0.02)
        os.kill(victim, 9)

    series_study(app.source)
    expected, app.output = tables(), tmp_path / "dask"
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path,
    ) as cluster:
        victim = cluster.workers[0].pid
        threading.Thread(target=kill_a_worker_midway, daemon=True).start()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("torch.cuda.is_available", lambda: pytest.fail("the client chose"))
            assert tables("--dask-scheduler", cluster.scheduler_address) == expected
        assert cluster.workers[0].pid != victim
        address = cluster.scheduler_address
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bids_dcm.study.dask_cluster._TIMEOUT", 0.2)
        assert "cannot be reached" in app.group("--dask-scheduler", address, status=2)
