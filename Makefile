PYTHON ?= python3
RELEASE ?= 2114298
BIN := .venv/bin

.PHONY: setup run speed-against test test-awkward test-released lab docs course paper

setup: .venv/.installed

# Only wheels are taken, since building a compiled package from source would fail slowly and obscurely.
# If the first installation fails, its folder is removed, so that PYTHON= can choose another Python.
.venv/.installed: pyproject.toml
	@echo "Installing irslab and its dependencies into .venv. This takes a minute or two."
	@test -d .venv || is_new=yes; \
	test -x $(BIN)/python || $(PYTHON) -m venv .venv || exit; \
	log=$$($(BIN)/python -m pip install -q --disable-pip-version-check --only-binary :all: -e . 2>&1) && exit; \
	case "$$log" in \
	*NewConnectionError*) echo "$$log";; \
	*"No matching distribution"* | *ResolutionImpossible* | *"requires a different Python"*) \
		echo "Not all of irslab's dependencies have wheels for $$($(BIN)/python --version). Choose another Python, as in: make run PYTHON=python3.14";; \
	*) echo "$$log";; \
	esac >&2; \
	if test "$$is_new"; then rm -rf .venv; fi; \
	exit 1
	@touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv/.installed-docs: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

run: setup
	@$(BIN)/irslab run sdr_vs_admm $(ARGS)

test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/irslab compile
	$(BIN)/pytest -q -n 2 --dist worksteal

# The slow tests. They run the notebooks of earlier releases, of which students have copies, on this library.
# They also rerun this release's notebooks in a live kernel, and check that `irslab compile` misses no solver.
test-released: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 -m slow

test-awkward: .venv/.installed-dev
	$(BIN)/python tests/awkward.py 100000

speed-against: .venv/.installed-dev
	$(BIN)/python scripts/against_release.py $(RELEASE)

# The solvers are compiled in the background, so that JupyterLab opens at once.
lab: setup
	nice $(BIN)/irslab compile >/dev/null &
	$(BIN)/irslab init course
	$(BIN)/jupyter lab --ServerApp.root_dir=course course/00_start_here.ipynb

# The manual, with warnings as errors. `make test` builds it too, in tests/test_docs.py.
docs: .venv/.installed-docs
	rm -rf build/docs
	$(BIN)/sphinx-build -W -q --conf-dir docs . build/docs
	@echo "The manual is at build/docs/index.html"

# Run every notebook at its default size, and publish it in outputs/reference with the docs' figures and tables.
# The speed notebook needs pymanopt and pyscipopt, from the dev extra, and an otherwise idle machine.
course: .venv/.installed-dev
	$(BIN)/python scripts/reference_course.py $(ARGS)

paper: course
