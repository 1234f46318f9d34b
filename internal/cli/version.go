package cli

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/version"
)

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
			result := versionResult{version.String(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			return write(cmd.OutOrStdout(), g.format, result, func(t *table, r versionResult) {
				t.row(fmt.Sprintf("vtepd %s (%s, %s)", r.Version, r.Go, r.Platform))
			})
		},
	}
}
