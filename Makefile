PYTHON ?= python3
BIN := .venv/bin
SOURCE := $(shell find src -name '*.py')
# Examples that import Sionna would need PyTorch, so the site shows their code alone.
EXAMPLES := $(shell grep -LE '^(from|import) sionna' examples/*.py)

.DELETE_ON_ERROR:
.PHONY: test lint demo docs bench

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

test: .venv/installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

demo: .venv/installed
	$(BIN)/python examples/demo.py demo.png

.venv/installed-docs: .venv/installed
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

build/gallery/%.png: examples/%.py $(SOURCE) .venv/installed
	mkdir -p $(@D)
	MPLBACKEND=agg $(BIN)/python $< $@ > $(@:.png=.txt)

docs: .venv/installed-docs $(EXAMPLES:examples/%.py=build/gallery/%.png)
	$(BIN)/mkdocs build --strict

bench: .venv/installed
	$(BIN)/pip install --quiet --editable '.[bench]'
	$(BIN)/python benchmarks/speed.py
