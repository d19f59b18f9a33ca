# make fuzz     fuzzes every target for FUZZ_SECONDS; FUZZ="ldp ospf" picks some

FUZZ ?= frames oam ldp ospf rsvp config socket journal
FUZZ_SECONDS ?= 600
FUZZ_RUNS := $(FUZZ:%=fuzz-%)

.PHONY: fuzz fuzzer $(FUZZ_RUNS)

fuzz: $(FUZZ_RUNS)

fuzzer:
	@scripts/need-packages $(BUILD_PACKAGES)
	RUSTC_WORKSPACE_WRAPPER=$(CURDIR)/fuzz/instrument \
		cargo build --locked --profile fuzz --package lsr-fuzz --features libfuzzer

# Its daemon runs in a network namespace.
fuzz-socket: FUZZ_USER := $(if $(AS_ROOT),sudo)

# In memory, the journal's syncs cost nothing.
$(FUZZ_RUNS): fuzz-%: fuzzer
	@mkdir -p target/fuzz/corpus/$* target/fuzz/findings
	$(FUZZ_USER) env TMPDIR=/dev/shm FUZZ=$* FUZZ_CORPUS=target/fuzz/corpus/$* target/fuzz/lsr-fuzz \
		target/fuzz/corpus/$* -artifact_prefix=target/fuzz/findings/$*- -max_total_time=$(FUZZ_SECONDS) \
		-max_len=16384 -timeout=30 -print_final_stats=1
