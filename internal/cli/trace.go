package cli

import (
	"context"
	"math"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/pkg/api"
)

func traceCommand(g *globals) *cobra.Command {
	var probe api.Probe
	cmd := &cobra.Command{
		Use:   "trace",
		Short: "Explain what the programs would do with a packet",
		Long: "Run the loaded programs on a made-up packet, and explain each step. The packet is neither sent nor\n" +
			"counted. What the flags leave out is found in the agent's tables, as the sender would find it.",
		Example: "  vtepd trace --src 10.1.0.11 --dst 10.4.0.7\n" +
			"  vtepd trace --port tap0 --dst 10.1.0.13 --protocol tcp --dst-port 443 --size 1500\n" +
			"  vtepd trace --vtep 192.0.2.2 --vni 5000 --src 10.4.0.7 --dst 10.1.0.11",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), statusTimeout)
			defer cancel()
			trace, err := g.client().Trace(ctx, probe)
			if err != nil {
				return err
			}
			return write(cmd.OutOrStdout(), g.format, trace, func(t *table, trace api.Trace) {
				for _, step := range trace.Steps {
					t.row(step.Stage, step.Text)
				}
			})
		},
	}
	const maxVLAN = 4094
	flags, frame := cmd.Flags(), &probe.Frame
	flags.SortFlags = false
	flags.Var(addressInto(&frame.Src), "src", "the source address")
	flags.Var(addressInto(&frame.Dst), "dst", "the destination address")
	flags.StringVar(&probe.Port, "port", "", "it arrives on this `device` of a workload")
	flags.Var(numberInto(&probe.VLAN, maxVLAN), "vlan", "with this VLAN tag")
	flags.Var(addressInto(&probe.VTEP), "vtep", "or it arrives from this VTEP")
	flags.Var(numberInto(&probe.VNI, api.MaxVNI), "vni", "in this VNI")
	flags.StringVar(&probe.Uplink, "uplink", "", "on this `device`")
	flags.Var(into(&frame.SrcMAC, "mac", api.ParseMAC), "src-mac", "the source MAC")
	flags.Var(into(&frame.DstMAC, "mac", api.ParseMAC), "dst-mac", "the destination MAC")
	flags.Var(parsed{"icmp|tcp|udp|arp|nd", func(text string) error { frame.Protocol = text; return nil }}, "protocol", "icmp by default")
	flags.Var(numberInto(&frame.SrcPort, math.MaxUint16), "src-port", "the TCP or UDP source port, 49152 by default")
	flags.Var(numberInto(&frame.DstPort, math.MaxUint16), "dst-port", "the TCP or UDP destination port, 80 by default")
	flags.Var(numberInto(&frame.TTL, math.MaxUint8), "ttl", "the TTL or hop limit, 64 by default")
	flags.Var(numberInto(&probe.Size, math.MaxUint16), "size", "the length of the IP packet")
	return cmd
}
