PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint test-install test-lowest

demo: .venv/installed
	$(BIN)/python train.py --config configs/demo.yaml

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-install:
	PYTHON=$(PYTHON) bash .ci/install

test-lowest:
	PYTHON=$(PYTHON) bash .ci/lowest

.venv/installed: pyproject.toml constraints.txt
	@echo 'Installing into .venv; the first time takes a few minutes.'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
