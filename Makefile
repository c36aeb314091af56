PYTHON ?= python3
VENV ?= .venv
# A known-good release. Set TORCH=torch for the newest.
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin

.PHONY: demo test lint install clean

demo: install
	$(BIN)/cics-gym train CICS-PBPI-v0 --steps 300000 --out runs/demo.zip
	$(BIN)/cics-gym benchmark CICS-PBPI-v0 --agent runs/demo.zip --instances 50

test: install
	$(BIN)/python -m pytest -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "$(TORCH)"
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# Drops the compiled kernels.
clean:
	find cics_gym -name '*.nb[ic]' -delete
