name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        targets: [lint docs test, heavy]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # The report's LaTeX is compiled in a test.
      - run: sudo apt-get update && sudo apt-get install -y --no-install-recommends texlive-latex-recommended poppler-utils
      - run: make ${{ matrix.targets }}

  # Scoring reads bytecode, which changes with each Python.
  newest:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.x"
          check-latest: true
      - run: make newest
