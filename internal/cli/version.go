package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// stampedVersion is set by the Makefile, through the linker.
var stampedVersion string

func version() string {
	if stampedVersion != "" {
		return stampedVersion
	}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		return build.Main.Version
	}
	return "unknown"
}

type versionResult struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func versionCommand(g *globals) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			result := versionResult{version(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			return write(cmd.OutOrStdout(), g.format, result, func(t *table, r versionResult) {
				t.row(fmt.Sprintf("vtepd %s (%s, %s)", r.Version, r.Go, r.Platform))
			})
		},
	}
}
