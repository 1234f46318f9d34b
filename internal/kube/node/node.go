// Package node keeps one node's files, and finds its address for each unmanaged VTEP. The files stay
// as they are while the API server is away.
package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	core "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/fields"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/kube/connect"
	"github.com/vtepd/vtepd/internal/kube/files"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

// The host's addresses and devices are polled, and more often while one is awaited.
const pollInterval, waitInterval = 10 * time.Second, 500 * time.Millisecond

// Options are the command's.
type Options struct {
	connect.Options
	Name string
	// Dir gets the agent's file, and a directory of CNI configurations.
	Dir string
}

type node struct {
	client.Client
	options Options
	// unchecked is nil once the definitions are known to be vtepd's. That waits, so that the agent can
	// start while the API server is away.
	unchecked client.Reader
	// problem is nil once the files are current.
	problem atomic.Pointer[error]
}

// Run returns when the context ends.
func Run(ctx context.Context, options Options) error {
	m, err := options.Manager(manager.Options{Cache: cache.Options{
		ByObject: map[client.Object]cache.ByObject{&core.Node{}: {Field: fields.OneTermEqualSelector("metadata.name", options.Name)}},
	}})
	if err != nil {
		return err
	}
	n := &node{Client: m.GetClient(), options: options, unchecked: m.GetAPIReader()}
	n.problem.Store(new(errors.New("the node " + options.Name + " has not been read yet")))
	if err := n.prepareDir(); err != nil {
		return err
	}
	err = errors.Join(connect.OnAnyChange(m, "vtepd-node", n, &core.Node{}, &ovn.VTEP{}, &ovn.ClusterUserDefinedNetwork{}),
		m.AddReadyzCheck("files", func(*http.Request) error { return *n.problem.Load() }))
	if err != nil {
		return err
	}
	return m.Start(ctx)
}

// Reconcile implements reconcile.Reconciler.
func (n *node) Reconcile(ctx context.Context, _ reconcile.Request) (reconcile.Result, error) {
	waits, err := n.update(ctx)
	if earlier := *n.problem.Swap(&err); err != nil && !apierrors.IsConflict(err) && (earlier == nil || earlier.Error() != err.Error()) {
		n.options.Log.Warn("the node's files are not current", "problem", err)
	}
	if waits || err != nil && n.unchecked == nil {
		return reconcile.Result{RequeueAfter: waitInterval}, nil
	}
	return reconcile.Result{RequeueAfter: pollInterval}, nil
}

func (n *node) update(ctx context.Context) (waits bool, _ error) {
	if n.unchecked != nil {
		if err := connect.CheckOwner(ctx, n.unchecked); err != nil {
			return false, err
		}
		n.unchecked = nil
	}
	var own core.Node
	var vteps ovn.VTEPList
	var networks ovn.ClusterUserDefinedNetworkList
	if err := errors.Join(n.Get(ctx, client.ObjectKey{Name: n.options.Name}, &own), n.List(ctx, &vteps), n.List(ctx, &networks)); err != nil {
		return false, err
	}
	holdings := cluster.HoldingsOf(&own, vteps.Items)
	changed, err := findAddresses(holdings, vteps.Items)
	if changed {
		_, err = connect.Annotate(ctx, n, &own, holdings.Annotate(&own))
	}
	if err != nil {
		return false, fmt.Errorf("record the node's address: %w", err)
	}
	wanted, err := files.For(&own, vteps.Items, networks.Items)
	if err != nil {
		return false, err
	}
	return n.write(wanted)
}
