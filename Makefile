# Each target sets up what it needs in .venv.
#
#   make build                  compile what changed, in place
#   make demo [DATA=file]       project real data and report the distortion
#   make papers [ARGS=--quick]  rerun the papers' experiments
#   make test [ARGS="-k fwht"]  the quick tests and the examples in the docs
#   make test-exhaustive        the tests that are marked exhaustive
#   make test-all               both
#   make test-newest            the quick tests on the newest Python and libraries at hand
#   make test-oldest            the quick tests on the oldest libraries that we declare
#   make test-install           build and install the package in clean environments
#   make test-huge              arrays past 2^31 elements, in up to 12 GB
#   make test-c                 the kernels under sanitizers and on other processors
#   make test-32bit             the same tests as 32-bit code
#   make test-macos             compile and link the kernels for both kinds of Mac
#   make test-arm64 [ARGS=...]  the Python package on an emulated 64-bit ARM
#   make fuzz                   rp.load on mutated files, for 20 seconds
#   make wheels                 build the sdist and the wheels in dist/, and try them
#   make bench [ROWS="P1 P2"]   race the peers
#   make docs                   the manual and its gallery, in build/docs
#   make lint                   the linters, and the C compiler's warnings
#   make hooks                  run the linters before each commit
#   make clean

PYTHON ?= python3
DATA =
ARGS =
ROWS =

BIN = .venv/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check
SOURCES := setup.py pyproject.toml $(shell find randproj -name '*.[ch]' -o -name '*.pyx' -o -name '*.px[di]')
C_FILES = $(filter %.c %.h,$(SOURCES)) $(wildcard tests/c/*.[ch] tests/c/*/*.[ch] examples/embed_c/*.c)

# The demo may fall back to the NumPy kernels. Tests and benchmarks may not.
BUILD = $(RANDPROJ_BUILD)
ifneq ($(filter test test-exhaustive test-all test-newest test-oldest test-huge bench,$(MAKECMDGOALS)),)
BUILD = release
ifeq ($(wildcard randproj/_core/_native*.so),)
.PHONY: .venv/built
endif
endif

.PHONY: build demo papers test test-exhaustive test-all test-install test-huge test-c
.PHONY: test-32bit test-macos test-arm64
.PHONY: test-newest test-oldest fuzz wheels bench docs lint hooks clean
.NOTPARALLEL:
.DEFAULT_GOAL = demo

build: .venv/needs-build
	$(BIN)/python setup.py --quiet build_ext --inplace

demo: .venv/needs-demo .venv/built
	@$(BIN)/python examples/demo.py $${DATA:+"$$DATA"}

papers: .venv/needs-test .venv/built
	@$(BIN)/python -m examples.papers $(ARGS)

# The workers fill the cores, so each gets one BLAS thread.
ONE_THREAD = OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
# Many containers forbid bytecode files, and every worker and subprocess would then
# compile the package anew. Plugins of other packages are slow to load, and not needed.
TESTING = $(ONE_THREAD) PYTHONDONTWRITEBYTECODE= PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
PYTEST = -m pytest -q -p xdist -n auto --maxprocesses 8 --dist worksteal

test: TIER = and not exhaustive
test-exhaustive: TIER = and exhaustive
test test-exhaustive test-all: .venv/needs-test .venv/built
	$(TESTING) $(BIN)/python $(PYTEST) -m "not install and not huge $(TIER)" $(ARGS)

# One extension serves every Python, so these import the checkout as it was built.
test-newest test-oldest: test-%: .venv/built
	$(PYTHON) -m tests.environments $* build/$*
	$(TESTING) PYTHONPATH="$(CURDIR)" build/$*/bin/python $(PYTEST) -p tests.optional $(ARGS)

test-install: .venv/needs-test
	$(BIN)/python -m pytest -q --noconftest -m install tests/test_install.py $(ARGS)

test-huge: .venv/needs-test .venv/built
	$(BIN)/python -m pytest -q -m huge tests/test_size.py $(ARGS)

test-c:
	tests/c/run $(ARGS)

test-32bit:
	tests/c/run i686

test-macos: .venv/needs-cross
	ZIG="$(CURDIR)/$(BIN)/python-zig" tests/c/run macos

test-arm64: .venv/needs-build
	PYTHON=$(BIN)/python tests/arm64 $(ARGS)

fuzz: .venv/needs-test .venv/needs-fuzz .venv/built
	$(BIN)/python -m tests.fuzz_load -max_total_time=20 -verbosity=0 $(ARGS)

wheels: | $(BIN)/pip
	$(BIN)/python -m wheels $(ARGS)

bench: .venv/needs-bench .venv/built
	$(BIN)/python -m benchmarks $(ROWS)

docs: .venv/needs-docs .venv/built
	$(ONE_THREAD) $(BIN)/python -m sphinx -q -W --keep-going docs build/docs

lint: .venv/needs-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter %.pyx %.pxd %.pxi,$(SOURCES)) examples/*/*.pyx
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)
	tests/c/run headers
	find randproj/_core/src examples -name '*.c' | xargs -n 1 -P 4 \
	$(CC) -std=c11 -Wall -Wextra -Wpedantic -Werror -Irandproj/_core -fsyntax-only

hooks: .venv/needs-lint
	$(BIN)/pre-commit install

clean:
	rm -rf .venv .*_cache build dist docs/gallery *.egg-info
	rm -f randproj/_core/_native*.so randproj/_core/_not_compiled.txt
	find . -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/needs-build: pyproject.toml | $(BIN)/pip
	@$(BIN)/python -c "import tomllib; \
	print(*tomllib.load(open('$<', 'rb'))['build-system']['requires'], sep='\n')" > $@.txt
	$(PIP) -r $@.txt
	@touch $@

# The dependencies and the extra of that name, if there is one, without a build.
.venv/needs-%: pyproject.toml | $(BIN)/pip
	@$(BIN)/python -c "import tomllib; p = tomllib.load(open('$<', 'rb'))['project']; \
	print(*p['dependencies'], *p['optional-dependencies'].get('$*', []), sep='\n')" > $@.txt
	$(PIP) -r $@.txt
	@touch $@

.venv/built: $(SOURCES) randproj/_version.py .venv/needs-build
	@echo "Building randproj. The first compile of its kernels can take a few minutes."
	RANDPROJ_BUILD=$(BUILD) $(PIP) --no-deps --no-build-isolation --editable .
	@touch $@
