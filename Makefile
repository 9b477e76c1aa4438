PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin

MINUTES ?= 20

.PHONY: demo quick test test-frameworks soak test-lowest lint notebooks bench performance docs

demo: .venv/demo.extra
	$(BIN)/python examples/quickstart.py

# Every route and every call, on few draws.
quick: lint .venv/test.extra
	$(BIN)/pytest -q --hypothesis-profile=quick -m "not large" tests/routes tests/together tests/cuts tests/labels tests/test_layers.py

# The small tests run a second time, beside the first, on kernels that check every index.
# That ends sooner, so the tests that start processes follow it.
test: .venv/test.extra
	(NUMBA_BOUNDSCHECK=1 NUMBA_OPT=1 $(BIN)/pytest -q -m "not large" -p no:cacheprovider && \
	  $(BIN)/pytest -q -p no:cacheprovider tests/runtime) > .venv/beside.log 2>&1 & \
	$(BIN)/pytest -q --ignore tests/runtime; plain=$$?; wait $$!; beside=$$?; \
	echo "With bounds checks, and tests/runtime:"; cat .venv/beside.log; exit $$((plain | beside))

# PyTorch's and JAX's layers, which need a large install.
test-frameworks: .venv/frameworks.extra
	$(BIN)/pytest -q tests/frameworks

soak: .venv/test.extra
	$(BIN)/python tests/together/soak.py $(MINUTES)

# At the lowest versions that pyproject.toml allows, in an environment of its own. It needs Python 3.11.
test-lowest:
	$(PYTHON) -m venv .venv/lowest
	$(PYTHON) -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
	  | sed 's/>=/==/' > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/pins.txt --editable ".[test]"
	.venv/lowest/bin/pytest -q

lint: .venv/lint.extra
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: .venv/notebooks.extra
	$(BIN)/python notebooks/run.py $(NOTEBOOKS)

docs: .venv/docs.extra
	$(BIN)/mkdocs build
	@echo "The manual is in build/manual/index.html"

performance: .venv/bench.extra
	cd asv_benchmarks && $(BIN)/python make_table.py

bench: .venv/bench.extra
	cd asv_benchmarks && $(BIN)/asv machine --yes && $(BIN)/asv run --python=same --show-stderr $(ASV)

.venv/%.extra: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv
