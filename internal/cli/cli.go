// Package cli is vtepd's command line.
package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

// globals are the flags that every command has.
type globals struct {
	netns    string
	format   format
	instance instance.Instance
}

func (g *globals) client() *api.Client { return api.NewClient(g.instance.Name()) }

// Commands returns the root of all commands, for their documentation.
func Commands() *cobra.Command { return rootCommand(new(globals)) }

func rootCommand(g *globals) *cobra.Command {
	g.format = formatTable
	root := &cobra.Command{
		Use:   "vtepd",
		Short: "Forward BGP EVPN/VXLAN traffic in XDP and TC programs",
		Long: "vtepd follows the tables that FRR writes into the kernel, and forwards EVPN/VXLAN traffic\n" +
			"by them in BPF. Whatever it declines takes the Linux bridge, or OVS.",
		SilenceUsage:  true,
		SilenceErrors: true,
		PersistentPreRunE: func(*cobra.Command, []string) (err error) {
			g.instance, err = instance.Named(g.netns)
			return err
		},
	}
	root.PersistentFlags().StringVar(&g.netns, "netns", "", "work in the network namespace of this `name`, as the instance of that name")
	root.PersistentFlags().VarP(&g.format, "output", "o", "output format")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.AddCommand(runCommand(g), statusCommand(g), showCommand(g), traceCommand(g), pingCommand(g), monitorCommand(g), doctorCommand(g),
		pauseCommand(g), resumeCommand(g), checkCommand(g), cleanupCommand(g), versionCommand(g), reasonsTopic())
	addCompletions(g, root)
	return root
}

// Main runs a command line, and returns its exit code.
func Main(args []string, stdout, stderr io.Writer) int {
	g := new(globals)
	root := rootCommand(g)
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)

	err := root.Execute()
	if err == nil {
		return 0
	}
	if problems, ok := errors.AsType[*config.Error](err); ok {
		fmt.Fprintln(stderr, problems)
		return 1
	}
	if errors.Is(err, api.ErrNotRunning) {
		err = cmp.Or(g.instance.CheckNamespace(), fmt.Errorf("%w: start one with `%s`", err, g.commandLine("run")))
	}
	// Joined errors and cobra's suggestions span lines.
	text := strings.NewReplacer("\n\nDid you mean this?\n\t", "; try ", "\n\t", " or ", "\n", "; ").Replace(strings.TrimSpace(err.Error()))
	fmt.Fprintln(stderr, "vtepd:", text)
	return 1
}

func (g *globals) commandLine(command string) string {
	if g.netns == "" {
		return "vtepd " + command
	}
	return "vtepd " + command + " --netns " + g.netns
}
