PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
DEMO ?= demo

.PHONY: demo test lint picture

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[all,dev]"
	touch $@

demo: $(VENV)/.installed
	$(BIN)/vfcortex demo $(DEMO)

test: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist loadgroup

# mypy and import-linter cannot follow the package-dir mapping, so link the folders into one tree.
lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint/vfcortex
	ln -s $(abspath $(wildcard vfcortex/*) normative reports cli) build/lint/vfcortex/
	cd build/lint && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p vfcortex
	cd build/lint && $(BIN)/lint-imports --no-cache --no-logo ../../pyproject.toml

picture: demo
	$(BIN)/python docs/picture.py $(DEMO) docs/report.png
