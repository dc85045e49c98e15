# Each target first makes .venv, so a fresh machine needs only Python 3.11+ and make.
PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The tests start many processes, which would each compile all that they import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: quickstart test lint benchmarks clean

quickstart: .venv/.product
	$(BIN)/sweep run workflows/quickstart.toml
	$(BIN)/sweep compare outputs/quickstart.zarr

test: .venv/.development
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/.benchmarks
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache .hypothesis build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/.development: pyproject.toml | $(BIN)/python
	$(INSTALL) --no-compile --editable '.[dev]'
	@touch $@ .venv/.product

.venv/.benchmarks: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[benchmarks]'
	@touch $@ .venv/.product
