PYTHON ?= python3
VENV ?= .venv
# A known-good release. Set TORCH=torch for the newest.
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin
CLIENTS := .venv-clients
DEMO := CICS-PBPI-v0

.PHONY: demo quick test heavy lint docs generate new-id wheel lowest newest clients language install

demo: $(VENV)/.demo
	@echo "Training LocalQ from rewards. The first run also compiles the environment and the planner."
	$(BIN)/cics-gym train local-demo --out runs/local-demo
	$(BIN)/cics-gym benchmark $(DEMO) --instances 50 --workers 1 --out runs/local-demo/results.jsonl \
		--agent your-agent=runs/local-demo/seed-0/best.zip --policy commit --policy index
	@echo
	@echo "A gap is how much more a policy pays than opt, the optimal one, on instances that your agent never saw."
	@echo "commit is the paper's policy and index is Weitzman's rule, extended. Both know the odds, and your agent had to learn them."
	@echo "Now try to beat them by hand: $(BIN)/cics-gym play $(DEMO)"

# These need no compiling, and touch every layer.
QUICK := tests/model/test_*.py tests/reading/files/test_table.py tests/theory/local/test_amortization.py tests/solver \
	tests/baselines/test_advice.py tests/baselines/recorded tests/envs/test_own_ids.py tests/evaluation/test_text_policy.py \
	tests/benchmark/reports tests/cli/test_commands.py tests/test_released_interface.py tests/test_structure.py

quick: $(VENV)/.test
	CICS_GYM_JIT=never $(BIN)/python -m pytest -n 2 $(QUICK)

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2

# Real training, workers and Dask clusters, the rest of each sweep, and every cell of the judge of outside policies.
heavy: install
	$(BIN)/python -m pytest -n 2 -m heavy

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Into build/site. `mkdocs serve` shows it while you edit.
docs: install
	$(BIN)/mkdocs build

generate: install
	$(BIN)/python scripts/docs/api_page.py
	$(BIN)/python scripts/docs/environment_pages.py
	$(BIN)/python scripts/docs/results_page.py
	$(BIN)/python scripts/docs/glossary_links.py

# For a new row of problems/catalogue.py: make new-id ID=CICS-Yours-v0
new-id: install
	$(BIN)/python scripts/data/freeze_ids.py
	$(BIN)/python scripts/results/reference_results.py $(or $(ID),$(error name it: make new-id ID=CICS-Yours-v0))
	$(MAKE) generate

wheel: install
	$(BIN)/python scripts/check_wheel.py "$(TORCH)"

# Every direct dependency at its floor. On Linux, PyPI's torch of that age brings gigabytes of CUDA.
lowest:
	$(MAKE) docs test VENV=.venv-lowest TORCH=$$($(PYTHON) scripts/floors.py | grep ^torch=) PINS="$$($(PYTHON) scripts/floors.py | xargs)"

# The tests that need no torch, on the newest releases. Give the newest Python: make newest PYTHON=python3.15
newest:
	$(PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/python -m pip install --quiet --editable ".[test]"
	.venv-newest/bin/python -m pytest -n 2

# Tianshou, TorchRL and Minari have an environment of their own, so that their pins never bind ours.
clients: $(CLIENTS)/.installed
	$(CLIENTS)/bin/python -m pytest tests/clients -m "" -o pythonpath="tests/support examples/clients"

$(CLIENTS)/.installed: pyproject.toml
	$(PYTHON) -m venv $(CLIENTS)
	$(CLIENTS)/bin/python -m pip install --quiet "$(TORCH)"
	$(CLIENTS)/bin/python -m pip install --quiet "$(TORCH)" --editable ".[clients]"
	touch $@

# A real small language model, through the example and through the Inspect task. It downloads about 1.3 GB of weights.
language: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet transformers accelerate
	$(BIN)/python examples/language/small_model.py
	$(BIN)/inspect eval cics_gym/search -T n=3 -T instances=5 --model hf/HuggingFaceTB/SmolLM2-135M-Instruct \
		-M do_sample=false --max-tokens 16 --log-dir runs/inspect --display plain

# Each target installs only what it needs. Bytecode is compiled apart, since pip would use only one core.
EXTRAS_demo := train
EXTRAS_test := train,test
EXTRAS_installed := dev

install: $(VENV)/.installed

$(VENV)/.demo $(VENV)/.test $(VENV)/.installed: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile "$(TORCH)"
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(EXTRAS_$*)]" $(PINS)
	$(BIN)/python -m compileall -qq -j 0 $(VENV)/lib cics_gym || true
	touch $@
