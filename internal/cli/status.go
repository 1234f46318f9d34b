package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/pkg/api"
)

const (
	statusTimeout = 5 * time.Second
	statusPoll    = 50 * time.Millisecond
	// Longer lists are left to `show`.
	statusRows = 12
)

func statusCommand(g *globals) *cobra.Command {
	var wait time.Duration
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Say whether the agent is attached and in sync; exit with 0 if so",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			status, err := awaitReady(cmd.Context(), g.client(), wait)
			if err != nil {
				return err
			}
			if err := write(cmd.OutOrStdout(), g.format, status, printStatus); err != nil {
				return err
			}
			if !status.Ready {
				return errors.New("not ready: " + status.Problem)
			}
			return nil
		},
	}
	cmd.Flags().DurationVar(&wait, "wait", 0, "wait up to this long, such as 10s, for the agent to be ready")
	return cmd
}

func awaitReady(ctx context.Context, client *api.Client, wait time.Duration) (api.Status, error) {
	deadline := time.Now().Add(wait)
	for {
		attempt, cancel := context.WithTimeout(ctx, statusTimeout)
		status, err := client.Status(attempt)
		cancel()
		if status.Ready || errors.Is(err, os.ErrPermission) || time.Now().After(deadline) {
			return status, err
		}
		time.Sleep(statusPoll)
	}
}

func printStatus(t *table, s api.Status) {
	state := "ready"
	if !s.Ready {
		state = "not ready"
	}
	t.row("Agent:", fmt.Sprintf("%s (instance %s, pid %d, up %s, version %s)",
		state, s.Instance, s.PID, time.Since(s.Started).Round(time.Second), s.Version))
	if s.Config != nil {
		printConfigStatus(t, s)
	}
	if o := s.OVN; o != nil {
		if o.Southbound != "" {
			t.row("OVN:", fmt.Sprintf("chassis %s, with %d datapaths from %s (northd %s)", o.Chassis, o.Datapaths, o.Southbound, cmp.Or(o.Northd, "unknown")))
		}
		printLines(t, "Warning:", o.Warnings)
	}
	t.row("VNIs:", fmt.Sprint(s.VNIs))
	printTraffic(t, s)
	for _, full := range s.FullMaps {
		t.row("Full map:", fmt.Sprintf("%s holds %d entries, and %d more do not fit", full.Name, full.Capacity, full.Missing))
	}

	printSome(t, s.Devices, []string{"DEVICE", "ROLE", "HOOK", "WHY"}, func(d api.Device) []string {
		return []string{d.Name, d.Role, d.Hook, cmp.Or(d.Error, d.HookReason)}
	})
	printSome(t, inspect.GroupDeclined(s.Declined), []string{"NOT ACCELERATED", "TRAFFIC", "WHY"}, func(group inspect.DeclinedGroup) []string {
		return []string{group.Objects(), group.Traffic, group.Text()}
	})
	var remedies []string
	for _, d := range s.Declined {
		if d.Remedy != "" && !slices.Contains(remedies, d.Remedy) {
			remedies = append(remedies, d.Remedy)
		}
	}
	if len(remedies) > 0 {
		t.row()
		t.row("If those rules accept this traffic unchanged (no NAT), run vtepd with " + strings.Join(remedies, ", or with ") + ".")
	}
}

func printTraffic(t *table, s api.Status) {
	if s.FastPathOff {
		t.row("Packets:", "all on the fallback, as set by --fast-path=off")
		return
	}
	if s.Paused {
		t.row("Fast path:", "paused, until `vtepd resume`")
	}
	t.row("Packets:", totalsText(s.Packets)+reasonsText(s.TopFallbacks))
	if r := s.Recent; r.FastPath+r.Fallback != s.Packets.FastPath+s.Packets.Fallback {
		t.row(fmt.Sprintf("Last %.0f s:", r.Seconds), totalsText(r.Totals)+reasonsText(r.TopFallbacks))
	}
}

func reasonsText(counters []api.Counter) string {
	if len(counters) == 0 {
		return ""
	}
	return " (" + join(counters, func(c api.Counter) string { return fmt.Sprint(c.Reason, " ", c.Packets) }) + ")"
}

func printLines(t *table, label string, lines []string) {
	for _, line := range lines[:min(len(lines), statusRows)] {
		t.row(label, line)
	}
	if len(lines) > statusRows {
		t.row(label, fmt.Sprintf("and %d more: see `vtepd status -o json`", len(lines)-statusRows))
	}
}

func printConfigStatus(t *table, s api.Status) {
	t.row("Config:", fmt.Sprintf("%s, as of %s", s.Config.Path, s.Config.Loaded.Local().Format(time.DateTime)))
	printLines(t, "Not applied:", s.Config.Errors)
	printLines(t, "Warning:", s.Config.Warnings)
	if s.OVS == nil {
		t.row("Fallback:", s.Fallback)
	} else {
		t.row("Fallback:", fmt.Sprintf("%s, with %d flows on %s", s.Fallback, s.OVS.Flows, s.OVS.Bridge))
	}
}

func printSome[T any](t *table, rows []T, heading []string, cells func(T) []string) {
	if len(rows) == 0 {
		return
	}
	t.row()
	t.row(heading...)
	for _, row := range rows[:min(len(rows), statusRows)] {
		t.row(cells(row)...)
	}
	if len(rows) > statusRows {
		t.row(fmt.Sprintf("and %d more: see `vtepd show ports` and `vtepd show vnis`", len(rows)-statusRows))
	}
}
