import importlib
import os
import subprocess
import sys
import tempfile

import pytest

SOURCES = {
    "__init__": "",
    "constants": "OFFSET = 1",
    "unrelated": "OFFSET = 1",
    "equations": """
from bids_dcm.compiled import inlined
from .constants import OFFSET

@inlined
def rate(x):
    return 2 * x + OFFSET
""",
    "kernel": """
from bids_dcm.compiled import compiled
from toy_model import equations

@compiled
def step(x):
    return equations.rate(x)
""",
}


def forget_toy_model():
    for name in list(sys.modules):
        if name.startswith("toy_model"):
            del sys.modules[name]


def freshly_imported_step():
    forget_toy_model()
    return importlib.import_module("toy_model.kernel").step


@pytest.fixture
def toy_model(tmp_path, monkeypatch):
    """A package whose kernel inlines an equation, which reads a constant from a third file."""
    folder = tmp_path / "toy_model"
    folder.mkdir()
    for name, source in SOURCES.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    # Python's own cache misses an edit that keeps the size and falls in the same second.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield folder
    forget_toy_model()


@pytest.mark.parametrize(
    ("edited", "old", "new", "expected"), [("equations", "2", "3", 31), ("constants", "1", "5", 25)]
)
def test_an_edit_to_inlined_code_is_compiled(toy_model, edited, old, new, expected):
    assert freshly_imported_step()(10) == 21
    (toy_model / f"{edited}.py").write_text(SOURCES[edited].replace(old, new))
    assert freshly_imported_step()(10) == expected


def test_an_edit_elsewhere_keeps_the_cache(toy_model):
    freshly_imported_step()(10)
    (toy_model / "unrelated.py").write_text("OFFSET = 5")
    step = freshly_imported_step()
    assert step(10) == 21
    assert step.stats.cache_hits
    assert not step.stats.cache_misses


def test_shipped_code_outlives_new_dates_and_serves_only_its_own_processor(toy_model, tmp_path):
    def was_compiled(**environment):
        code = "from toy_model.kernel import step; print(step(10), len(step.stats.cache_misses))"
        environment |= {"BIDS_DCM_COMPILED": str(shipped), "PYTHONPATH": str(tmp_path)}
        environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=tmp_path)
        said = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
        result, misses = map(int, said.split())
        assert result == 21
        return bool(misses)

    shipped = tmp_path / "shipped"
    shipped.mkdir()
    assert was_compiled()
    os.utime(toy_model / "kernel.py", (0, 0))
    assert not was_compiled()
    assert was_compiled(NUMBA_CPU_NAME="generic")
