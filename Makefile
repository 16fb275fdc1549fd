PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The folder of real recordings that the benchmarks read.
DATA ?= ../shared/data

.PHONY: demo test lint docs wheel-check bench home-assistant

demo: $(VENV)/.installed
	$(BIN)/streamscore demo $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

wheel-check: $(VENV)/.installed-dev
	$(BIN)/python .ci/check_wheel.py

bench: $(VENV)/.installed-gssc
	$(BIN)/python benchmarks/speed.py $(DATA) $(ARGS)

home-assistant: $(VENV)/home-assistant/.installed

# For one test. Home Assistant needs a newer Python than the project, and its own versions of libraries.
$(VENV)/home-assistant/.installed: | $(VENV)/pyvenv.cfg
	micromamba create --quiet --yes --prefix $(abspath $(@D)) --channel conda-forge python=3.14 pip
	$(@D)/bin/python -m pip install --quiet --no-compile homeassistant==2026.12.2 paho-mqtt==2.1.0 aiohasupervisor
	touch $@

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-gssc: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --editable '.[gssc]'
	touch $@
