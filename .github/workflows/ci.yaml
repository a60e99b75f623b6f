# actionlint accepts this workflow, but it has not yet run.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  UV_NO_SYNC: "1" # The pinned versions stay.

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install uv
      - run: uv venv
      - run: uv pip install --constraint constraints.txt --group dev --group docs --editable .
      - run: uv run ruff check .
      - run: uv run ruff format --check .
      - run: uv run mypy
      - run: npx --yes @biomejs/biome@2.6.11 ci --error-on-warnings
      - run: uv run lint-imports
      - run: uv run sphinx-build --fail-on-warning docs build/docs
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/docs

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      MUX_CACHE: ${{ github.workspace }}/build/cache
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/cache@v4
        with:
          path: build/cache
          key: neo4j-${{ hashFiles('mux_graphdb/server/neo4j.lock') }}
      - run: python -m pip install uv
      - run: uv venv
      - run: uv pip install --constraint constraints.txt --group dev --editable .
      - run: uv run pytest --all
      - run: uv run mux demo
      - run: uv run mux db stop
