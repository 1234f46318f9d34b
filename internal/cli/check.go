package cli

import (
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/frrconfig"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

func checkCommand(g *globals) *cobra.Command {
	var printsFRR bool
	var bgp frrconfig.Options
	var peers []string
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Check a config file, and print what it would make and advertise",
		Long:  "Check a config file, and print what it would make and advertise. It needs no privileges, and does\nnot look at the host.",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("check needs one file")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := config.Load(args[0])
			switch {
			case err != nil:
				return err
			case printsFRR:
				return writeFRR(cmd.OutOrStdout(), g.format, c, bgp, peers)
			case cmd.Flags().Changed("asn") || len(peers) > 0 || bgp.NoVRFs:
				return errors.New("--asn, --peer and --no-vrfs go with --frr")
			}
			return write(cmd.OutOrStdout(), g.format, declared.Preview(c), printPreview)
		},
	}
	cmd.Flags().BoolVar(&printsFRR, "frr", false, "print a matching FRR configuration instead")
	cmd.Flags().Uint32Var(&bgp.ASN, "asn", 65000, "this host's AS `number`, for --frr")
	cmd.Flags().BoolVar(&bgp.NoVRFs, "no-vrfs", false, "for --frr: the kernel has no VRF devices")
	cmd.Flags().StringArrayVar(&peers, "peer", nil, "a BGP `peer` for --frr, once for each: an address or an interface, then =ASN unless it is any other AS")
	return cmd
}

type frrResult struct {
	FRR string `json:"frr"`
}

func writeFRR(out io.Writer, f format, c *config.Config, options frrconfig.Options, peers []string) error {
	for _, text := range peers {
		peer, err := frrconfig.ParsePeer(text)
		if err != nil {
			return fmt.Errorf("--peer %q: %w", text, err)
		}
		options.Peers = append(options.Peers, peer)
	}
	text, err := frrconfig.Render(c, options)
	if err != nil {
		return err
	}
	if f == formatJSON {
		return write(out, f, frrResult{text}, nil)
	}
	_, err = io.WriteString(out, text)
	return err
}

func printPreview(t *table, p api.Preview) {
	t.row(fmt.Sprintf("The file is valid. Its fallback is %s.", p.Fallback))
	t.row()
	t.row("SWITCH", "VNI", "VTEP", "PORTS")
	for _, s := range p.Switches {
		vteps := join(s.Locals, netip.Addr.String)
		if vteps == "" && s.VNI != 0 && p.Fallback == string(config.FallbackOVS) {
			vteps = "(from OVS's database)"
		}
		t.row(s.Name, number(s.VNI), vteps, fmt.Sprint(s.Ports))
	}
	if len(p.Routers) > 0 {
		t.row()
		t.row("ROUTER", "VRF", "TABLE", "L3VNI", "PORTS")
	}
	for _, r := range p.Routers {
		t.row(r.Name, r.VRF.VRF, number(r.Table), number(r.L3VNI), fmt.Sprint(r.Ports))
	}
	if len(p.Devices) > 0 {
		t.row()
		t.row("DEVICE", "KIND", "ACTION", "SWITCH")
	}
	for _, d := range p.Devices {
		t.row(d.Name, d.Kind, d.Action, d.Switch)
	}
	if len(p.Advertised) > 0 {
		t.row()
		t.row("Advertised by the host that has the port:")
		t.row("VNI", "PORT", "MAC", "IPS")
	}
	for _, a := range p.Advertised {
		t.row(number(a.VNI), a.Port, string(a.MAC), join(a.IPs, netip.Addr.String))
	}
	if len(p.AdvertisedRoutes) > 0 {
		t.row()
		t.row("Advertised by the routers:")
		t.row("ROUTER", "PORT", "PREFIX", "TRACKED PORT", "SOURCE")
	}
	for _, r := range p.AdvertisedRoutes {
		t.row(r.Datapath, r.LogicalPort, r.IPPrefix.String(), r.TrackedPort, r.Source)
	}
	for _, warning := range p.Warnings {
		t.row()
		t.row("Warning: " + warning)
	}
}
