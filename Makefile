PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS := fast,era5,bayes,cluster,s3,dev

.PHONY: run test test-slow test-services lint bench

run: $(VENV)/.for-running
	$(BIN)/fmado run experiments/quickstart.toml --store out/quickstart.zarr
	$(BIN)/fmado plot out/quickstart.zarr --out out/quickstart.png

test: $(VENV)/.for-testing
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: $(VENV)/.for-testing
	$(BIN)/pytest -m slow

test-services: $(VENV)/.for-testing
	$(BIN)/pytest -m service

lint: $(VENV)/.for-testing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.for-testing
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.for-running: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[fast]'
	touch $@

$(VENV)/.for-testing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	touch $@ $(VENV)/.for-running
