import os
import socket

import numpy as np
import pytest
import torch
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.references import shared
from tests.studies import BOTH, PEOPLE, App, series_study, write

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    torch.set_num_threads(1)
    with threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path_factory):
    """Start with no atlas, and stop a test before it looks up any host but this one."""
    for variable in ("NILEARN_DATA", "TEMPLATEFLOW_HOME"):
        monkeypatch.setenv(variable, str(tmp_path_factory.getbasetemp() / "no_atlases"))
    look_up = socket.getaddrinfo

    def local_only(host, *arguments, **options):
        if host not in (None, "", "localhost", "127.0.0.1"):
            pytest.fail(f"a test tried to reach {host}")
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", local_only)


@pytest.fixture
def real_atlases(monkeypatch):
    folders = [shared("data/nilearn_data"), shared("data/tian_subcortex").parent]
    monkeypatch.setenv("NILEARN_DATA", os.pathsep.join(map(str, folders)))


@pytest.fixture
def app(tmp_path, capsys):
    return App(tmp_path / "in", tmp_path / "out", capsys)


@pytest.fixture
def study(app):
    """Six people in two sessions, with the participant level done."""
    series_study(app.source)
    write(app.source / "participants.tsv", PEOPLE)
    app.participant(analyses=BOTH)
    return app
