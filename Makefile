PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench

demo: $(BIN)/mfda
	$(BIN)/mfda --example

test: .venv/.has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.has-docs docs/_build/.current
	$(BIN)/sphinx-build -W --keep-going -c docs -d docs/_build/doctrees . docs/_build/html

bench: .venv/.has-test
	$(BIN)/python -m benchmarks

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
