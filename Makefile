PYTHON ?= python3
VENV ?= .venv
# A known-good release. Set TORCH=torch for the newest.
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin
CLIENTS := .venv-clients

.PHONY: demo test heavy lint wheel lowest clients install

demo: install
	$(BIN)/cics-gym train CICS-PBPI-v0 --recipe model-assisted --steps 200000 --out runs/demo
	$(BIN)/cics-gym benchmark CICS-PBPI-v0 --agent demo=runs/demo/seed-0/best.zip --instances 50

test: install
	$(BIN)/python -m pytest -n 2

# Real training runs and real Dask clusters.
heavy: install
	$(BIN)/python -m pytest -n 2 -m heavy

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel: install
	$(BIN)/python scripts/check_wheel.py "$(TORCH)"

lowest:
	$(MAKE) test VENV=.venv-lowest PINS="gymnasium==1.1.0 numpy==1.26.0 sb3-contrib==2.8.0 stable-baselines3==2.8.0"

# Tianshou, TorchRL and Minari have an environment of their own, so that their pins never bind ours.
clients: $(CLIENTS)/.installed
	$(CLIENTS)/bin/python -m pytest tests/clients -o pythonpath="tests examples/clients"

$(CLIENTS)/.installed: pyproject.toml
	$(PYTHON) -m venv $(CLIENTS)
	$(CLIENTS)/bin/python -m pip install --quiet "$(TORCH)"
	$(CLIENTS)/bin/python -m pip install --quiet "$(TORCH)" --editable ".[clients]"
	touch $@

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "$(TORCH)"
	$(BIN)/python -m pip install --quiet --editable ".[dev]" $(PINS)
	touch $@
