package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/agent"
	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/mirror"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/internal/survey"
)

func runCommand(g *globals) *cobra.Command {
	options := agent.Options{
		Version:       version(),
		Hooks:         hooks.Preferences{Uplink: hooks.Auto, Port: hooks.Auto},
		Skip:          survey.SkipNone,
		Capacities:    datapath.DefaultCapacities(),
		NetlinkBuffer: mirror.DefaultBuffer,
	}
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Accelerate this host's EVPN networks",
		Long: "Find the VNIs, ports and uplinks from the host's devices, attach the programs, and keep their\n" +
			"maps in step with the kernel. With --config, build the file's networks first. When the agent\n" +
			"stops, in any way, the fallback forwards again.",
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
			if cmd.Flags().Changed("config") && options.ConfigPath == "" {
				return errors.New("--config needs a file")
			}
			if options.ConfigPath != "" {
				reload := make(chan os.Signal, 1)
				signal.Notify(reload, syscall.SIGHUP)
				options.Reload = reload
			}
			return agent.Run(ctx, options)
		},
	}
	cmd.Flags().StringVar(&options.ConfigPath, "config", "", "build and own the networks of this `file`, and follow its changes")
	addOVSFlag(cmd, &options.OVSRunDir)
	cmd.Flags().Var((*offSwitch)(&options.FastPathOff), "fast-path", "off leaves all traffic to the fallback")
	cmd.Flags().Var(&options.Hooks.Uplink, "uplink-hook", "where the program runs on uplinks")
	cmd.Flags().Var(&options.Hooks.Port, "port-hook", "where the program runs on workloads' ports")
	cmd.Flags().Var(&options.Skip, "skip-firewall", "let the fast path bypass netfilter: for the tunnels' outer packets, or for all")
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
	return cmd
}

const usualOVSRunDir = "/var/run/openvswitch"

func addOVSFlag(cmd *cobra.Command, runDir *string) {
	cmd.Flags().StringVar(runDir, "ovs-rundir", cmp.Or(os.Getenv("OVS_RUNDIR"), usualOVSRunDir), "the `directory` of OVS's sockets; $OVS_RUNDIR sets it too")
}

// offSwitch is true when it is off.
type offSwitch bool

func (s *offSwitch) Set(text string) error {
	if *s = text == "off"; text != "on" && text != "off" {
		return errors.New("want on or off")
	}
	return nil
}

func (s *offSwitch) String() string { return map[offSwitch]string{false: "on", true: "off"}[*s] }

func (*offSwitch) Type() string { return "on|off" }

// capacity is the size of a map.
type capacity uint32

func (c *capacity) Set(text string) error {
	const most = 1 << 26
	value, err := strconv.ParseUint(text, 10, 32)
	if err != nil || value < 1 || value > most {
		return fmt.Errorf("want a number from 1 to %d", most)
	}
	*c = capacity(value)
	return nil
}

func (c *capacity) String() string { return fmt.Sprint(*c) }

func (*capacity) Type() string { return "number" }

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
