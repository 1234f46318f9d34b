package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/agent"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/pkg/api"
)

const (
	// Enough for the largest tables.
	showTimeout = time.Minute
	// A terminal gets this many rows, unless --limit says otherwise.
	terminalRows  = 1000
	watchInterval = time.Second
	clearScreen   = "\x1b[H\x1b[2J"
)

func showCommand(g *globals) *cobra.Command {
	type (
		client = *api.Client
		pins   = inspect.Tables
	)
	cmd := &cobra.Command{
		Use: "show TABLE", Short: "Print one of the agent's tables", SuggestFor: []string{"stats", "list", "get"},
		Example: "  vtepd show fdb --vni 100\n  vtepd show routes --ip 10.4.0.7\n  vtepd show stats --reason fallback --watch",
	}
	cmd.AddCommand(
		listing(client.VNIs, pins.VNIs, printVNIs).command(g, "vnis", "vni vrf device reason", "Broadcast domains, with their tunnels and gateways"),
		listing(client.Ports, pins.Ports, printPorts).command(g, "ports", "vni device reason", "Uplinks and workloads' ports"),
		listing(client.VTEPs, pins.VTEPs, printVTEPs).command(g, "vteps", "vni ip device reason", "Remote VTEPs, and the paths to them"),
		listing(client.FDB, pins.FDB, printFDB).command(g, "fdb", "vni mac ip device reason", "Where each MAC is"),
		listing(client.Neighbors, pins.Neighbors, printNeighbors).command(g, "neighbors", "vni mac ip device", "The MAC of each address"),
		listing(client.Routes, pins.Routes, printRoutes).command(g, "routes", "vrf ip vni device reason", "The routes of each VRF"),
		listing(client.Bindings, nil, printBindings).command(g, "bindings", "vni ip", "The remote VTEPs of each VNI, with their tunnel keys"),
		listing(client.Flood, nil, printFlood).command(g, "flood", "vni ip device", "Where each switch floods"),
		listing(client.AdvertisedMACs, nil, printAdvertisedMACs).command(g, "advertised-macs", "vni mac ip", "The addresses that the declared switches, or OVN's, advertise"),
		listing(client.AdvertisedRoutes, nil, printAdvertisedRoutes).command(g, "advertised-routes", "vrf ip", "The prefixes that the declared routers, or OVN's, advertise"),
		listing(client.LearnedRoutes, nil, printLearnedRoutes).command(g, "learned-routes", "vrf ip device", "The routes that the declared routers, or OVN's, have learned"),
		listing(client.VRFs, nil, printVRFs).command(g, "vrfs", "vrf vni", "Routing tables, with their routers and VRF devices"),
		listing(client.Flows, nil, printFlows).command(g, "flows", "", "The flows on the OVS bridge"),
		display[api.Stats]{fetch: client.Stats, fromPins: pins.Stats, forPeople: printStats}.command(g, "stats", "vni reason", "Packets by what became of them"),
	)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		tables := join(cmd.Commands(), (*cobra.Command).Name)
		if len(args) == 0 {
			return fmt.Errorf("show needs a table: %s", tables)
		}
		return fmt.Errorf("no table %q: want one of %s", args[0], tables)
	}
	return cmd
}

// display is one of the tables.
type display[T any] struct {
	fetch func(*api.Client, context.Context) (T, error)
	// fromPins is nil for what the maps do not hold, and count for what has no rows to limit.
	fromPins  func(inspect.Tables) (T, error)
	count     func(T) int
	forPeople func(*table, T)

	*globals
	filter api.Filter
	// capped says that the limit is the terminal's, and not the user's.
	capped bool
}

func listing[Row any](
	fetch func(*api.Client, context.Context) ([]Row, error), fromPins func(inspect.Tables) ([]Row, error), forPeople func(*table, []Row),
) display[[]Row] {
	return display[[]Row]{fetch: fetch, fromPins: fromPins, forPeople: forPeople, count: func(rows []Row) int { return len(rows) }}
}

