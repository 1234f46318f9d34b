version: "2"
linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - gocritic
    - gocyclo
    - intrange
    - misspell
    - modernize
    - nilerr
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    depguard:
      rules:
        small-binary:
          files: ["**/internal/**", "**/pkg/**", "!$test"]
          deny:
            - pkg: text/template
              desc: it makes the linker keep every method, which costs the agent 4 MB
        no-kubernetes-in-the-agent:
          files: ["**/internal/**", "**/pkg/**", "!**/internal/kube/**"]
          deny:
            - pkg: k8s.io
            - pkg: sigs.k8s.io
            - pkg: github.com/vtepd/vtepd/internal/kube
        no-io-in-decisions:
          files: ["**/internal/model/*", "**/internal/plan/*", "**/internal/incremental/*", "!$test"]
          deny:
            - pkg: github.com/cilium/ebpf
            - pkg: github.com/vishvananda
            - pkg: golang.org/x/sys
            - pkg: os
        sources-apart-from-sinks:
          files: ["**/internal/source/**", "!$test"]
          deny:
            - pkg: github.com/vtepd/vtepd/internal/sink
        sinks-apart-from-sources:
          files: ["**/internal/sink/**"]
          deny:
            - pkg: github.com/vtepd/vtepd/internal/source
    exhaustive:
      default-signifies-exhaustive: true
    gocyclo:
      min-complexity: 20
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/vtepd/vtepd]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
