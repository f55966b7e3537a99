# `make` alone lists the targets.

SHELL := bash
.SHELLFLAGS := -euo pipefail -c
CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/wallet-backend
BIN := $(abspath $(or $(CARGO_TARGET_DIR),target))/release
export PATH := $(CACHE)/venv/bin:$(PATH):$(HOME)/.cargo/bin:$(CACHE)/cluster
export WB_TEST_BIN := $(BIN)

# Always --workspace, so that every target shares one build of the dependencies.
BUILD := cargo build --locked --release --workspace
SHELL_SCRIPTS = $(shell grep -rlE '^\#!.*(bash|/sh)$$' .ci scripts images charts tests/cluster)

.PHONY: help run test test-cluster soak fuzz bench images kind dist generate setup servers build lint \
	test-tools rust-tests black-box-1 black-box-2

help:
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 14

run: servers ## Start a whole backend here, walk a wallet through it, and serve until Ctrl-C
	@exec $(BIN)/wbctl dev --tour

# The black-box tests mostly wait, so they run in two halves side by side.
test: lint rust-tests build ## Run the lints and every test that needs no cluster
	$(MAKE) --no-print-directory --jobs 2 --output-sync black-box-1 black-box-2

test-cluster: test-tools images ## Test the operator and the charts on a real one-node cluster, as root
	tests/cluster/run -q

soak: test-tools servers ## Inject faults and check the history, for 20 seeds
	cd tests && python -m faults.soak 1 20

fuzz: setup ## Fuzz each family of parsers for 10 minutes
	scripts/fuzz 600

bench: servers ## Measure the servers against their floors, at 1 and 10 million accounts
	scripts/setup bench
	mkdir -p target
	cc -shared -fPIC -Wall -Werror -I/usr/include/p11-kit-1 -o target/slow-hsm.so scripts/slow-hsm.c
	$(BIN)/wbctl bench --accounts 1000000,10000000 --slow-hsm target/slow-hsm.so \
		--json target/bench.json --plot docs/latency.svg

images: build ## Build the charts' images into target/images
	scripts/setup images
	scripts/images $(BIN)

kind: images ## Install the operator and an evaluation backend on kind
	scripts/kind

dist: build ## Make the release archive and the packaged charts in target/dist
	scripts/dist $(BIN)

generate: setup ## Write the CRDs, the OpenAPI document and the reference tables from the code
	GENERATE=1 cargo test --locked --workspace --lib --bins -- --skip ten_years

setup: ## Install what building and `wbctl dev` need
	@scripts/setup run

servers: setup
	$(BUILD) --bin wbctl --bin wb-api-server --bin wb-status-publisher

build: setup
	$(BUILD)

test-tools: setup
	scripts/setup test

lint: test-tools
	cargo fmt --check
	cargo clippy --locked --workspace --all-targets --all-features -- --deny warnings
	cargo clippy --locked --workspace --test vectors --all-features -- --deny warnings
	scripts/licences > /dev/null
	ruff format --check --no-cache tests
	ruff check --no-cache tests
	shellcheck $(SHELL_SCRIPTS)
	cd tests/interop && npm run --silent lint

rust-tests: setup
	cargo test --locked --workspace

black-box-1:
	pytest -q tests/api tests/compatibility tests/interop tests/lists tests/mdvm

black-box-2:
	pytest -q tests/faults tests/monitoring tests/revocation