func (d display[T]) command(g *globals, name, filters, summary string) *cobra.Command {
	d.globals = g
	var watches bool
	cmd := &cobra.Command{
		Use:   name,
		Short: summary,
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if d.capped = d.format == formatTable && isTerminal(cmd.OutOrStdout()) && !cmd.Flags().Changed("limit"); d.capped {
				d.filter.Limit = terminalRows
			}
			// The pins are read in the namespace, and entering that starts the program anew.
			if d.fromPins != nil && d.instance.CheckPrivileges() == nil && d.instance.CheckNamespace() == nil {
				if err := d.instance.Enter(); err != nil {
					return err
				}
			}
			if watches {
				return d.watch(cmd)
			}
			return d.print(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	addFilters(cmd, &d.filter, filters)
	if d.count != nil {
		cmd.Flags().Var(parsed{"number", func(text string) error { return d.filter.Set("limit", text) }}, "limit",
			fmt.Sprintf("at most this many rows, or 0 for all; a terminal gets %d by default", terminalRows))
	}
	cmd.Flags().BoolVarP(&watches, "watch", "w", false, "print the table again whenever it changes")
	return cmd
}

func (d *display[T]) print(ctx context.Context, out, remarks io.Writer) error {
	result, err := d.read(ctx, remarks)
	if err == nil {
		err = write(out, d.format, result, d.forPeople)
	}
	if err == nil && d.capped && d.count != nil && d.count(result) == terminalRows {
		fmt.Fprintf(remarks, "Only %d rows are shown: add a filter, or --limit 0.\n", terminalRows)
	}
	return err
}

func (d *display[T]) read(ctx context.Context, remarks io.Writer) (result T, err error) {
	// A frozen agent is noticed sooner than a large table can be read.
	status, absence := awaitReady(ctx, d.client(), 0)
	if absence == nil {
		if status.Paused && d.format == formatTable {
			fmt.Fprintln(remarks, "The fast path is paused, so the fallback carries all traffic.")
		}
		ctx, cancel := context.WithTimeout(ctx, showTimeout)
		defer cancel()
		return d.fetch(d.client().Where(d.filter), ctx)
	}
	down := errors.Is(absence, api.ErrNotRunning) || errors.Is(absence, api.ErrNoAnswer)
	if !down || d.fromPins == nil || !d.instance.HasPins() || ctx.Err() != nil {
		return result, absence
	}
	if err := enter(d.instance); err != nil {
		return result, err
	}
	tables, err := agent.ReadPins(d.instance)
	if errors.Is(err, os.ErrNotExist) {
		return result, absence
	} else if err != nil {
		return result, err
	}
	defer tables.Maps.Close()
	fmt.Fprintln(remarks, "The agent is down, and the fallback carries all traffic. This is from the maps that it left.")
	tables.Filter = inspect.Filter(d.filter)
	return d.fromPins(tables)
}

// watch fails only at first: later, the agent may just be restarting.
func (d *display[T]) watch(cmd *cobra.Command) error {
	ctx, stop := untilInterrupted(cmd)
	defer stop()
	out := cmd.OutOrStdout()
	for first, shown := true, ""; ; first = false {
		var text, remarks bytes.Buffer
		err := d.print(ctx, &text, &remarks)
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && first:
			return err
		case err != nil:
			fmt.Fprintln(&remarks, "vtepd:", err)
		}
		if now := text.String() + remarks.String(); now != shown {
			if _, err := io.WriteString(out, d.separator(out, first)+text.String()); err != nil {
				return err
			}
			fmt.Fprint(cmd.ErrOrStderr(), &remarks)
			shown = now
		}
		select {
		case <-ctx.Done():
		case <-time.After(watchInterval):
		}
	}
}

func (d *display[T]) separator(out io.Writer, first bool) string {
	switch {
	case d.format == formatTable && isTerminal(out):
		return clearScreen
	case d.format == formatTable && !first:
		return "\n"
	}
	return ""
}
