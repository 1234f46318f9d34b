// Package version names the build, for both binaries.
package version

import "runtime/debug"

// stamped is set by the Makefile, through the linker.
var stamped string

// String falls back on the module's version.
func String() string {
	if stamped != "" {
		return stamped
	}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		return build.Main.Version
	}
	return "unknown"
}
