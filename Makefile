# Every target first sets up a local environment in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-integration test-slow lint docs benchmark calibration clean

demo: $(VENV)/.run
	$(BIN)/riskqmc solve lands --risk "0.5*mean + 0.5*cvar(0.9)" --seed 1

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2

test-integration: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 -m "integration and not slow"

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/manual

benchmark: $(VENV)/.dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/time_shares.py
	$(BIN)/python benchmarks/risk_speed.py
	$(BIN)/python benchmarks/builder_speed.py
	$(BIN)/python benchmarks/mpi_speed.py
	$(BIN)/python benchmarks/time_limits.py
	$(BIN)/python benchmarks/gap_tightness.py
	$(BIN)/python benchmarks/importance_gain.py
	$(BIN)/python benchmarks/sampling_speed.py
	$(BIN)/python benchmarks/table_speed.py

calibration: $(VENV)/.dev
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/calibration_rare.py
	$(BIN)/python benchmarks/calibration_holdout.py
	$(BIN)/python benchmarks/calibration_limits.py

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: setup.cfg pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev,docs,plot]"
	touch $@ $(VENV)/.run
