PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin

.PHONY: serve test lint papers benchmark

serve: .venv/runtime.stamp
	$(BIN)/certify serve --port $(PORT)

test: .venv/dev.stamp
	$(BIN)/pytest -q -n 2

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

papers: .venv/runtime.stamp
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.papers docs/papers.md

# Drake brings solvers of its own, so it gets an environment apart from the tested one.
benchmark: .venv/benchmark/stamp
	.venv/benchmark/bin/python -m benchmarks.speed

.venv/benchmark/stamp: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv/benchmark
	.venv/benchmark/bin/pip install --quiet --constraint constraints.txt --editable '.[benchmark]'
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runtime.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/runtime.stamp
