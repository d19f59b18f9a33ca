# make          builds target/release/lsrd and lsrctl
# make demo     switches a few frames and measures the speed; needs no NIC, hugepages or root
# make test     runs every check; the end-to-end tests make network namespaces, so they run as root
# make bench    measures lsrd beside testpmd and Open vSwitch; BENCH="swap-1k churn" picks some
# make soak     runs four routers under traffic and trouble for SOAK_SECONDS=900; see docs/soak.md

BUILD_PACKAGES := build-essential=cc pkg-config=pkg-config libdpdk-dev libclang-dev
PYTHON_PACKAGES := python3=python3
TEST_PACKAGES := python3-venv ethtool=ethtool frr groff-base=groff iproute2=ip iputils-ping=ping nftables=nft \
	procps=sysctl socat=socat strace=strace traceroute=traceroute tshark=tshark
BENCH_PACKAGES := dpdk-dev openvswitch-switch-dpdk

VENV := target/venv
PYTHON_TOOLS := ruff==0.14.* mypy==1.18.*

# Cargo builds as the user, and runs only the finished tests as root.
ifneq ($(shell id -u),0)
AS_ROOT := --config 'target."cfg(unix)".runner = ["sudo", "--preserve-env"]'
endif

.PHONY: build demo test lint bench soak clean
.NOTPARALLEL:

build:
	@scripts/need-packages $(BUILD_PACKAGES)
	cargo build --release --locked

demo: build
	@scripts/need-packages $(PYTHON_PACKAGES)
	@python3 perf/demo.py target/release/lsrd

test: lint
	cargo test --workspace --locked --no-fail-fast $(AS_ROOT)

lint:
	@scripts/need-packages $(BUILD_PACKAGES) $(PYTHON_PACKAGES) $(TEST_PACKAGES)
	@$(VENV)/bin/mypy --version >/dev/null 2>&1 || \
		{ python3 -m venv --clear $(VENV) && $(VENV)/bin/pip install --quiet $(PYTHON_TOOLS:%='%'); }
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/ruff check
	$(VENV)/bin/mypy
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- -D warnings

bench: build
	@scripts/need-packages $(PYTHON_PACKAGES) $(BENCH_PACKAGES)
	python3 perf/bench.py --ovs $(BENCH)
ifndef BENCH
	cargo bench --workspace --locked --bench '*' $(AS_ROOT)
endif

soak: $(if $(SOAK_LSRD),,build)
	@scripts/need-packages ethtool=ethtool iproute2=ip
	cargo run --locked --package lsr-soak $(AS_ROOT) -- $(or $(SOAK_LSRD),target/release/lsrd) \
		$(SOAK_SECONDS:%=--seconds %) $(SOAK_SEED:%=--seed %) $(SOAK_RATE:%=--rate %)

clean:
	cargo clean

include demo/network.mk
include fuzz/fuzz.mk
-include deploy/deploy.mk
