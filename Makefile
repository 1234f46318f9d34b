PREFIX ?= /usr/local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
C_SOURCES := $(wildcard bpf/*.[ch] headers/*.h)
GENERATED := internal/datapath/programs_bpfel.go internal/datapath/programs_bpfel.o internal/model/reason_gen.go docs/reasons.md

# The lab needs root. Go compiles as the user.
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo) env VTEPD_BINARY=$(CURDIR)/bin/vtepd VTEPD_LAB_PLACES=$(PLACES)
GO_TEST := go test -count=1 -timeout 25m -exec "$(AS_ROOT)"

.PHONY: build install generate check-generated lint format test e2e demo bench lab guest clean

build:
	CGO_ENABLED=0 go build -trimpath -ldflags '-X github.com/vtepd/vtepd/internal/cli.stampedVersion=$(VERSION)' -o bin/ ./cmd/...

# `make && sudo make install` must work where root has no Go.
install: $(if $(shell command -v go),build)
	install -D -m 755 bin/vtepd $(DESTDIR)$(PREFIX)/bin/vtepd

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

format:
	@scripts/install-tools bpf
	clang-format-19 -i $(C_SOURCES)
	go run $(GOLANGCI_LINT) fmt

lab: build
	@scripts/install-tools lab

guest: lab
	@scripts/install-tools guest
	@scripts/install-tools bpf

test: guest
	$(GO_TEST) ./...

e2e: guest
	$(GO_TEST) ./test/e2e/$(or $(SUITE),...) $(ARGS)

demo: lab
	@go run -exec "$(AS_ROOT)" ./test/demo $(if $(KEEP),-keep)

bench: lab
	@go run -exec "$(AS_ROOT)" ./test/bench $(ARGS)

clean:
	rm -rf bin
