package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/pkg/api"
)

func pauseCommand(g *globals) *cobra.Command {
	return switching(g, true, "paused: the fallback carries all traffic until `vtepd resume`", &cobra.Command{
		Use:   "pause",
		Short: "Hand all traffic to the fallback",
		Long: "Hand all traffic to the fallback, where tcpdump sees it. The agent keeps its maps current. The pause\n" +
			"outlasts a restart of the agent, but not a reboot.",
	})
}

func resumeCommand(g *globals) *cobra.Command {
	return switching(g, false, "resumed", &cobra.Command{Use: "resume", Short: "Let the fast path forward again"})
}

func switching(g *globals, pauses bool, done string, cmd *cobra.Command) *cobra.Command {
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, cancel := context.WithTimeout(cmd.Context(), statusTimeout)
		defer cancel()
		ask := g.client().Resume
		if pauses {
			ask = g.client().Pause
		}
		status, err := ask(ctx)
		switch {
		case errors.Is(err, api.ErrNotRunning) && !pauses && g.instance.Paused():
			done, err = "no agent is running, and the next one will not be paused", g.instance.MarkPaused(false)
		case errors.Is(err, api.ErrNoAnswer):
			err = fmt.Errorf("%w; it may yet obey if it wakes up", err)
		}
		if err != nil {
			return err
		}
		return write(cmd.OutOrStdout(), g.format, status, func(t *table, _ api.Status) { t.row(done) })
	}
	return cmd
}
