PREFIX ?= /usr/local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
ARCHES = amd64 arm64
BUILD = go build -ldflags '$(STRIP) -X github.com/vtepd/vtepd/internal/version.stamped=$(VERSION)'
GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
FRR_K8S := github.com/metallb/frr-k8s@v0.0.21
C_SOURCES := $(wildcard bpf/*.[ch] headers/*.h)
GENERATED := internal/datapath/programs_bpfel.go internal/datapath/programs_bpfel.o internal/model/reason_gen.go docs/reasons.md \
	$(wildcard internal/kube/*/zz_generated.deepcopy.go deploy/kubernetes/crds/k8s.*.yaml)

# With the same settings everywhere, each package is compiled once.
export CGO_ENABLED = 0
export GOFLAGS += -trimpath

# The lab needs root. Go compiles as the user.
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo) env 'PATH=$(PATH):/usr/sbin' VTEPD_BINARY=$(CURDIR)/$(BINARY) VTEPD_LAB_PLACES=$(PLACES) VTEPD_LAB_KVM=$(VTEPD_LAB_KVM)
BINARY = bin/vtepd
GO_TEST = go test -count=1 -timeout 25m -exec "$(AS_ROOT)"
# With the others, Kubernetes' client would be compiled once more, for nothing.
TESTED = $$(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...)

.PHONY: all agent build manual install uninstall dist generate check-generated lint format test test-machine test-guests e2e demo bench bench-ovn bench-kubernetes ovn-shapes lab cluster guest clean

all: agent manual

agent:
	$(BUILD) -o bin/ ./cmd/vtepd

build:
	$(BUILD) -o bin/ ./cmd/...

manual:
	go run ./internal/cli/manual bin/share

# `make && sudo make install` must work where root has no Go.
install: $(if $(shell command -v go),all)
	install -D -m 755 bin/vtepd $(DESTDIR)$(PREFIX)/bin/vtepd
	install -D -m 644 -t $(DESTDIR)$(PREFIX)/lib/systemd/system deploy/systemd/vtepd.service
	sed -i 's|/usr/local/bin|$(PREFIX)/bin|' $(DESTDIR)$(PREFIX)/lib/systemd/system/vtepd.service
	@cd bin && [ ! -d share ] || find share -type f -exec install -D -m 644 {} $(abspath $(DESTDIR)$(PREFIX))/{} \;

uninstall:
	cd $(DESTDIR)$(PREFIX) && rm -f bin/vtepd lib/systemd/system/vtepd.service share/man/man8/vtepd.8 share/man/man8/vtepd-*.8 \
		share/bash-completion/completions/vtepd share/zsh/site-functions/_vtepd share/fish/vendor_completions.d/vtepd.fish

dist: STRIP = -s -w
dist: manual
	for arch in $(ARCHES); do \
		GOOS=linux GOARCH=$$arch $(BUILD) -o bin/$$arch/ ./cmd/vtepd && \
		scripts/package '$(VERSION)' $$arch bin/$$arch/vtepd bin/share dist || exit; \
	done

generate:
	@scripts/install-tools bpf
	BPF2GO_CFLAGS=-I/usr/include/$$(uname -m)-linux-gnu go generate ./...

check-generated:
	@before=$$(cat $(GENERATED) | cksum) && $(MAKE) --no-print-directory generate && \
		[ "$$before" = "$$(cat $(GENERATED) | cksum)" ] || { echo 'The generated files were out of date.' >&2; exit 1; }

lint:
	@scripts/install-tools bpf
	clang-format-19 --dry-run --Werror $(C_SOURCES)
	go vet ./...
	go run $(GOLANGCI_LINT) run
	cd test/apiserver && go vet ./... && go run $(GOLANGCI_LINT) run

format:
	@scripts/install-tools bpf
	clang-format-19 -i $(C_SOURCES)
	go run $(GOLANGCI_LINT) fmt

lab: agent
	@scripts/install-tools lab

# An API server and the CNI plugins, from a module of their own, and frr-k8s's definition.
cluster: build
	go -C test/apiserver build -o ../../bin/cluster/ . tool
	@go -C test/apiserver mod download $(FRR_K8S)
	@install -m 644 $$(go -C test/apiserver list -m -f '{{.Dir}}' $(FRR_K8S))/config/crd/bases/*_frrconfigurations.yaml bin/cluster/frr.yaml

guest: lab
	@scripts/install-tools guest

test: test-machine test-guests

# The race detector would make the emulated guests too slow.
test-machine: BINARY = bin/race/vtepd
test-machine: PLACES = machine
test-machine: lab cluster
	@scripts/install-tools bpf
	CGO_ENABLED=1 go build -race -o $(BINARY) ./cmd/vtepd
	@CGO_ENABLED=1 $(GO_TEST) -race $(TESTED)

test-guests: PLACES = newest,oldest
test-guests: guest cluster
	@$(GO_TEST) ./test/...

e2e: guest $(if $(filter kubernetes,$(or $(SUITE),kubernetes)),cluster)
	@scripts/install-tools bpf
	@$(GO_TEST) ./test/e2e/$(or $(SUITE),...) $(ARGS)
	@$(if $(filter ovn,$(SUITE)),$(GO_TEST) ./test/e2e/differential -run SameAsOVN)

demo: lab
	@go run -exec "$(AS_ROOT)" ./test/demo $(if $(KEEP),-keep) $(if $(FALLBACK),-fallback=$(FALLBACK))

bench: lab
	@go run -exec "$(AS_ROOT)" ./test/bench $(ARGS)

bench-ovn: guest
	@$(GO_TEST) -p 1 ./test/e2e/declared ./test/e2e/ovn -v -run '^$$' -bench 'NewMAC|ACLDelay' -benchtime 5x

bench-kubernetes: PLACES = machine
bench-kubernetes: lab cluster
	@$(GO_TEST) ./test/e2e/kubernetes -v -run '^$$' -bench . -benchtime 1x

# With NORTHD_SCHEMAS=DIR, the OVN in the PATH is used in place of the lab's.
ovn-shapes: lab
	@text=$$(go run -exec "$(AS_ROOT)" ./test/northd/genshapes $(if $(NORTHD_SCHEMAS),-schemas=$(NORTHD_SCHEMAS))) && \
		file=internal/lflow/shapes/$$(echo "$$text" | sed -n 's/^version\t\([^-]*\).*/\1/p').tsv && echo "$$text" >$$file && echo "Wrote $$file."

clean:
	rm -rf bin dist
