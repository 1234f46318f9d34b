package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/pkg/api"
)

func pauseCommand(g *globals) *cobra.Command {
	return switching(g, (*api.Client).Pause, "paused: the fallback carries all traffic until `vtepd resume`", &cobra.Command{
		Use:   "pause",
		Short: "Hand all traffic to the fallback",
		Long: "Hand all traffic to the fallback, where tcpdump sees it. The agent keeps its maps current. The pause\n" +
			"outlasts a restart of the agent, but not a reboot.",
	})
}

func resumeCommand(g *globals) *cobra.Command {
	return switching(g, (*api.Client).Resume, "resumed", &cobra.Command{Use: "resume", Short: "Let the fast path forward again"})
}

func switching(g *globals, ask func(*api.Client, context.Context) (api.Status, error), done string, cmd *cobra.Command) *cobra.Command {
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, cancel := context.WithTimeout(cmd.Context(), statusTimeout)
		defer cancel()
		status, err := ask(g.client(), ctx)
		if err != nil {
			return err
		}
		return write(cmd.OutOrStdout(), g.format, status, func(t *table, _ api.Status) { t.row(done) })
	}
	return cmd
}
