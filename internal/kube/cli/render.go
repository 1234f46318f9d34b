package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/spf13/cobra"
	core "k8s.io/api/core/v1"

	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/kube/files"
)

var parts = []string{"agent", "frr", "cni"}

type renderOptions struct{ file, node, only string }

func renderCommand() *cobra.Command {
	var options renderOptions
	cmd := &cobra.Command{
		Use:   "render -f FILE --node NAME",
		Short: "Print the files that some objects give a node, without a cluster",
		Long: "Print the agent's file, the FRR configuration and the CNI configurations that some objects give a node.\n" +
			"It fails, after printing what it can, if the controller would refuse an object.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return options.render(cmd.InOrStdin(), cmd.OutOrStdout()) },
	}
	cmd.Flags().StringVarP(&options.file, "filename", "f", "", "a `file` of YAML documents, or - for standard input")
	cmd.Flags().StringVar(&options.node, "node", "", "the `name` of a Node in it")
	cmd.Flags().StringVar(&options.only, "only", "", "print only one `part`: agent, frr or cni")
	return cmd
}

func (o renderOptions) read(input io.Reader) (*cluster.Objects, error) {
	if o.file == "" || o.node == "" || o.only != "" && !slices.Contains(parts, o.only) {
		return nil, errors.New("want -f FILE, --node NAME, and perhaps --only agent, frr or cni")
	}
	if o.file != "-" {
		file, err := os.Open(o.file)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		input = file
	}
	objects, err := readObjects(input)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.file, err)
	}
	return objects, nil
}

func (o renderOptions) render(input io.Reader, output io.Writer) error {
	objects, err := o.read(input)
	if err != nil {
		return err
	}
	at := slices.IndexFunc(objects.Nodes, func(node core.Node) bool { return node.Name == o.node })
	if at < 0 {
		return fmt.Errorf("%s has no Node %q", o.file, o.node)
	}
	plan, node := cluster.Decide(objects), &objects.Nodes[at]
	node.Annotations = plan.Nodes[node.Name].Annotate(node)
	for i := range objects.Networks {
		objects.Networks[i].Status.VLANs = plan.Networks[objects.Networks[i].Name].VLANs
	}
	made, err := files.For(node, objects.VTEPs, objects.Networks)
	if errors.Is(err, files.ErrNoAddress) {
		err = fmt.Errorf("%w: if that is unmanaged, give the Node the annotation k8s.ovn.org/VTEP: ADDRESS", err)
	}
	if err != nil {
		return errors.Join(refusals(plan), err)
	}

	section := func(part, heading, text string) {
		switch o.only {
		case "":
			fmt.Fprintf(output, "# %s\n%s\n", heading, text)
		case part:
			fmt.Fprint(output, text)
		}
	}
	section("agent", "vtepd.yaml", string(made.Agent))
	for i := range plan.FRR {
		if frr := &plan.FRR[i]; frr.Annotations[cluster.NodeAnnotation] == node.Name {
			section("frr", "frr.conf, for the RouteAdvertisements "+frr.Labels[cluster.AdvertisementsLabel], cluster.FRRText(frr))
		}
	}
	for _, cni := range made.CNI {
		section("cni", "cni/"+cni.Name+".conf", string(cni.Text()))
	}
	return refusals(plan)
}

func refusals(plan cluster.Plan) (err error) {
	add := func(kind, name string, verdicts ...cluster.Verdict) {
		for _, verdict := range slices.Compact(verdicts) {
			if !verdict.OK {
				err = errors.Join(err, fmt.Errorf("%s %s: %s: %s", kind, name, verdict.Reason, verdict.Message))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(plan.VTEPs)) {
		add("VTEP", name, plan.VTEPs[name])
	}
	for _, name := range slices.Sorted(maps.Keys(plan.Networks)) {
		add("ClusterUserDefinedNetwork", name, plan.Networks[name].Created, plan.Networks[name].Transport)
	}
	for _, name := range slices.Sorted(maps.Keys(plan.Advertisements)) {
		add("RouteAdvertisements", name, plan.Advertisements[name])
	}
	return err
}
