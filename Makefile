# Every target first sets up a local environment in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-integration test-slow lint docs benchmark calibration papers clean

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

benchmark calibration papers: $(VENV)/.dev
	$(BIN)/python benchmarks/measure.py $@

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
