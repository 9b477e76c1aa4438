PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin

.PHONY: demo test lint notebooks bench performance api

demo: .venv/demo.extra
	$(BIN)/python examples/quickstart.py

# The small tests run a second time, beside the first, on kernels that check every index.
test: .venv/test.extra
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=1 $(BIN)/pytest -q -m "not large" -p no:cacheprovider > .venv/bounds.log 2>&1 & \
	$(BIN)/pytest -q; plain=$$?; wait $$!; checked=$$?; \
	echo "With bounds checks:"; cat .venv/bounds.log; exit $$((plain | checked))

lint: .venv/lint.extra
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: .venv/notebooks.extra
	$(BIN)/python notebooks/run.py $(NOTEBOOKS)

api: .venv/test.extra
	$(BIN)/python docs/make_api.py

performance: .venv/bench.extra
	cd asv_benchmarks && $(BIN)/python make_table.py

bench: .venv/bench.extra
	cd asv_benchmarks && $(BIN)/asv machine --yes && $(BIN)/asv run --python=same --show-stderr $(ASV)

.venv/%.extra: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv
