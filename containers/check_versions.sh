#!/usr/bin/env bash
# Run the tests in a new environment, with the lowest or the highest versions that pyproject.toml
# allows. Further arguments go to pytest.
set -euo pipefail
resolution=${1:?usage: check_versions.sh lowest-direct|highest [PYTEST_ARGUMENT...]}
shift
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"${PYTHON:-python3}" -m venv "$scratch/environment"
export VIRTUAL_ENV=$scratch/environment PATH=$scratch/environment/bin:$PATH
pip install --quiet --disable-pip-version-check uv
uv pip install --quiet --resolution "$resolution" -r pyproject.toml --extra dask --extra rustuna
uv pip freeze --quiet | tee "$scratch/chosen.txt"
# The tools of the tests have no lower bounds, and must not raise what was chosen.
uv pip install --quiet -c "$scratch/chosen.txt" -e '.[test]'
# Old libraries call what their own, newer dependencies have deprecated.
[[ $resolution == highest ]] || set -- -W ignore::DeprecationWarning "$@"
pytest "$@"
