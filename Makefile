# Each target makes its own virtual environment on first use. They share one in-place build of the
# extensions. To change interpreter, run `make clean`, then for example `make test PYTHON=python3.13`.
PYTHON ?= python3

CORE := $(wildcard $(addprefix grmstats/_core/*.,pyx pxd h))
BUILT := build/extensions.stamp
# Pages whose Python blocks make a whole program.
EXAMPLES := $(addprefix docs/,index.md model.md selection.md peers.md)

.PHONY: demo test lint docs vignettes examples bench clean
# The extensions are built by the environment listed before them.
.NOTPARALLEL:

VENV := .venv-test
demo: VENV := .venv-demo
# adelie needs NumPy 1.x.
bench: VENV := .venv-bench
BIN = $(VENV)/bin

demo: .venv-demo/installed $(BUILT)
	$(BIN)/grmstats demo

test: .venv-test/installed $(BUILT)
	$(BIN)/python -m pytest -n 2

# cython-lint looks for pycodestyle on the PATH.
lint: .venv-test/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint grmstats/_core/*.pyx grmstats/_core/*.pxd
	$(BIN)/mypy

docs: .venv-test/installed $(BUILT)
	$(BIN)/python -m sphinx -q -E -W --keep-going -d build/doctrees docs site
	@echo "Open site/index.html"

# Rewrites the vignettes' output and pictures.
vignettes: .venv-test/installed $(BUILT)
	$(BIN)/python vignettes/run.py --write vignettes/*.md

# Runs the vignettes and the manual's examples, and changes no file.
examples: .venv-test/installed $(BUILT)
	$(BIN)/python vignettes/run.py vignettes/*.md $(EXAMPLES)

bench: .venv-bench/installed $(BUILT)
	$(BIN)/python benchmarks/speed.py

clean:
	rm -rf .venv-demo .venv-test .venv-bench build dist site *.egg-info .*_cache .hypothesis
	rm -f grmstats/_core/*.so

.venv-test/installed: EXTRAS := [dev]
.venv-bench/installed: EXTRAS := [bench]
# pip would compile everything afresh for each environment, so that is left to the rule below.
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q "setuptools>=77" "Cython>=3.1"
	GRMSTATS_SKIP_EXTENSIONS=1 \
		$(@D)/bin/python -m pip install -q --no-build-isolation -e ".$(EXTRAS)"
	touch $@

$(BUILT): $(CORE) setup.py
	$(BIN)/python setup.py -q build_ext --inplace
	touch $@
