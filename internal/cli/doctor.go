package cli

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/doctor"
	"github.com/vtepd/vtepd/pkg/api"
)

const doctorTimeout = 5 * time.Minute

func doctorCommand(g *globals) *cobra.Command {
	c := doctor.Case{Options: defaultOptions()}
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check this host, and say what would be accelerated",
		Long: "Check the kernel, privileges, drivers, MTUs and policies, and list the ports as an agent would treat\n" +
			"them. Beside a running agent, take its flags, and compare its maps and flows with the kernel's tables.\n" +
			"It changes nothing, and exits with 1 if a check fails.",
		Example: "  vtepd doctor\n  vtepd doctor --skip-firewall=underlay",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Missing privileges are a finding.
			if g.instance.CheckPrivileges() == nil {
				if err := g.instance.Enter(); err != nil {
					return err
				}
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), doctorTimeout)
			defer cancel()
			c.Options.Instance = g.instance
			if c.Status, c.StatusErr = awaitReady(ctx, g.client(), 0); c.StatusErr == nil {
				var err error
				if c.WhatIf, err = adoptSettings(cmd, c.Status.Settings); err != nil {
					return err
				}
			}
			if err := checkSettings(c.Options); err != nil {
				return err
			}
			diagnosis := doctor.Examine(ctx, c)
			if err := write(cmd.OutOrStdout(), g.format, diagnosis, printDiagnosis); err != nil || diagnosis.Healthy {
				return err
			}
			return errors.New("a check has failed")
		},
	}
	addSettings(cmd, &c.Options)
	cmd.Flag("config").Usage = "examine the host for the networks of this `file`"
	return cmd
}

// adoptSettings sets the flags that the user has not, and reports whether any other differs.
func adoptSettings(cmd *cobra.Command, s api.Settings) (differ bool, err error) {
	for name, running := range map[string]string{
		"config": s.Config, "ovs-rundir": s.OVSRunDir, "skip-firewall": s.SkipFirewall, "uplink-hook": s.UplinkHook, "port-hook": s.PortHook,
		"ovn": strconv.FormatBool(s.OVN), "ovn-chassis": s.OVNChassis,
		"ovn-private-key": s.OVNPrivateKey, "ovn-certificate": s.OVNCertificate, "ovn-ca-cert": s.OVNCACert,
	} {
		if flag := cmd.Flag(name); flag.Changed {
			differ = differ || flag.Value.String() != running
		} else if running != "" {
			err = errors.Join(err, flag.Value.Set(running))
		}
	}
	return differ, err
}

func printDiagnosis(t *table, d api.Diagnosis) {
	for _, finding := range d.Findings {
		for line := range strings.SplitSeq(finding.Text, "\n") {
			t.row(string(finding.Level), finding.Subject, line)
		}
		if finding.Remedy != "" {
			t.row(" ", " ", "-> "+finding.Remedy)
		}
	}
	if len(d.Ports) > 0 {
		t.row()
		printPorts(t, d.Ports)
	}
}
