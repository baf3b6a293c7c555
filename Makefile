PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP ?= $(BIN)/python -m pip
INSTALL := $(PIP) install --quiet --editable
# Each worker takes whole files, whose tests share a store.
PYTEST := $(BIN)/python -m pytest --dist loadfile

export MLFLOW_DISABLE_TELEMETRY := true
# Without stored bytecode, each process would compile all of our libraries again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint docs setup

demo: $(VENV)/.base
	@$(BIN)/credit-bench run

test: $(VENV)/.all
	$(PYTEST) --numprocesses 2 --durations 10 -m "not slow" $(ARGS)

# A third worker keeps two cores busy while a test waits for a server.
test-all: $(VENV)/.all
	$(PYTEST) --numprocesses 3 --durations 40 $(ARGS)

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
