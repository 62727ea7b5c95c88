PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow coverage lint docs bench crossover lock setup

demo: setup
	$(BIN)/voltbound solve examples/turbines.toml

test: setup
	$(BIN)/pytest --numprocesses=2 -m "not slow"

test-slow: setup
	$(BIN)/pytest --numprocesses=2 -m slow

# Compiled kernels cannot be traced, so their lines are left out of the count.
coverage: setup
	$(BIN)/pytest --numprocesses=2 --cov --cov-report=term-missing:skip-covered --cov-report=html

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/mkdocs build --strict --quiet
	@echo "The manual and the API reference are in site/index.html."

MODELS ?= examples
bench: setup
	$(BIN)/python -m benchmarks.peers $(MODELS) $(OPTIONS)

# Draws the picture of docs/explanation/timing.md, and prints its table.
crossover: setup
	$(BIN)/python -m benchmarks.crossover $(OPTIONS)

# Keeps the pins that still fit. OPTIONS=--upgrade moves them all to the newest releases.
lock:
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-annotate --quiet \
	    --custom-compile-command "make lock" --output-file requirements.lock $(OPTIONS)

setup: $(VENV)/installed
	@sh scripts/install-ngspice.sh $(BIN)/python

$(VENV)/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint requirements.lock --editable ".[dev]"
	@echo "Compiling the solver's loops, which takes about a minute."
	@$(BIN)/voltbound solve examples/knapsack.mps --engine ode >/dev/null & \
	 $(BIN)/voltbound solve examples/units.csv --demand 850 --engine highs >/dev/null 2>&1; wait
	@touch $@
