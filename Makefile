PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
STAMP := $(shell date +%Y%m%d-%H%M%S)
WORKERS ?= 2

.PHONY: demo test lint types install leaderboard figures

demo: $(INSTALLED)
	$(BIN)/fdcf train --algo ppo --steps 30000 --out runs/demo-$(STAMP)/ppo
	$(BIN)/fdcf benchmark --policies equal,zf-ia,newton,pretrained,runs/demo-$(STAMP)/ppo \
		--episodes 60 --set episode_blocks=2 --workers $(WORKERS) --out runs/demo-$(STAMP)/benchmark
	@echo "The plot is runs/demo-$(STAMP)/benchmark/plot.png"

test: $(INSTALLED)
	$(BIN)/pytest -n $(WORKERS) --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot see that agents/ and baselines/ install inside fdcf_gym, so it gets links in that shape.
types: $(INSTALLED)
	rm -rf build/types && mkdir -p build/types/fdcf_gym
	cd build/types/fdcf_gym && ln -s ../../../fdcf_gym/* ../../../agents ../../../baselines .
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p fdcf_gym

leaderboard: $(INSTALLED)
	$(BIN)/fdcf leaderboard --workers $(WORKERS) --out runs/leaderboard-$(STAMP)
	cp runs/leaderboard-$(STAMP)/leaderboard.md runs/leaderboard-$(STAMP)/leaderboard.png docs/

figures: $(INSTALLED)
	$(BIN)/fdcf reproduce --workers $(WORKERS) --out runs/reproduce-$(STAMP)
	cp runs/reproduce-$(STAMP)/*.png docs/

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
