GOLANGCI_LINT_VERSION := v2.15.0
CONTAINERLAB_VERSION := v0.81.0

TOOLS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/mcastd/tools
GOLANGCI_LINT := $(TOOLS)/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
CONTAINERLAB := $(TOOLS)/containerlab-$(CONTAINERLAB_VERSION)/containerlab
PIMD := $(TOOLS)/pimd/usr/sbin/pimd

# The RFCs, YANG modules, examples and captures that some tests read. Those tests skip without it.
export MCASTD_REFERENCE ?= $(abspath $(wildcard ../shared))
export GOFLAGS += -trimpath
# The tests of whole routers run these binaries. Go's test cache does not know of them, hence -count=1.
export MCASTD_BIN := $(abspath bin)
TAGS := field,release,interop,guest,containerlab,bench,soak

# The binaries are static. Tests and linters that are built the same way share their compiled packages.
export CGO_ENABLED := 0
# The race detector needs a C compiler.
GO_TEST := $(if $(shell command -v $$(go env CC)),CGO_ENABLED=1 go test -race,go test)

# The date and id of the last commit, in a form that Debian sorts.
VERSION ?= $(or $(shell TZ=UTC git log -1 --date=format-local:%Y%m%d.%H%M --format=0.%cd+%h 2>/dev/null),0+unknown)
build_into = go build -ldflags "-s -w -X mcastd/internal/version.stamped=$(VERSION)" -o $(1)/ ./cmd/mcastd ./cmd/mcastctl

.PHONY: build demo test test-field test-release test-kernel kernel-routers kernel-faults interop test-containerlab bench soak fuzz lint generate

build:
	$(call build_into,bin)

demo: build
	bin/mcastctl demo

# make lint runs go vet.
test: build
	$(GO_TEST) -vet=off -count=1 -parallel 8 ./...

# The planes' contract and some whole routers on the kernel plane, under Debian's stock kernel in QEMU.
IN_GUEST := go test -tags guest -count=1 -exec '"$(CURDIR)/integration/guest/run"'
# These are slow there, and show nothing that make test does not.
NOT_IN_GUEST := AThousandLinks|AnHourAfter|OfALaterRelease|MiddleOfAMigration|FiltersAreGone|ItsLastPacket|TookIsAvoided|CannotBeRepaired|ThatDropsStill
test-kernel: build
	GUEST_TIMEOUT=600 $(IN_GUEST) -parallel 4 -skip '$(NOT_IN_GUEST)' ./kernel/forward
	$(MAKE) -j2 kernel-routers kernel-faults

# A guest that counts instructions uses one core and does not feel the machine's load, so two run at once.
kernel-routers: TESTS := TestKernelPlane|TestNewSourceLoses|TestKilledRouter|TestAllModesRunTogether
kernel-faults: TESTS := TestFloodOfUnknownGroups|TestStreamsFollowChanges|TestStepOfTheWallClock
kernel-routers kernel-faults:
	GUEST_CLOCK=instructions MCASTD_DATAPLANE=kernel $(IN_GUEST) -parallel 1 -run '$(TESTS)' ./integration

# Whole routers on untidy hosts. The tests named TestGuest need what only the stock kernel has.
test-field: build
	go test -tags field -count=1 -parallel 8 -run '^TestField' ./integration
	GUEST_TIMEOUT=600 $(IN_GUEST) -tags field,guest -parallel 4 -run '^TestGuest' ./integration

# This tree against each commit in integration/release/releases. It needs the git history.
# The guest has one CPU, since on a busy machine two reorder the streams.
test-release: build
	integration/release/prepare >/dev/null
	go test -tags release -count=1 -parallel 4 ./integration/release
	MCASTD_RELEASES=$$(integration/release/prepare) GUEST_CPUS=1 GUEST_TIMEOUT=600 \
		$(IN_GUEST) -tags release,guest -parallel 1 -run '^TestGuest' ./integration/release

# Against other implementations. It needs root and Debian's frr. They forward only under the guest's
# kernel, where the tests run all at once, since most of their time goes in waiting for timers.
interop: build $(PIMD)
	go test -tags interop -count=1 -run '^TestInterop' ./integration/...
	PATH="$(dir $(PIMD)):$$PATH" $(IN_GUEST) -tags interop,guest -parallel 8 ./integration/interop

# Debian's pimd conflicts with frr, so it is only unpacked.
$(PIMD):
	mkdir -p $(TOOLS)/pimd
	cd $(TOOLS)/pimd && apt-get download -qq pimd && dpkg -x pimd_*.deb .

# The labs of examples/. It needs root and Docker.
test-containerlab: image $(CONTAINERLAB)
	PATH="$(dir $(CONTAINERLAB)):$$PATH" integration/containerlab/with-proc-modules \
		go test -tags containerlab -count=1 ./integration/containerlab

# The table of docs/performance.md. BENCH=--small only shows that each measurement works.
bench: build
	integration/bench/run $(BENCH)

# 10,000 simulated networks, and one of 200 routers. Then churn on real processes, for SOAKTIME (90s at least).
SOAKTIME ?= 20m
soak: build
	go test -tags soak -count=1 -timeout 2h -run '^TestSoak' ./integration/simulation
	go test -tags soak -count=1 -timeout 0 -v -run '^TestSoak' ./integration -soak-time $(SOAKTIME)

# Each fuzz target in turn. FUZZ picks some by package or name, and a failure does not stop the rest.
# Go would otherwise spend up to a minute on shrinking each input that reaches new code.
FUZZTIME ?= 2m
FUZZ ?= Fuzz
fuzz:
	@failed=; for found in $$(grep -rEo --include='*_test.go' '^func Fuzz\w*' . | sed 's|/[^/]*:func |:|' | grep -E '$(FUZZ)' | sort); do \
		echo "=== $$found"; \
		go test -run '^$$' -fuzz "^$${found#*:}\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 100x "$${found%:*}" || failed="$$failed $$found"; \
	done; [ -z "$$failed" ] || { echo "failed:$$failed" >&2; exit 1; }

lint: $(GOLANGCI_LINT)
	go vet -tags $(TAGS) ./...
	$(GOLANGCI_LINT) run --build-tags $(TAGS) ./...

generate:
	go generate ./...

$(GOLANGCI_LINT):
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

$(CONTAINERLAB):
	GOBIN=$(@D) go install github.com/srl-labs/containerlab@$(CONTAINERLAB_VERSION)

include packaging/packaging.mk
