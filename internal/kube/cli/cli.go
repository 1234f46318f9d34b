// Package cli is vtepd-k8s's command line.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/kube/connect"
	"github.com/vtepd/vtepd/internal/kube/controller"
	"github.com/vtepd/vtepd/internal/kube/node"
	"github.com/vtepd/vtepd/internal/version"
)

func commands() *cobra.Command {
	root := &cobra.Command{Use: "vtepd-k8s", Short: "Build EVPN networks from Kubernetes objects", Version: version.String(), SilenceUsage: true, SilenceErrors: true}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.AddCommand(controllerCommand(), nodeCommand(), renderCommand())
	return root
}

// Main runs a command line, and returns its exit code.
func Main(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	root := commands()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	for line := range strings.Lines(strings.TrimSpace(err.Error())) {
		fmt.Fprintln(stderr, "vtepd-k8s:", strings.TrimSpace(line))
	}
	return 1
}

func connecting(cmd *cobra.Command, options *connect.Options) *cobra.Command {
	cmd.Args = cobra.NoArgs
	cmd.PreRun = func(cmd *cobra.Command, _ []string) {
		options.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	}
	cmd.Flags().StringVar(&options.Kubeconfig, "kubeconfig", "", "a `file` in place of $KUBECONFIG, ~/.kube/config or the pod's account")
	cmd.Flags().StringVar(&options.HealthAddress, "health-address", "0", "serve /healthz and /readyz on this `address`; 0 for none")
	cmd.Flags().StringVar(&options.MetricsAddress, "metrics-address", "0", "serve controller-runtime's metrics on this `address`; 0 for none")
	return cmd
}

func controllerCommand() *cobra.Command {
	var options controller.Options
	cmd := &cobra.Command{
		Use:   "controller",
		Short: "Allocate addresses, VLANs and subnets, and write the FRRConfigurations and attachments",
		RunE:  func(cmd *cobra.Command, _ []string) error { return controller.Run(cmd.Context(), options) },
	}
	cmd.Flags().StringVar(&options.Namespace, "namespace", "vtepd", "where the replicas elect their leader")
	cmd.Flags().StringVar(&options.FRRNamespace, "frr-namespace", "frr-k8s-system", "where frr-k8s reads FRRConfigurations")
	return connecting(cmd, &options.Options)
}

func nodeCommand() *cobra.Command {
	var options node.Options
	cmd := &cobra.Command{
		Use:   "node",
		Short: "Keep this node's file for `vtepd run --config`, and its CNI configurations",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if options.Name == "" {
				return errors.New("say which node this is, with --node or $NODE_NAME")
			}
			return node.Run(cmd.Context(), options)
		},
	}
	cmd.Flags().StringVar(&options.Name, "node", os.Getenv("NODE_NAME"), "this node's `name`, $NODE_NAME by default")
	cmd.Flags().StringVar(&options.Dir, "dir", "/run/vtepd-k8s", "write "+node.AgentFile+" and "+node.CNIDir+"/ in this `directory`, which a reboot should empty")
	return connecting(cmd, &options.Options)
}
