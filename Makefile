PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
NEWEST_PYTHON ?= python3.13
VENV := .venv
BIN := $(VENV)/bin
SOURCES := Cargo.toml Cargo.lock $(shell find src -type f)

export VIRTUAL_ENV := $(abspath $(VENV))
export PYO3_PYTHON := $(abspath $(BIN)/python)
# Modules are compiled at their first import, and the many interpreters of the tests share that work.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test studies test-install lint bench bench-quick

demo: $(VENV)/.built
	$(BIN)/python examples/demo.py

test: $(VENV)/.built $(VENV)/.group-test
	cargo test --locked --lib
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not study"

studies: $(VENV)/.built $(VENV)/.group-test
	$(BIN)/pytest -q -n 2 -m study

test-install: $(VENV)/.group-build
	$(BIN)/python tools/check_install.py $(OLDEST_PYTHON) $(NEWEST_PYTHON)

lint: $(VENV)/.group-lint
	cargo fmt --check
	cargo clippy --locked --all-targets --features python -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy

bench: studies $(VENV)/.group-bench
	$(BIN)/python benches/run.py --write

bench-quick: $(VENV)/.built $(VENV)/.group-bench
	$(BIN)/python benches/run.py --quick

$(VENV)/.made:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1"
	touch $@

$(VENV)/.group-%: pyproject.toml | $(VENV)/.made
	$(BIN)/python -m pip install --quiet --no-compile --group $*
	touch $@

$(VENV)/.built: $(SOURCES) $(VENV)/.group-build
	$(BIN)/maturin develop --release --locked
	touch $@
