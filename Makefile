PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
QUICK := tests/config tests/scene/test_optical_flow.py tests/scene/test_grid.py tests/scene/test_kernels.py \
	tests/vitals/test_alarms.py tests/vitals/test_monitor.py tests/cameras/test_file.py tests/test_layout.py
# JetPack 4 is held to an older PyAV, so what decodes is tested on that one too.
OLD_AV := $(shell grep '^av==' deploy/pins/jetpack-4.txt 2>/dev/null)
DECODING := $(addprefix tests/cameras/test_,rtsp.py videos.py file.py decoding.py csi.py)

.PHONY: demo test test-old-av quick test-arm lint programs

demo: .venv/installed
	$(BIN)/nicu-edge demo $(ARGS)

test: .venv/installed-dev programs
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)
	$(if $(ARGS),,$(MAKE) test-old-av)

test-old-av: .venv/installed-dev programs build/$(subst =,,$(OLD_AV))
	PYTHONPATH=$(CURDIR)/build/$(subst =,,$(OLD_AV)) $(BIN)/python -m pytest -n 2 -k 'not password' $(DECODING)

quick: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 $(QUICK) $(ARGS)

test-arm: .venv/installed
	deploy/test-arm.sh

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

programs:
	@tests/get-programs.sh build/programs

build/av%: | .venv/installed
	$(PIP) --no-deps --only-binary :all: --target $@.partial --upgrade av==$*
	mv $@.partial $@

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "This needs Python 3.10 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv. This takes a minute or two, once."
	$(PIP) -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --no-compile torch==2.13.0
	$(PIP) --no-compile -e ".[dev]"
	touch $@
