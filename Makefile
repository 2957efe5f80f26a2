PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
LOWEST := build/lowest
MAIN_JOB := tests/cli tests/test_manual.py tests/test_stored_formats.py tests/io/images \
	tests/io/perimetry tests/reports/visit/test_dicom.py
DEMO ?= demo

.PHONY: demo test test-lowest lint benchmarks manual picture

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[all,dev]"
	touch $@

# PsychoPy does not support every Python. Without it, the presenter's tests skip.
$(VENV)/.presenter: $(VENV)/.installed .ci/presenter.txt
	-$(BIN)/python -m pip install --quiet --no-deps --requirement .ci/presenter.txt
	touch $@

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/requirements.txt \
		--editable ".[all]" hypothesis openpyxl playwright pymatreader pypdfium2 pytest pytest-xdist
	touch $@

demo: $(VENV)/.installed
	$(BIN)/vfcortex demo $(DEMO)

test: $(VENV)/.presenter
	$(BIN)/pytest -n 2 --dist loadgroup

# The main job, with the lowest version of each dependency. Those versions need Python 3.11.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest -n 2 --dist loadgroup $(MAIN_JOB)

# mypy and import-linter cannot follow the package-dir mapping, so link the folders into one tree.
lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint/vfcortex
	ln -s $(abspath $(wildcard vfcortex/*) normative reports cli) build/lint/vfcortex/
	cd build/lint && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p vfcortex
	cd build/lint && $(BIN)/lint-imports --no-cache --no-logo ../../pyproject.toml

benchmarks: $(VENV)/.presenter
	$(BIN)/python benchmarks/run.py $(ONLY)

manual: $(VENV)/.installed
	$(BIN)/python docs/columns.py
	$(BIN)/mkdocs build --strict

picture: demo
	$(BIN)/python docs/picture.py $(DEMO)
