package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/pkg/api"
)

type pingOptions struct {
	api.Ping
	count    uint16
	interval time.Duration
}

func pingCommand(g *globals) *cobra.Command {
	options := pingOptions{count: 3}
	cmd := &cobra.Command{
		Use:   "ping --router NAME ADDRESS",
		Short: "Ping from a declared router",
		Long: "Send echo requests from a router that OVS forwards for. Where its port has only a virtual address, they\n" +
			"leave from the router's highest loopback address, or else its highest real one. It fails unless one gets a reply.",
		Example: "  vtepd ping --router gateway 10.1.0.11",
		Args: func(_ *cobra.Command, args []string) (err error) {
			if len(args) != 1 || options.Router == "" {
				return errors.New("want --router NAME, and one address")
			}
			if options.Address, err = netip.ParseAddr(args[0]); err != nil {
				return fmt.Errorf("%q is no IP address", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return options.run(cmd, g) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&options.Router, "router", "", "the router's `name` in the config file")
	flags.VarP(numberInto(&options.count, math.MaxUint16), "count", "c", "how many to send, 3 by default")
	flags.DurationVarP(&options.interval, "interval", "i", time.Second, "from one to the next")
	flags.DurationVarP(&options.Timeout, "timeout", "W", 2*time.Second, "how long to wait for each answer")
	return cmd
}

func (o pingOptions) run(cmd *cobra.Command, g *globals) error {
	var echoes []api.Echo
	replies, due := 0, time.Now()
	for number := range o.count {
		time.Sleep(time.Until(due))
		due, o.Sequence, o.Resolves = time.Now().Add(o.interval), number+1, number == 0
		ctx, cancel := context.WithTimeout(cmd.Context(), max(o.Timeout, 0)+statusTimeout)
		echo, err := g.client().Ping(ctx, o.Ping)
		if cancel(); err != nil {
			return err
		}
		if echoes = append(echoes, echo); echo.Result == api.EchoReplied {
			replies++
		}
		if g.format == formatTable {
			fmt.Fprintln(cmd.OutOrStdout(), echoText(echo))
		}
	}
	err := write(cmd.OutOrStdout(), g.format, echoes, func(t *table, _ []api.Echo) { t.row(fmt.Sprintf("%d sent, %d replied", o.count, replies)) })
	if err == nil && replies == 0 {
		err = fmt.Errorf("no reply from %s", o.Address)
	}
	return err
}

func echoText(echo api.Echo) string {
	if echo.Result == api.EchoLost {
		return fmt.Sprintf("%d: %s", echo.Sequence, echo.Result)
	}
	return fmt.Sprintf("%d: %s from %s to %s, ttl %d, %.2f ms", echo.Sequence, echo.Result, echo.From, echo.To, echo.TTL, echo.RTT.Seconds()*1000)
}
