PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test quick lint study

demo: $(VENV)/.run
	$(BIN)/ccportfolio run configs/small.yaml --out runs/demo --overwrite

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto

quick: $(VENV)/.test
	$(BIN)/python -m pytest -n auto -m "not slow"

study: $(VENV)/.test
	$(BIN)/python -m benchmarks.study --books 1000 --repeats 8 --workers $(WORKERS)
	$(BIN)/python -m benchmarks.study --named --workers $(WORKERS)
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
