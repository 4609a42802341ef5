PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test test-arm lint

demo: .venv/installed
	$(BIN)/nicu-edge demo $(ARGS)

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

test-arm: .venv/installed
	deploy/test-arm.sh

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "This needs Python 3.10 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv. This takes a minute or two, once."
	$(PIP) -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) torch==2.13.0
	$(PIP) -e ".[dev]"
	touch $@
