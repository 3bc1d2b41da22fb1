PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
SEED ?= 1
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

.PHONY: demo kernels test quick lint study

demo: $(VENV)/.run
	$(BIN)/ccportfolio run configs/small.yaml --out runs/demo --overwrite

# Otherwise each worker would compile every kernel for itself.
kernels: $(VENV)/.test
	$(BIN)/ccportfolio compile

test: kernels
	$(BIN)/python -m pytest -n auto

quick: kernels
	$(BIN)/python -m pytest -n auto -m "not slow"

study: kernels
	$(BIN)/python -m benchmarks.study --books 1000 --repeats 5 --seed $(SEED) --workers $(WORKERS)
	$(BIN)/python -m benchmarks.study --named --seed $(SEED) --workers $(WORKERS)
	$(BIN)/python -m benchmarks.coverage --processes $(WORKERS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
