package cli

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

const completionTimeout = time.Second

func reasonsTopic() *cobra.Command {
	lines := []string{"Every packet is counted under one reason, and so is each object that is not accelerated.", ""}
	for _, reason := range model.Reasons() {
		lines = append(lines, fmt.Sprintf("    %-19s %s", reason, reason.Text()))
	}
	return &cobra.Command{Use: "reasons", Short: "What becomes of packets, and why", Long: strings.Join(lines, "\n")}
}

// addCompletions teaches the shell the values of all flags.
func addCompletions(g *globals, cmd *cobra.Command) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if slices.Contains([]string{"config", "write", "ovs-rundir", "ovn-private-key", "ovn-certificate", "ovn-ca-cert"}, flag.Name) {
			return
		}
		// It fails only for a flag that is missing, or has a completion.
		_ = cmd.RegisterFlagCompletionFunc(flag.Name, func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
			return g.choices(flag), cobra.ShellCompDirectiveNoFileComp
		})
	})
	if cmd.Name() != "check" && !cmd.HasSubCommands() {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	for _, sub := range cmd.Commands() {
		addCompletions(g, sub)
	}
}

func (g *globals) choices(flag *pflag.Flag) (words []string) {
	switch flag.Name {
	case "netns":
		entries, _ := os.ReadDir(instance.NamedNamespaces)
		for _, entry := range entries {
			words = append(words, entry.Name())
		}
	case "reason":
		words = []string{string(api.AnyFast), string(api.AnyFallback)}
		for _, reason := range model.Reasons() {
			words = append(words, cobra.CompletionWithDesc(reason.String(), reason.Text()))
		}
	case "port", "uplink", "device":
		for _, device := range g.runningDevices() {
			if flag.Name == "device" || flag.Name == device.Role {
				words = append(words, device.Name)
			}
		}
	default:
		if kind := flag.Value.Type(); strings.Contains(kind, "|") {
			words = strings.Split(kind, "|")
		}
	}
	return words
}

func (g *globals) runningDevices() []api.Device {
	target, err := instance.Named(g.netns)
	if err != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), completionTimeout)
	defer cancel()
	status, _ := api.NewClient(target.Name()).Status(ctx)
	return status.Devices
}
