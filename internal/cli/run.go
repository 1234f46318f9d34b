package cli

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/agent"
	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/logs"
	"github.com/vtepd/vtepd/internal/mirror"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/internal/survey"
	"github.com/vtepd/vtepd/internal/version"
)

func defaultOptions() agent.Options {
	return agent.Options{
		Version:       version.String(),
		Hooks:         hooks.Preferences{Uplink: hooks.Auto, Port: hooks.Auto},
		Skip:          survey.SkipNone,
		Capacities:    datapath.DefaultCapacities(),
		NetlinkBuffer: mirror.DefaultBuffer,
	}
}

// addSettings adds the flags that bear on what is accelerated.
func addSettings(cmd *cobra.Command, options *agent.Options) {
	cmd.Flags().StringVar(&options.ConfigPath, "config", "", "build and own the networks of this `file`, and follow its changes")
	addOVNFlags(cmd, &options.OVN)
	addOVSFlag(cmd, &options.OVSRunDir)
	addCapacities(cmd, options)
	cmd.Flags().Var(&options.Hooks.Uplink, "uplink-hook", "where the program runs on uplinks")
	cmd.Flags().Var(&options.Hooks.Port, "port-hook", "where the program runs on workloads' ports")
	cmd.Flags().Var(&options.Skip, "skip-firewall", "let the fast path bypass netfilter: for the tunnels' outer packets, or for all")
}

func addOVNFlags(cmd *cobra.Command, options *agent.OVNOptions) {
	flags := cmd.Flags()
	flags.BoolVar(&options.Enabled, "ovn", false, "accelerate this OVN chassis, beside ovn-controller")
	flags.StringVar(&options.Chassis, "ovn-chassis", "", "the `name` that ovn-controller gets with -n, if any")
	flags.StringVar(&options.TLS.PrivateKey, "ovn-private-key", "", "ovn-controller's private key `file`, unless OVS's SSL table names it")
	flags.StringVar(&options.TLS.Certificate, "ovn-certificate", "", "its certificate `file`")
	flags.StringVar(&options.TLS.CACert, "ovn-ca-cert", "", "its authority's certificate `file`")
}

func checkSettings(options agent.Options) error {
	switch {
	case options.OVN.Enabled && options.ConfigPath != "":
		return errors.New("give --ovn or --config, not both: on a chassis, OVN describes the networks")
	case !options.OVN.Enabled && options.OVN != agent.OVNOptions{}:
		return errors.New("the --ovn-... flags need --ovn")
	}
	return nil
}

func newLog(out io.Writer, f format, level logLevel) *slog.Logger {
	options := &slog.HandlerOptions{Level: slog.Level(level)}
	if f == formatJSON {
		return slog.New(logs.WithoutRepeats(slog.NewJSONHandler(out, options)))
	}
	return slog.New(logs.WithoutRepeats(slog.NewTextHandler(out, options)))
}

func untilInterrupted(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(cmd.Context(), syscall.SIGTERM, syscall.SIGINT)
}

func runCommand(g *globals) *cobra.Command {
	options, level := defaultOptions(), logLevel(slog.LevelInfo)
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Accelerate this host's EVPN networks",
		Long: "Find the VNIs, ports and uplinks from the host's devices, attach the programs, and keep their\n" +
			"maps in step with the kernel. With --config, build the file's networks first. With --ovn, take\n" +
			"them from OVN. When the agent stops, in any way, the fallback forwards again.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkSettings(options); err != nil {
				return err
			}
			if err := enter(g.instance); err != nil {
				return err
			}
			options.Instance, options.Log = g.instance, newLog(cmd.ErrOrStderr(), g.format, level)
			ctx, stop := untilInterrupted(cmd)
			defer stop()
			if cmd.Flags().Changed("config") && options.ConfigPath == "" {
				return errors.New("--config needs a file")
			}
			// Without a file there is nothing to reload, and that is no reason to end.
			reload := make(chan os.Signal, 1)
			signal.Notify(reload, syscall.SIGHUP)
			options.Reload = reload
			return agent.Run(ctx, options)
		},
	}
	addSettings(cmd, &options)
	cmd.Flags().Var((*offSwitch)(&options.FastPathOff), "fast-path", "off leaves all traffic to the fallback")
	cmd.Flags().Var((*listenAddress)(&options.MetricsAddress), "metrics-address", "serve /metrics, /healthz and /readyz here, such as 127.0.0.1:9489")
	cmd.Flags().Var(&level, "log-level", "the least that is logged")
	return cmd
}

func addCapacities(cmd *cobra.Command, options *agent.Options) {
	for _, c := range []struct {
		name, what string
		value      *uint32
	}{
		{"max-ports", "ports, counting each VLAN", &options.Capacities.Ports},
		{"max-vnis", "VNIs", &options.Capacities.VNIs},
		{"max-macs", "MACs", &options.Capacities.MACs},
		{"max-neighbors", "neighbours", &options.Capacities.Neighbors},
		{"max-routes", "routes of each family", &options.Capacities.Routes},
		{"max-nexthop-groups", "sets of next hops", &options.Capacities.NexthopGroups},
		{"max-vteps", "remote VTEPs", &options.Capacities.VTEPs},
		{"max-flows", "flows with a cached decision, over all CPUs", &options.Capacities.Flows},
		{"netlink-buffer", "bytes of netlink events", &options.NetlinkBuffer},
	} {
		cmd.Flags().Var((*capacity)(c.value), c.name, "room for this many "+c.what)
	}
}

const usualOVSRunDir = "/var/run/openvswitch"

func addOVSFlag(cmd *cobra.Command, runDir *string) {
	cmd.Flags().StringVar(runDir, "ovs-rundir", cmp.Or(os.Getenv("OVS_RUNDIR"), usualOVSRunDir), "the `directory` of OVS's sockets; $OVS_RUNDIR sets it too")
}

func enter(target instance.Instance) error {
	if err := target.CheckPrivileges(); err != nil {
		return err
	}
	return target.Enter()
}
