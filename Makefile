PYTHON ?= python3
PORT ?= 8000
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run test lint contract fuzz mutate bench thesis openapi constraints

run: $(VENV)/.run
	$(BIN)/evenhand serve --port $(PORT)

test: $(VENV)/.dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The quick contract tests alone, as on another Python: make contract PYTHON=python3.13 VENV=../venv-3.13
contract: $(VENV)/.run
	$(INSTALL) pytest hypothesis
	$(BIN)/python -m pytest --quiet tests/released/test_interfaces.py tests/released/test_python.py \
		tests/app/test_contract.py::test_the_committed_document_is_current

# Damaged files, arbitrary text and generated requests, for much longer than the tests try them.
fuzz: $(VENV)/.dev
	EVENHAND_FUZZ_ROUNDS=2000 EVENHAND_TEXT_TRIES=100 EVENHAND_SCHEMA_EXAMPLES=30 $(BIN)/python -m pytest --slow \
		tests/app/tables/reading/test_fuzz.py tests/app/test_any_text.py tests/app/test_contract.py

# Mutation tests on a random sample of the statistics: make mutate ARGS="--sample 500 --seed 1"
mutate: $(VENV)/.dev
	$(INSTALL) --editable '.[mutate]'
	$(BIN)/python -m tests.mutate $(ARGS)

# The thesis's experiments, drawn into docs/thesis. All, or some: make thesis ONLY="stock adult"
thesis: $(VENV)/.dev
	$(BIN)/python -m examples.thesis $(ONLY)

# All benchmarks, or some: make bench ONLY="transport load"
bench: $(VENV)/.dev
	$(INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks $(ONLY)

openapi: $(VENV)/.dev
	$(BIN)/python -c 'import json; from evenhand.app.application import create_app; \
		print(json.dumps(create_app().openapi(), indent=1))' > openapi/openapi.json

# Pins what is installed now.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Evenhand needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Evenhand into $(VENV), which takes a minute or two the first time."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Evenhand and its test tools into $(VENV), which takes a minute or two the first time."
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.run
