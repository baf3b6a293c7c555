PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --editable
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

export MLFLOW_DISABLE_TELEMETRY := true

.PHONY: demo test test-all lint docs setup

demo: $(VENV)/.base
	@$(BIN)/credit-bench run

test: $(VENV)/.all
	$(PYTEST) -m "not slow"

test-all: $(VENV)/.all
	$(PYTEST) $(ARGS)

lint: $(VENV)/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.all
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build

setup: $(VENV)/.all

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.all: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[neural,glassbox,cluster,dev]"
	@touch $(VENV)/.base $@
