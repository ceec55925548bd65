#!/usr/bin/env bash
# Install a wheel, and the last commit through git, each in a new environment away from the
# checkout, and run the demo with each.
set -euo pipefail
repository=$(git rev-parse --show-toplevel) scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone --quiet "$repository" clone
python3 -m pip wheel --quiet --no-deps --wheel-dir wheel ./clone
rm -rf clone
for package in wheel/*.whl "git+file://$repository"; do
    rm -rf environment demo
    python3 -m venv environment
    environment/bin/pip install --quiet -c "$repository/constraints.txt" "$package"
    environment/bin/bids-dcm-demo demo
done
echo "Both installs run the demo."
