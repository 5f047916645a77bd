PYTHON ?= python3
BIN := .venv/bin
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.14
BASE ?= main
HEAD ?= HEAD
BENCH ?= .

.PHONY: demo test test-oldest test-newest lint docs compare

demo: .venv/core
	$(BIN)/admmkit demo

# Two workers with a BLAS pool each would fight over the cores.
test: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

test-oldest: .venv/uv
	$(call test-with,$(OLDEST_PYTHON),lowest-direct)

test-newest: .venv/uv
	$(call test-with,$(NEWEST_PYTHON),highest)

# Test in a new environment. Where uv cannot find or fetch the Python, conda-forge's is taken.
define test-with
rm -rf .venv/$@
$(BIN)/uv venv --quiet --python $(1) .venv/$@ \
	|| micromamba create --quiet --yes --prefix $(CURDIR)/.venv/$@ --channel conda-forge python=$(1)
$(BIN)/uv pip install --python .venv/$@/bin/python --resolution $(2) --editable ".[test]"
OPENBLAS_NUM_THREADS=1 .venv/$@/bin/pytest -n 2 --dist worksteal
endef

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/mkdocs build --strict

# Builds both commits, runs the benchmarks that match BENCH on each, and fails if HEAD is worse.
compare: .venv/asv
	$(BIN)/asv machine --yes
	$(BIN)/asv continuous --factor 1.25 --split --bench '$(BENCH)' $(BASE) $(HEAD)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

.venv/uv: | $(BIN)/python
	$(BIN)/pip install --quiet uv
	touch $@

.venv/asv: | $(BIN)/python
	$(BIN)/pip install --quiet asv virtualenv
	touch $@

.venv/docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@
