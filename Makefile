PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint hil bench

demo: $(VENV)/.installed
	$(BIN)/tankfuse demo $(ARGS)

test: lint
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 6 --dist loadgroup $(ARGS)

lint: $(VENV)/.dev $(VENV)/.stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --config-file firmware/mypy-esp32.ini
	$(BIN)/lint-imports --no-cache

hil: $(VENV)/.dev
	$(BIN)/pytest hil_tests/tests/test_rig.py --every-link --junitxml=reports/hil.xml --plots=reports $(if $(RIG),--rig=$(RIG))

bench: $(VENV)/.dev
	$(BIN)/python -m tankfuse_hil.benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tankfuse needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.stubs: pyproject.toml | $(BIN)/pip
	rm -rf $(VENV)/stubs
	$(BIN)/pip install --quiet --target $(VENV)/stubs "$$(grep -o 'micropython-esp32-stubs[^"]*' pyproject.toml)"
	touch $@
