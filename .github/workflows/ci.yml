name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # a test writes a store with the last release
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      # The runner has Chrome. Tests that need the public data skip, and say so.
      - run: .ci/run

  other-systems:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest]
    env:
      MLFLOW_DISABLE_TELEMETRY: "true"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
      - if: runner.os == 'macOS'
        run: brew install libomp
      - run: python -m pip install --editable ".[neural,glassbox,cluster,dev]"
      - run: credit-bench run --trials 0
      # The tests read their own files as UTF-8. The step above runs without that help.
      - run: python -m pytest -m "not slow"
        env:
          PYTHONUTF8: "1"
