// Package controller carries out package cluster's plan, as the leader among its replicas. Each run
// plans the whole cluster, and writes only the objects that differ.
package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	core "k8s.io/api/core/v1"
	"k8s.io/client-go/tools/events"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/healthz"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/kube/connect"
	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

const name = "vtepd-controller"

// Options are the command's.
type Options struct {
	connect.Options
	// Namespace holds the lease.
	Namespace string
	// FRRNamespace is the only one whose FRRConfigurations frr-k8s reads.
	FRRNamespace string
}

// addOns says which of the other projects' kinds the cluster has.
type addOns struct{ frr, multus bool }

func survey(ctx context.Context, reader client.Reader) (addOns, error) {
	frr, errFRR := connect.Definition(ctx, reader, connect.FRRDefinition)
	multus, errMultus := connect.Definition(ctx, reader, connect.AttachmentDefinition)
	return addOns{frr != nil, multus != nil}, cmp.Or(errFRR, errMultus, connect.CheckOwner(ctx, reader))
}

type controller struct {
	client.Client
	addOns
	events events.EventRecorder
	// failures are the last run's.
	failures cluster.Failures
}

// Run returns when the context ends, or the lease is lost.
func Run(ctx context.Context, options Options) error {
	m, err := options.Manager(manager.Options{
		LeaderElection: true, LeaderElectionID: name, LeaderElectionNamespace: options.Namespace, LeaderElectionReleaseOnCancel: true,
		Cache: cache.Options{ByObject: map[client.Object]cache.ByObject{&foreign.FRRConfiguration{}: {Namespaces: map[string]cache.Config{options.FRRNamespace: {}}}}},
	})
	if err != nil {
		return err
	}
	c := &controller{Client: m.GetClient(), events: m.GetEventRecorder(name)}
	if c.addOns, err = survey(ctx, m.GetAPIReader()); err != nil {
		return err
	}
	kinds := []client.Object{&core.Node{}, &ovn.VTEP{}, &ovn.ClusterUserDefinedNetwork{}, &ovn.RouteAdvertisements{}}
	if c.frr {
		kinds = append(kinds, &foreign.FRRConfiguration{})
	} else {
		options.Log.Warn("frr-k8s is not installed, so no network is announced")
	}
	if c.multus {
		kinds = append(kinds, &core.Namespace{}, &foreign.NetworkAttachmentDefinition{})
	} else {
		options.Log.Warn("Multus is not installed, so no NetworkAttachmentDefinition is made")
	}
	resurvey := manager.RunnableFunc(func(ctx context.Context) error { return c.resurvey(ctx, m.GetAPIReader()) })
	if err := errors.Join(connect.OnAnyChange(m, name, c, kinds...), m.Add(resurvey), m.AddReadyzCheck("running", healthz.Ping)); err != nil {
		return err
	}
	return m.Start(ctx)
}

// resurvey ends the controller when its first findings no longer hold. Kubernetes then starts another.
func (c *controller) resurvey(ctx context.Context, reader client.Reader) error {
	for ticks := time.Tick(30 * time.Second); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
		}
		if found, err := survey(ctx, reader); errors.Is(err, connect.ErrRival) {
			return err
		} else if err == nil && found != c.addOns {
			return errors.New("frr-k8s or Multus has come or gone, so the controller must start anew")
		}
	}
}

func (c *controller) read(ctx context.Context) (*cluster.Objects, error) {
	var (
		nodes          core.NodeList
		namespaces     core.NamespaceList
		vteps          ovn.VTEPList
		networks       ovn.ClusterUserDefinedNetworkList
		advertisements ovn.RouteAdvertisementsList
		frr            foreign.FRRConfigurationList
		attachments    foreign.NetworkAttachmentDefinitionList
	)
	err := errors.Join(c.List(ctx, &nodes), c.List(ctx, &vteps), c.List(ctx, &networks), c.List(ctx, &advertisements))
	if c.frr {
		err = errors.Join(err, c.List(ctx, &frr))
	}
	if c.multus {
		err = errors.Join(err, c.List(ctx, &namespaces), c.List(ctx, &attachments))
	}
	return &cluster.Objects{
		Nodes: nodes.Items, Namespaces: namespaces.Items, VTEPs: vteps.Items, Networks: networks.Items,
		Advertisements: advertisements.Items, FRR: frr.Items, Attachments: attachments.Items, LacksFRR: !c.frr, Failures: c.failures,
	}, err
}

// Reconcile implements reconcile.Reconciler.
func (c *controller) Reconcile(ctx context.Context, _ reconcile.Request) (reconcile.Result, error) {
	objects, err := c.read(ctx)
	if err != nil {
		return reconcile.Result{}, fmt.Errorf("read the cache: %w", err)
	}
	r := &run{controller: c, ctx: ctx, objects: objects, plan: cluster.Decide(objects), failed: cluster.Failures{}}
	r.write()
	r.awaitCache()
	// The next run puts the failures into the conditions, or takes them out.
	if c.failures = r.failed; r.failure == nil && (r.isOutdated || len(objects.Failures) > 0) {
		return reconcile.Result{RequeueAfter: retryPause}, nil
	}
	return reconcile.Result{}, r.failure
}
