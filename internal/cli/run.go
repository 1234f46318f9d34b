package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/agent"
	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/sink/hooks"
)

func runCommand(g *globals) *cobra.Command {
	options := agent.Options{
		Version:    version(),
		Hooks:      hooks.Preferences{Uplink: hooks.Auto, Port: hooks.Auto},
		Capacities: datapath.DefaultCapacities(),
	}
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Accelerate this host's EVPN networks",
		Long: "Find the VNIs, ports and uplinks from the host's devices, attach the programs, and keep their\n" +
			"maps in step with the kernel. When the agent stops, in any way, the kernel forwards again.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := enter(g.instance); err != nil {
				return err
			}
			options.Instance, options.Log = g.instance, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			if g.format == formatJSON {
				options.Log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
			}
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, syscall.SIGINT)
			defer stop()
			return agent.Run(ctx, options)
		},
	}
	cmd.Flags().Var(&options.Hooks.Uplink, "uplink-hook", "where the program runs on uplinks")
	cmd.Flags().Var(&options.Hooks.Port, "port-hook", "where the program runs on workloads' ports")
	return cmd
}

func enter(target instance.Instance) error {
	if err := target.CheckPrivileges(); err != nil {
		return err
	}
	return target.Enter()
}

type cleanupResult struct {
	Instance string `json:"instance"`
	Detached int    `json:"detached"`
}

func cleanupCommand(g *globals) *cobra.Command {
	return &cobra.Command{
		Use:   "cleanup",
		Short: "Detach the programs and remove the pinned maps of a stopped agent",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// The pins of a deleted namespace still need removing.
			entering := enter(g.instance)
			if entering != nil && (!errors.Is(entering, instance.ErrNoNamespace) || !g.instance.HasPins()) {
				return entering
			}
			detached, err := agent.Cleanup(g.instance, entering == nil)
			if err != nil {
				return err
			}
			return write(cmd.OutOrStdout(), g.format, cleanupResult{g.instance.Name(), detached}, func(t *table, r cleanupResult) {
				t.row(fmt.Sprintf("instance %s is clean (attachments removed: %d)", r.Instance, r.Detached))
			})
		},
	}
}
