PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev
BIN := $(VENV)/bin

.PHONY: run test test-slow lint check

run: $(VENV)/installed
	$(BIN)/inla-bench run table1 figure3 --out runs/first

test: $(VENV)/installed-$(EXTRAS)
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not chains and not slow"

test-slow: $(VENV)/installed-$(EXTRAS)
	$(BIN)/pytest -q -n 2 --dist worksteal -m "chains or slow"

lint: $(VENV)/installed-$(EXTRAS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

check: $(VENV)/installed
	$(BIN)/inla-bench check

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/installed
