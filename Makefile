PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench setup clean

demo: setup
	$(BIN)/voltbound solve examples/turbines.toml

test: setup
	$(BIN)/pytest --numprocesses=2

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

MODELS ?= examples
bench: setup
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[bench]"
	$(BIN)/python -m benchmarks.peers $(MODELS) $(OPTIONS)

setup: $(VENV)/installed
	@sh scripts/install-ngspice.sh $(BIN)/python

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@echo "Compiling the solver's loops, which takes about a minute."
	@$(BIN)/voltbound solve examples/knapsack.mps --engine ode >/dev/null & \
	 $(BIN)/voltbound solve examples/units.csv --demand 850 --engine highs >/dev/null 2>&1; wait
	@touch $@

# Numba keeps compiled kernels in __pycache__, and does not notice when one calls another that has changed.
clean:
	find voltbound digital analog circuits -name __pycache__ -prune -exec rm -r {} +
