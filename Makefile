# `make demo` and `make test` each set up all that they need, in a virtual environment of their own.
PYTHON ?= python3
TEST_PACKAGES = mosquitto chromium postgresql strace systemd mbpoll

.PHONY: demo test oldest lint bench compare screenshot validation

demo: .venv-demo/ready
	@.venv-demo/bin/weirmon demo $(ARGS)

test: .venv/ready
	@deploy/debian-packages.sh $(TEST_PACKAGES)
	.venv/bin/pytest -n 5 --dist worksteal $(ARGS)

# The tests, with each dependency at its lower bound. Some of those have no wheel after Python 3.12.
oldest: .venv-oldest/ready
	@deploy/debian-packages.sh $(TEST_PACKAGES)
	.venv-oldest/bin/pytest -n 5 --dist worksteal $(ARGS)

.venv-oldest/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	sed -nE 's/.*"([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml > $(@D)/bounds.txt
	$(@D)/bin/pip install --quiet --disable-pip-version-check --constraint $(@D)/bounds.txt --editable '.[dev]'
	@touch $@

lint: .venv/ready
	@deploy/debian-packages.sh shellcheck
	shellcheck --external-sources .ci/run deploy/*.sh deploy/trial/*.sh
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

bench: .venv/ready
	@deploy/debian-packages.sh $(TEST_PACKAGES)
	.venv/bin/python -m benchmarks.process
	.venv/bin/python -m benchmarks.notices
	.venv/bin/python -m benchmarks.rating
	.venv/bin/python -m benchmarks.year
	.venv/bin/python -m benchmarks.faults
	.venv/bin/python -m benchmarks.history
	.venv/bin/python -m benchmarks.screening
	.venv/bin/python -m benchmarks.growth
	.venv/bin/python -m benchmarks.engines
	.venv/bin/python -m benchmarks.forwarding
	.venv/bin/python -m benchmarks.sizing
	.venv/bin/python -m benchmarks.web
	.venv/bin/python -m benchmarks.page_weight
	.venv/bin/python -m benchmarks.modbus
	.venv/bin/python -m benchmarks.configuration

screenshot: .venv/ready
	@deploy/debian-packages.sh chromium
	.venv/bin/python -m benchmarks.screenshot docs/dashboard.png

compare: .venv/ready .venv-peer/ready
	@deploy/debian-packages.sh $(TEST_PACKAGES)
	.venv/bin/python -m benchmarks.compare --mqttwarn .venv-peer/bin/mqttwarn $(ARGS)

.venv-peer/ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check mqttwarn
	@touch $@

validation: .venv/ready
	.venv/bin/python -m benchmarks.validation > docs/validation.md

.venv/ready: EXTRA = dev
.venv-demo/ready: EXTRA = demo
.venv/ready .venv-demo/ready: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "weirmon needs Python 3.11 or later: make PYTHON=...")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || deploy/debian-packages.sh python3-venv
	@echo "Installing weirmon into $(@D) ..."
	@$(PYTHON) -m venv $(@D)
	@$(@D)/bin/pip install --quiet --disable-pip-version-check --editable '.[$(EXTRA)]'
	@touch $@
