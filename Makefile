PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-versions lint starter benchmark changes day-ahead methods training-time speed soak full-store fuzz consumers page-load picture footprint flood fleet importing vm arm clean needs-data

demo: .venv/.trainer
	$(BIN)/sunahead-trainer demo --stay

# Compiled first, since the tests start many processes, and Python may have been told not to keep what it compiles.
test: .venv/.dev
	$(BIN)/python -m compileall -q edge trainer
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile --no-loadscope-reorder

# The agent's tests on the oldest numpy and on the newest Python, which must both be installed.
OLDEST ?= python3.11
NEWEST ?= python3.13
AGENT_TESTS := tests/edge tests/system/test_agent.py
test-versions:
	$(OLDEST) -m venv .peers/oldest
	.peers/oldest/bin/pip install --quiet --editable '.[dev]' 'numpy==1.24.*'
	.peers/oldest/bin/pytest --numprocesses=2 $(AGENT_TESTS)
	$(NEWEST) -m venv .peers/newest
	.peers/newest/bin/pip install --quiet --editable '.[dev]'
	.peers/newest/bin/pytest --numprocesses=2 $(AGENT_TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --package custom_components.sunahead

# These six take the measured data as DATA=FOLDER.
DATA_FOLDER = "$(patsubst ~/%,$(HOME)/%,$(DATA))"
benchmark: needs-data .venv/.dev
	$(BIN)/python benchmarks/accuracy.py --data $(DATA_FOLDER)
	$(BIN)/python benchmarks/accuracy.py --data $(DATA_FOLDER) --sites hebei --outside-forecast
	$(BIN)/python benchmarks/starter.py --data $(DATA_FOLDER)
	$(BIN)/python benchmarks/faults.py --data $(DATA_FOLDER)

changes: needs-data .venv/.dev
	$(BIN)/python benchmarks/changes.py --data $(DATA_FOLDER)

day-ahead: needs-data .venv/.dev
	$(BIN)/python benchmarks/day_ahead.py --data $(DATA_FOLDER) $(KEEP:%=--keep %)

starter: needs-data .venv/.trainer
	$(BIN)/python models/train.py --data $(DATA_FOLDER)

methods: needs-data .venv/.dev
	$(BIN)/python benchmarks/methods.py sites --data $(DATA_FOLDER)
	$(BIN)/python benchmarks/papers.py --data $(DATA_FOLDER)

training-time: needs-data .venv/.dev
	$(BIN)/python benchmarks/training_time.py --data $(DATA_FOLDER)

needs-data:
	$(if $(DATA),,$(error This needs measured data: add DATA=FOLDER. docs/figures.md gives its sources and layout))

speed: .venv/.dev .peers/speed/.built
	$(BIN)/python benchmarks/speed.py .peers/speed/bin/python

soak: .venv/.dev .peers/agent/.built
	SUNAHEAD_AGENT_PYTHON=.peers/agent/bin/python $(BIN)/python benchmarks/soak.py

full-store: .venv/.dev
	$(BIN)/python benchmarks/full_store.py

# FUZZ='--seconds 60 config model' chooses the time and the targets.
fuzz: .peers/fuzz/.built
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(<D)/bin/python -m fuzz $(FUZZ)

consumers: .venv/.dev .peers/home-assistant/.built .peers/emhass/.built
	$(BIN)/pytest -v -rP --show-capture=stdout tests/consumers/against_agent.py

picture: .venv/.dev
	$(BIN)/python benchmarks/picture.py

# With WEEWX= (empty), WeeWX is neither installed nor measured.
WEEWX ?= .peers/weewx
footprint: .venv/.dev .peers/agent/.built $(WEEWX:%=%/.built)
	SUNAHEAD_AGENT_PYTHON=.peers/agent/bin/python $(BIN)/python benchmarks/footprint.py $(WEEWX:%=--weewx %/bin)

flood: .venv/.dev .peers/agent/.built
	SUNAHEAD_AGENT_PYTHON=.peers/agent/bin/python $(BIN)/python benchmarks/flood.py

page-load: .venv/.dev .peers/agent/.built
	SUNAHEAD_AGENT_PYTHON=.peers/agent/bin/python $(BIN)/python benchmarks/page_load.py

fleet: .venv/.dev
	$(BIN)/python benchmarks/fleet.py

importing: .venv/.trainer
	$(BIN)/python benchmarks/importing.py

SUITE ?= bookworm
ARCH ?= amd64
vm:
	systemd/vm/run.sh $(SUITE) $(ARCH)

ARM ?= armhf arm64
arm: .venv/.dev
	for arch in $(ARM); do systemd/arm/run.sh $$arch $(SUITE) || exit; done

clean:
	rm -rf --one-file-system .venv .peers .vm .arm dist

# One stamp for each extra, so that the demo does not wait for the test tools. pip would compile on one core.
.venv/.trainer .venv/.dev: .venv/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	-$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib
	touch $@

.peers/speed/.built:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet torch==2.13.0
	$(@D)/bin/pip install --quiet xanfis==1.1.0 pyswarms==1.3.0
	touch $@

.peers/agent/.built: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable .
	touch $@

.peers/fuzz/.built: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable '.[dev]' atheris
	touch $@

# Each needs a Python of its own, from conda-forge.
MICROMAMBA ?= micromamba
.peers/home-assistant/.built:
	$(MICROMAMBA) create --quiet --yes --prefix $(CURDIR)/$(@D) --channel conda-forge python=3.14 pip
	$(@D)/bin/pip install --quiet --no-compile homeassistant==2026.12.2 paho-mqtt==2.1.0 aiohasupervisor==0.11.0
	touch $@

.peers/emhass/.built:
	$(MICROMAMBA) create --quiet --yes --prefix $(CURDIR)/$(@D) --channel conda-forge python=3.12 pip
	$(@D)/bin/pip install --quiet --no-compile emhass==0.18.7
	touch $@

.peers/weewx/.built:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet weewx
	touch $@
