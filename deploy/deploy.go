// Package deploy holds the files that operators install, for the tests that check them.
package deploy

import "embed"

// Files are the manifests, the alert rules and the dashboard.
//
//go:embed kubernetes monitoring
var Files embed.FS
