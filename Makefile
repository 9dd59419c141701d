PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint docs gallery bench

demo: .venv/core
	$(BIN)/absde converge hu_jiang_2

test: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -m "not slow" tests --absde-problems problems

test-slow: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -m slow tests --absde-problems problems

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

gallery: .venv/dev
	MPLBACKEND=agg $(BIN)/python docs/draw_gallery.py

bench: .venv/dev
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/core
