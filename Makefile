# `make` alone lists the targets.

SHELL := bash
.SHELLFLAGS := -euo pipefail -c
CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/wallet-backend
BIN := $(abspath $(or $(CARGO_TARGET_DIR),target))/release
export PATH := $(CACHE)/venv/bin:$(PATH):$(HOME)/.cargo/bin:$(CACHE)/cluster
export WB_TEST_BIN := $(BIN)
# Without its bytecode, each of pytest's workers spends seconds on rewriting the tests' assertions.
export PYTHONPYCACHEPREFIX := $(CACHE)/bytecode
unexport PYTHONDONTWRITEBYTECODE

# Always --release and --workspace, so that every target shares one build of the dependencies.
CARGO_OPTIONS := --locked --release --workspace
SHELL_SCRIPTS = $(shell grep -rlE '^\#!.*(bash|/sh)$$' .ci scripts images charts tests/cluster tests/install)
# Those that take longest come first.
BLACK_BOX := $(addprefix tests/,faults events monitoring interop lists transfer revocation mdvm devices compatibility api project)
# These inject faults, or start Kafka and other people's programs, which is too slow for `make test`. They are in the long
# part `tools`.
WITH_TOOLS := tests/faults tests/events tests/monitoring tests/interop
# Enough to keep two cores busy while some tests wait. More would make the servers miss their deadlines.
WORKERS := 6
SIDE_BY_SIDE = --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder
# The oldest release that the servers support, and the newest.
POSTGRESQL := 14.23 18.6
PARTS := tools faults floods bulk stores issuers tpm postgresql events simulation soak fuzz cluster install
PART := $(PARTS)

.NOTPARALLEL:
.PHONY: help run test test-long test-cluster bench images kind dist generate setup servers relay build test-tools lint \
	rust-tests black-box $(addprefix long-,$(PARTS))

help:
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 14

run: servers ## Start a whole backend here, walk a wallet through it, and serve until Ctrl-C
	@exec $(BIN)/wbctl dev --tour

test: lint rust-tests black-box ## Run the lints, and every test that is quick and needs no cluster

test-long: $(addprefix long-,$(PART)) ## Run the long tests, or some of the parts in docs/contributing.md: PART="faults tpm"

test-cluster: test-tools images ## Install the charts on a real one-node cluster and rotate a key, as root
	tests/cluster/run -q -m 'not long'

bench: test-tools relay ## Measure the servers at 240 lists against their floors and 0.2.0, or in part: BENCH="--parts cost"
	scripts/setup bench
	mkdir -p target
	cc -shared -fPIC -Wall -Werror -I/usr/include/p11-kit-1 -o target/slow-hsm.so scripts/slow-hsm.c
	PYTHONPATH=tests python -m lists.bench --accounts 1000000,10000000 --lists 24,240 --slow-hsm target/slow-hsm.so \
		--baseline "$$(scripts/old-release 0.2.0)" --json target/bench.json $(or $(BENCH),--plot docs/latency.svg)
	$(if $(BENCH),,cd tests && python -m events.bench)

images: build ## Build the charts' images into target/images
	scripts/setup images
	scripts/images $(BIN)

kind: images ## Install the operator and an evaluation backend on kind
	scripts/kind

dist: build ## Make the release archive and the packaged charts in target/dist
	scripts/dist $(BIN)

generate: test-tools ## Write the CRDs, the OpenAPI document and the reference tables from the code
	GENERATE=1 scripts/rust-tests --lib --bins -- --skip ten_years

setup: ## Install what building and `wbctl dev` need
	@scripts/setup run

servers: setup
	cargo build $(CARGO_OPTIONS) --bin wbctl --bin wb-bench --bin wb-api-server --bin wb-status-publisher

relay: servers
	cargo build $(CARGO_OPTIONS) --bin wb-event-relay

build: setup
	cargo build $(CARGO_OPTIONS)

test-tools:
	scripts/setup run test

lint: test-tools
	cargo fmt --check
	cargo clippy $(CARGO_OPTIONS) --all-targets --all-features -- --deny warnings
	cargo clippy $(CARGO_OPTIONS) --test vectors --all-features -- --deny warnings
	scripts/licences > /dev/null
	ruff format --check --no-cache --config tests/pyproject.toml tests scripts
	cd tests && ruff check --no-cache --config pyproject.toml . ../scripts
	mypy --strict --cache-dir $(CACHE)/mypy scripts/*.py
	shellcheck $(SHELL_SCRIPTS)
	cd tests/interop && npm run --silent lint
	cd tests/issuers && npm run --silent lint

rust-tests: test-tools
	scripts/rust-tests --quiet

black-box: test-tools build
	scripts/old-release 0.2.0
	pytest -q -m 'not long' $(SIDE_BY_SIDE) $(filter-out $(WITH_TOOLS),$(BLACK_BOX))

long-%: export WB_TEST_TIMED := 1

long-faults: test-tools servers
	pytest -q -m 'not long or long(part="faults")' tests/faults
	pytest -q -m 'long(part="faults")' tests/lists

long-floods long-events: long-%: test-tools relay
	pytest -q -m 'long(part="$*")' $(BLACK_BOX)

long-bulk: test-tools relay
	scripts/setup pkits
	scripts/old-release 0.2.0
	pytest -q -m 'long(part="bulk")' $(BLACK_BOX)

# These run tests side by side, which leaves no room for limits on time.
long-tools long-stores long-postgresql: export WB_TEST_TIMED := 0

long-tools: test-tools relay
	scripts/old-release 0.2.0
	pytest -q -m 'not long' $(SIDE_BY_SIDE) $(WITH_TOOLS)
	pytest -q -m 'long(part="tools")' --numprocesses 3 --dist loadfile $(BLACK_BOX)

long-stores: test-tools servers
	scripts/setup stores
	WB_TEST_STORE=minio pytest -q -m 'not long' $(SIDE_BY_SIDE) tests/lists
	WB_TEST_STORE=azurite pytest -q -m 'not long and not s3' $(SIDE_BY_SIDE) tests/lists

long-issuers: test-tools servers
	scripts/setup issuers
	pytest -q -m 'long(part="issuers")' tests/issuers tests/interop

# With WB_CONFORMANCE, the path of a conformance suite's `run` script, that suite runs on the TPM's keys as well.
long-tpm: test-tools servers
	scripts/setup tpm
	pytest -q -m 'long(part="tpm")' tests/faults

long-postgresql: test-tools servers
	for version in $(POSTGRESQL); do \
		scripts/with-postgresql $$version pytest -q -m 'not long' $(SIDE_BY_SIDE) \
			$(addprefix tests/,faults transfer lists revocation api) --ignore tests/revocation/test_page.py \
			--ignore tests/transfer/test_old_release.py; \
	done

long-simulation: test-tools
	SEEDS=20 scripts/rust-tests --quiet ten_years

long-soak: test-tools servers
	cd tests && python -m faults.soak 1 20

long-fuzz: setup
	scripts/fuzz 600

long-cluster: test-tools images
	scripts/old-release 0.2.0 image
	tests/cluster/run -q -m long

long-install: setup
	tests/install git
