PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-manual test-public-numba lint docs test-install test-pandapower test-aequilibrae test-mutants bench

demo: $(VENV)/.core
	$(BIN)/python examples/compare_strategies.py

test: $(VENV)/.test
	$(BIN)/pytest -q -n auto -m "not manual and not slow"

# The checks that start processes, clusters or a browser, and the long comparisons.
test-slow: $(VENV)/.test
	$(BIN)/pytest -q -n auto -m slow

# Every code block in the README and the docs, and every example script.
test-manual: $(VENV)/.test
	$(BIN)/pytest -q -n auto -m manual

# The route that users take whose release of numba has not been tested (see _support/jit.py).
test-public-numba: $(VENV)/.test
	TOPOCASCADE_PUBLIC_NUMBA=1 $(BIN)/pytest -q tests \
		-k "test_fixed_coupling or test_slow_cascade_driven or ctrl_c_stops_a_step or many_steps_that"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/zensical build --clean --strict

# FROM is any of: wheel sdist git
FROM ?= wheel
test-install: $(VENV)/.dev
	$(BIN)/python tests/check_install.py $(FROM)

# pandapower needs an older pandas than the rest is tested with, so it has its own environment.
test-pandapower:
	$(MAKE) VENV=$(VENV)-pandapower $(VENV)-pandapower/.pandapower
	$(VENV)-pandapower/bin/python -m pip install --quiet pytest hypothesis
	$(VENV)-pandapower/bin/python -c "import pandapower"
	$(VENV)-pandapower/bin/pytest -q tests/io/test_pandapower.py "tests/test_manual.py::test_example[ac_power_flow.py]"

test-aequilibrae:
	$(MAKE) VENV=$(VENV)-aequilibrae $(VENV)-aequilibrae/.aequilibrae
	$(VENV)-aequilibrae/bin/python -m pip install --quiet pytest hypothesis
	$(VENV)-aequilibrae/bin/python -c "import aequilibrae"
	$(VENV)-aequilibrae/bin/pytest -q tests/rules/test_congestion.py

# After the tests, since a test that fails anyway would seem to notice every break.
test-mutants: test
	$(BIN)/python tests/check_mutants.py

bench: $(VENV)/.bench
	for part in speed compiling scanning grids rerouting own_rules small_systems edges reading transit_feed; do \
		$(BIN)/python benchmarks/$$part.py || exit; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
