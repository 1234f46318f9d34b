package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/agent"
	"github.com/vtepd/vtepd/internal/instance"
)

type cleanupResult struct {
	Instance string `json:"instance"`
	Detached int    `json:"detached"`
}

func cleanupCommand(g *globals) *cobra.Command {
	var ovsRunDir string
	cmd := &cobra.Command{
		Use:   "cleanup",
		Short: "Remove all that a stopped agent attached or made",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// The pins of a deleted namespace still need removing.
			entering := enter(g.instance)
			if entering != nil && (!errors.Is(entering, instance.ErrNoNamespace) || !g.instance.HasPins()) {
				return entering
			}
			// The usual OVS is the host's, and no namespace's.
			if g.netns != "" && !cmd.Flags().Changed("ovs-rundir") {
				ovsRunDir = ""
			}
			detached, err := agent.Cleanup(cmd.Context(), g.instance, entering == nil, ovsRunDir)
			if err != nil {
				return err
			}
			return write(cmd.OutOrStdout(), g.format, cleanupResult{g.instance.Name(), detached}, func(t *table, r cleanupResult) {
				t.row(fmt.Sprintf("instance %s is clean (attachments removed: %d)", r.Instance, r.Detached))
			})
		},
	}
	addOVSFlag(cmd, &ovsRunDir)
	return cmd
}
