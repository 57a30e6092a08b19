PYTHON ?= python3
CORES ?= all
BIN = $(CURDIR)/.venv/bin
INSTALL = -m pip install --quiet --constraint envs/constraints.txt --editable

.PHONY: run test test-long test-slurm lint bench accuracy

run: .venv/.has-core $(if $(filter langevin,$(STUDY)),.venv/.has-langevin)
	"$(BIN)/snakemake" --cores $(CORES) $(if $(filter-out paper,$(STUDY)),--configfile workflow/studies/$(STUDY).yaml)

test: .venv/.has-test .venv/.has-md
	"$(BIN)/pytest" --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

test-long: .venv/.has-test .venv/.has-md
	"$(BIN)/pytest" --quiet --numprocesses auto --maxprocesses 4 --dist worksteal -m long

# Beside SLURM's client, the plugin makes every snakemake call look for a controller, so it has its own environment.
test-slurm: .venv-slurm/.ready
	tests/with-slurm .venv-slurm/bin/python -m pytest --quiet -m slurm tests/pipeline/test_slurm.py

lint: .venv/.has-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache --no-logo
	"$(BIN)/snakefmt" --check Snakefile workflow/rules
	"$(BIN)/snakemake" --lint

bench: .venv/.has-bench
	"$(BIN)/python" -m tests.benchmarks.speed $(ONLY)

accuracy: .venv/.has-test .venv/.has-md
	"$(BIN)/python" -m tests.benchmarks.accuracy $(ONLY)

.venv/.has-core: pyproject.toml envs/constraints.txt
	$(PYTHON) -m venv .venv
	"$(BIN)/python" $(INSTALL) .
	touch $@

.PRECIOUS: .venv/.has-%
.venv/.has-%: .venv/.has-core
	"$(BIN)/python" $(INSTALL) ".[$*]"
	touch $@

.venv-slurm/.ready: pyproject.toml envs/constraints.txt
	$(PYTHON) -m venv .venv-slurm
	.venv-slurm/bin/python $(INSTALL) ".[slurm,test]"
	touch $@
