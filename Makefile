PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo web test lint benchmarks

# Either builds an environment in which every command of the README works.
demo web: .venv/has-plot .venv/has-web .venv/has-mqtt

demo:
	$(BIN)/online-bsi demo

web:
	$(BIN)/online-bsi demo --web

test: .venv/has-test .venv/has-plot .venv/has-mqtt .venv/has-web
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/has-lint .venv/has-plot .venv/has-mqtt .venv/has-spark .venv/has-web
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict online_bsi adapters

benchmarks: .venv/has-benchmark
	$(BIN)/python benchmarks/paper.py
	$(BIN)/python benchmarks/textbook.py
	$(BIN)/python benchmarks/reference.py
	$(BIN)/python benchmarks/known_inputs.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/daemon.py
	$(BIN)/python benchmarks/changes.py
	$(BIN)/python benchmarks/files.py

# One stamp for each extra, so that `make .venv/has-spark` adds Spark to what `make test` runs.
.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@$(BIN)/python -W 'error:Missing required CPU' -c 'import polars' 2>/dev/null \
		|| $(BIN)/pip install --quiet 'polars[rtcompat]'  # for a processor without AVX2
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "online-bsi needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
