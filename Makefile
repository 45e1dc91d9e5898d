PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-versions lint starter benchmark methods speed soak footprint fleet vm clean

demo: .venv/.trainer
	$(BIN)/sunahead-trainer demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

# The agent's tests on the oldest numpy and on the newest Python, which must both be installed.
OLDEST ?= python3.11
NEWEST ?= python3.13
AGENT_TESTS := tests/edge tests/devices tests/fleet/test_trust.py tests/system/test_agent.py tests/system/test_unattended.py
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

benchmark: .venv/.dev
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/accuracy.py --sites hebei --outside-forecast
	$(BIN)/python benchmarks/starter.py
	$(BIN)/python benchmarks/faults.py

starter: .venv/.trainer
	$(BIN)/python models/train.py

methods: .venv/.dev
	$(BIN)/python benchmarks/methods.py sites
	$(BIN)/python benchmarks/methods.py daily

speed: .venv/.dev .peers/speed/.built
	$(BIN)/python benchmarks/speed.py .peers/speed/bin/python

soak: .venv/.dev
	$(BIN)/python benchmarks/soak.py

footprint: .venv/.dev .peers/weewx/.built
	$(BIN)/python benchmarks/footprint.py --weewx .peers/weewx/bin

fleet: .venv/.dev
	$(BIN)/python benchmarks/fleet.py

SUITE ?= bookworm
ARCH ?= amd64
vm:
	systemd/vm/run.sh $(SUITE) $(ARCH)

clean:
	rm -rf .venv .peers .vm dist

# One stamp for each extra, so that the demo does not wait for the test tools.
.venv/.trainer .venv/.dev: .venv/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

.peers/speed/.built:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet torch==2.13.0
	$(@D)/bin/pip install --quiet xanfis==1.1.0 pyswarms==1.3.0
	touch $@

.peers/weewx/.built:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet weewx
	touch $@
