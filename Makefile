# Each target makes the virtual environment and installs what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test data lint docs wheel oldest-ray oldest-qcodes speed

demo: $(VENV)/.installed
	$(BIN)/spingym bench experiments/demo.toml

# The tests run in two processes. Idle BLAS and torch threads would spin, and take the other one's core.
test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

data: $(VENV)/.installed-dev
	$(BIN)/python tests/public_data/fetch.py $(if $(MIRROR),--mirror $(MIRROR))

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tests/docstring_lint.py

docs: $(VENV)/.installed-dev
	$(BIN)/python docs/build_site.py

wheel:
	$(PYTHON) tests/installed/check_install.py

oldest-ray: $(VENV)/.installed-dev
	$(BIN)/python tests/installed/check_oldest_ray.py

oldest-qcodes: $(VENV)/.installed-dev
	$(BIN)/python tests/installed/check_oldest_qcodes.py

speed: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints-dev.txt | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --constraint constraints-dev.txt --editable ".[dev]"
	touch $@
