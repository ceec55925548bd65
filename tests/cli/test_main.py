import subprocess
import sys


def test_help_imports_nothing_heavy():
    code = "import sys, bids_dcm.cli.main; print({'numpy', 'torch', 'rich'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "set()\n"
    )
