// Package examples holds config files, for the tests that run them.
package examples

import _ "embed" // For the files.

// Router is router.yaml.
//
//go:embed router.yaml
var Router string

// Gateway is gateway.yaml.
//
//go:embed gateway.yaml
var Gateway string

// Kubernetes is kubernetes/blue.yaml.
//
//go:embed kubernetes/blue.yaml
var Kubernetes string
