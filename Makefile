# Each target sets up its own environment in .venv. Only Python 3.11 to 3.13 and make are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST_TESTS ?= README.md tests/readers tests/test_plots.py tests/backends/test_mps.py

.PHONY: water test test-slow test-newest test-lowest torch lint docs benchmark clean

water: $(VENV)/.installed
	$(BIN)/qcmc ground-state examples/water.xyz --basis sto-3g --fci

# A test that hangs fails, and shows where each thread stood.
test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile \
		--max-worker-restart 0 -o faulthandler_timeout=400 -o faulthandler_exit_on_timeout=true

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -q -m slow

# Torch is large, so its tests are skipped until this is run. It goes through pip, whose
# configuration may point to the CPU build.
torch: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --no-compile torch==2.13.0

# What touches PennyLane, against its newest release or pre-release, in an environment of its own.
test-newest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/newest
	$(BIN)/uv pip install --quiet --python build/newest/bin/python -e ".[dev]"
	$(BIN)/uv pip install --python build/newest/bin/python --prerelease allow \
		--upgrade-package pennylane --upgrade-package pennylane-lightning pennylane pennylane-lightning
	build/newest/bin/pytest -q tests/transform tests/circuits tests/backends/test_qubit.py

# The lowest versions that setup.cfg allows, together, in an environment of their own. They are
# resolved first, since the tools for testing have no lower bounds.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --python build/lowest/bin/python --resolution lowest-direct \
		-e ".[ibm,braket,dask,rdkit,tensor]"
	$(BIN)/uv pip install --quiet --python build/lowest/bin/python hypothesis pytest pytest-mock sybil
	OMP_NUM_THREADS=1 build/lowest/bin/pytest -q $(LOWEST_TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs

benchmark: $(VENV)/.installed-bench
	$(BIN)/python benchmarks/speed.py

clean:
	rm -rf $(VENV) build dist *.egg-info

# uv installs the same packages as pip, several times faster.
$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/.installed: EXTRAS :=
$(VENV)/.installed-dev: EXTRAS := [dev,ibm,braket,dask,tensor]
$(VENV)/.installed-bench: EXTRAS := [bench]
$(VENV)/.installed-docs: EXTRAS := [docs]
$(VENV)/.installed $(VENV)/.installed-dev $(VENV)/.installed-bench $(VENV)/.installed-docs: setup.cfg | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -e ".$(EXTRAS)"
	touch $@
