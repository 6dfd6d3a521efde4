PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: all setup test quick lint bench clean

all: $(READY)
	$(BIN)/snakemake

setup: $(READY)

# pip compiles bytecode as it installs; without it, every job's imports take three times as long.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 14) else "smokedyn needs Python 3.11 to 3.13: make PYTHON=python3.13")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --compile --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q src
	touch $@

test: $(READY)
	$(BIN)/python -m pytest --numprocesses auto --dist loadfile

# The first case of each test in the files that need no build, browser, proof or long search.
QUICK := tests/expressions tests/inference tests/test_{combinations,interface,shape}.py \
	tests/io/test_{config,dates,no_effect,rate_tables,table_layouts,tables,workbooks}.py \
	tests/model/test_flow_graph.py tests/report/test_sentences.py \
	tests/solve/test_{ensembles,outputs,trajectories}.py \
	tests/steady/test_{proportions,reference,written_out}.py \
	tests/analyses/test_{claim_meanings,impact,r0_contours}.py

quick: SHELL := bash
quick: $(READY)
	SMOKEDYN_QUICK=1 $(BIN)/python -m pytest --numprocesses auto --dist loadfile $(QUICK)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	npx --yes @biomejs/biome@2.6.11 ci --error-on-warnings src
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint

bench: $(READY)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python -m benchmarks

clean:
	find results -mindepth 1 -maxdepth 1 ! -name README.md -exec rm -r {} +
	rm -rf logs .snakemake
