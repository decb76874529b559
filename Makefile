PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup

setup:
	@$(PYTHON) scripts/setup/environment.py .venv
	@$(BIN)/python -m fusion_ros.nodes.precompile
