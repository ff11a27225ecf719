PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= build/lowest
TESTS ?= -n auto --dist loadfile
SECONDS_EACH ?= 30

.PHONY: demo test lint docs bench lowest fuzz

demo: $(BIN)/mfda
	$(BIN)/mfda --example --out demo --overwrite

test: .venv/.has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.has-docs docs/_build/.current
	$(BIN)/sphinx-build $(SPHINXOPTS) -W --keep-going -c docs -d docs/_build/doctrees . docs/_build/html

bench: .venv/.has-test
	$(BIN)/python -m benchmarks

# The tests, with each version that setup.cfg bounds from below held at that bound.
lowest: $(LOWEST)/.current
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest $(TESTS)

fuzz: .venv/.has-fuzz
	for target in formula table matrix r parquet workbook model; do \
	  $(BIN)/python fuzz/run.py $$target -max_total_time=$(SECONDS_EACH) || exit; \
	done

$(LOWEST)/.current: setup.cfg
	$(PYTHON) -m venv $(LOWEST)
	sed -nE 's/^ +([A-Za-z0-9_-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' setup.cfg > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet -c $(LOWEST)/pins.txt -e ".[test]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BIN)/mfda: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet -e .

# A stamp for each extra of setup.cfg that has been installed.
.venv/.has-%: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[$*]"
	touch $@

# Sphinx keeps the vignettes' output, which a change to the code makes stale.
docs/_build/.current: $(shell find ssanova mixture -name '*.py')
	rm -rf docs/_build
	mkdir docs/_build
	touch $@
