PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# The real data that some checks need; see docs/development.md.
BIDS_DCM_TEST_DATA ?= ../shared
DATA := $(BIDS_DCM_TEST_DATA)

# Where check-apptainer puts the image. An ordinary user must be able to read it.
SIF ?= /tmp/bids_dcm-image/bids_dcm.sif

# What check-lowest and check-newest give pytest.
TESTS ?= -n auto --maxprocesses 4

.PHONY: demo test lint benchmark validate boutiques check-image check-slurm check-dask check-install
.PHONY: check-lowest check-newest docs check-docs check-apptainer check-cuda

demo: $(VENV)/.app
	$(BIN)/bids-dcm-demo demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every page is read afresh, or a link to a heading that was renamed could go unnoticed.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

check-docs: $(VENV)/.dev
	$(BIN)/pytest tests/docs -m ''

benchmark: $(VENV)/.dev
	$(BIN)/python -m benchmarks --data $(DATA)

validate: $(VENV)/.dev
	$(BIN)/python -m validation --data $(DATA) --page docs/validation.md

boutiques: $(VENV)/.app
	$(BIN)/python -m bids_dcm.cli.boutiques > containers/boutiques.json

check-image:
	containers/check_image.sh $(DATA)/data

check-apptainer:
	containers/build_sif.sh $(DATA)/data $(SIF)
	containers/check_apptainer.sh $(DATA)/data $(SIF)

check-cuda: $(VENV)/.app
	$(BIN)/python -m benchmarks.devices

check-slurm: $(VENV)/.app
	PATH="$(abspath $(BIN)):$$PATH" NILEARN_DATA="$(abspath $(DATA))/data/nilearn_data" containers/check_slurm.sh $(DATA)/data

check-dask: $(VENV)/.dev
	$(BIN)/pytest tests/study/test_dask.py

check-install:
	containers/check_install.sh

check-lowest:
	PYTHON=$(PYTHON) containers/check_versions.sh lowest-direct $(TESTS)

check-newest:
	PYTHON=$(PYTHON) containers/check_versions.sh highest $(TESTS)

# The environment. The empty files .app and .dev record what has been installed into it.
$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.app: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ $(VENV)/.app
