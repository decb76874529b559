# setup         build .venv, with ROS 2 and compiled kernels
# demo          a simulated drive over real DDS; or LOG=path [CONFIG=yaml] [RATE=n] [ARGS=flags]
# sim           two robots in Gazebo steer by the live node; needs `gz`; ARGS=--help
# test          all tests, live ones included; ARGS goes to pytest
# test-floor    the same on Python 3.10 and numpy 1.21, with no numba
# test-kilted   a few live tests on the wheels of ROS 2 Kilted
# test-install  install from a wheel, from git and with colcon, then `colcon test` with ARGS
# lint          ruff and mypy
# score, bench  accuracy on the recordings in FUSION_ROS_DATA, and speed
# verdict       how often the verdict is right, on simulated faults and on those recordings
# soak          24 simulated hours with faults
# docs          write docs/settings.md from the settings' definitions

PYTHON ?= python3
PYTHON_FLOOR ?= $(shell scripts/setup/find-python.sh 3.10)
BIN := .venv/bin
# By file, since a file's tests share simulated runs. A third worker runs while live tests wait.
WORKERS := -p xdist.plugin -n $(if $(filter 2,$(shell nproc)),3,auto) --maxprocesses 4 --dist loadfile

# A sourced ROS 2 brings pytest plugins that only fit its own pytest.
export PYTEST_DISABLE_PLUGIN_AUTOLOAD := 1
# Left by a Python with ROS 2 wheels that runs make, it would keep ours from finding its libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: setup environment demo sim test test-floor test-kilted test-install lint score verdict bench soak docs

setup: environment
	@$(BIN)/python -m fusion_ros.nodes.precompile

environment:
	@$(PYTHON) scripts/setup/environment.py .venv

demo:
	@$(PYTHON) scripts/setup/environment.py --demo .venv
	@$(BIN)/python scripts/demo.py $${LOG:+"$$LOG"} $${CONFIG:+--config "$$CONFIG"} \
		$${RATE:+--rate "$$RATE"} $(ARGS)

sim: environment
	@$(BIN)/python scripts/simulate.py $(ARGS)

test: setup
	$(BIN)/python -m pytest $(WORKERS) $(ARGS)

test-floor:
	@$(or $(PYTHON_FLOOR),$(error Install Python 3.10, or name it: PYTHON_FLOOR=path)) \
		scripts/setup/environment.py --floor .venv-floor
	.venv-floor/bin/python -m pytest $(WORKERS) $(ARGS)

test-kilted:
	@$(PYTHON) scripts/setup/environment.py --kilted .venv-kilted
	.venv-kilted/bin/python -m pytest test/nodes/test_lifecycle.py test/nodes/test_packing.py \
		test/nodes/test_robot_localization.py $(ARGS)

test-install: environment
	scripts/check_install.sh $(ARGS)

lint: environment
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

score verdict soak: setup
	$(BIN)/python scripts/$@.py $(ARGS)

bench: setup
	@$(BIN)/python scripts/bench/figures.py $(ARGS)

docs: environment
	$(BIN)/python scripts/settings_doc.py
