# Everything builds the whole workspace in the release profile, so that burn is compiled once.
CARGO_TARGET_DIR ?= $(CURDIR)/target
export CARGO_TARGET_DIR
CARGO_FLAGS := --release --workspace --locked
NESTLING := $(CARGO_TARGET_DIR)/release/nestling

.PHONY: build demo test lint

build:
	@scripts/setup build
	cargo build $(CARGO_FLAGS)

demo:
	@scripts/setup demo
	cargo build $(CARGO_FLAGS)
	"$(NESTLING)" demo $(DEMO_FLAGS)

test:
	@scripts/setup test
	cargo test $(CARGO_FLAGS)

lint:
	@scripts/setup lint
	cargo fmt --all --check
	cargo clippy $(CARGO_FLAGS) --all-targets -- -D warnings
