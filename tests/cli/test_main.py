import subprocess
import sys

from bids_dcm.cli.main import guarded

HEAVY = {"matplotlib", "nibabel", "numba", "numpy", "pandas", "rich", "scipy", "torch"}
HELP = """
import sys
from bids_dcm.cli.main import main
try:
    main(["--help"])
finally:
    print(*sys.modules, file=sys.stderr)
"""


def test_help_imports_nothing_heavy():
    ended = subprocess.run([sys.executable, "-c", HELP], capture_output=True, text=True, check=True)
    imported = set(ended.stderr.split())
    assert "--analyses" in ended.stdout
    assert "bids_dcm.analyses" in imported
    assert not HEAVY & imported


def test_a_closed_pipe_ends_the_command_without_a_message(capsys):
    def write_to_nobody():
        raise BrokenPipeError

    assert guarded(write_to_nobody) == 141
    assert capsys.readouterr().err == ""
