# Every target sets up what it needs, in .venv and .servers.

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt
# Each test process loads torch, so more than four cost more memory than they save time.
JOBS ?= $(shell $(PYTHON) -c 'import os; print(min(os.cpu_count() or 1, 4))')
HOME_ASSISTANT := .servers/home-assistant
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: help demo test lint servers generated check-wheel check-systemd compose-demo clean
.PHONY: test-home-assistant

help:
	@echo 'make demo                 run the daemon on a real plant (ARGS=--once exits after it)'
	@echo 'make compose-demo         run it with InfluxDB, Prometheus and Grafana, in Docker'
	@echo 'make test                 run the tests (ARGS goes to pytest)'
	@echo 'make test-home-assistant  test the source and the integration against the real program'
	@echo 'make lint                 run ruff, mypy and import-linter'
	@echo 'make servers              fetch the servers and the Grafana library that tests use'
	@echo 'make generated            rewrite the dashboards and the PrometheusRule from their sources'
	@echo 'make check-wheel          build a wheel and run its demo outside the checkout'
	@echo 'make check-systemd        run the unit under systemd in a container, as root'
	@echo 'make clean                remove .venv and .servers'

demo: .venv/.installed
	$(BIN)/pvdaemon demo $(ARGS)

# A project of its own, so that the demo's points never mix with those of a real stack.
compose-demo:
	deploy/compose/make-secrets
	docker compose -f deploy/compose/compose.yaml -p pvdaemon-demo up --build pvdaemon-demo

test: .venv/.installed-dev servers
	$(ONE_THREAD) $(BIN)/python -m pytest -n $(JOBS) $(ARGS)

test-home-assistant: .venv/.installed-dev $(HOME_ASSISTANT)/.installed
	cd deploy/home-assistant && "$(CURDIR)/$(HOME_ASSISTANT)/bin/python" -m mypy --config-file= \
	  --disallow-untyped-defs --ignore-missing-imports custom_components/pvdaemon
	HOME_ASSISTANT_PYTHON="$(CURDIR)/$(HOME_ASSISTANT)/bin/python" $(ONE_THREAD) \
	  $(BIN)/python -m pytest deploy/home-assistant/tests $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

servers:
	@sh .ci/unpack-servers
	@sh .ci/install-grafana-data

generated:
	$(PYTHON) -m deploy.generate

check-wheel: .venv/.installed-dev
	$(ONE_THREAD) sh .ci/check-wheel

check-systemd: .venv/.installed-dev servers
	$(ONE_THREAD) sh .ci/check-systemd

clean:
	rm -rf .venv .servers

# pip comes last into a new environment, so one that was left half made is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "pvdaemon needs Python 3.11 or newer. $(PYTHON) is: $$($(PYTHON) --version 2>&1)" >&2; \
	  echo 'Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12' >&2; exit 1; }
	@$(PYTHON) -m venv .venv || { \
	  echo 'Could not create .venv. On Debian and Ubuntu, install python3-venv.' >&2; exit 1; }

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@sh .ci/install-torch $(BIN)/python
	$(INSTALL) -e .
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@sh .ci/install-torch $(BIN)/python
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/.installed

$(HOME_ASSISTANT)/.installed:
	sh deploy/home-assistant/tests/install $(HOME_ASSISTANT) $(HOME_ASSISTANT_BASE)
