package connect

import (
	"context"
	"maps"
	"slices"
	"time"

	core "k8s.io/api/core/v1"
	"k8s.io/client-go/util/workqueue"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
)

// OnAnyChange runs one reconciler for all objects of some kinds. Changes that come meanwhile share the next run.
func OnAnyChange(m manager.Manager, name string, reconciler reconcile.Reconciler, kinds ...client.Object) error {
	whole := handler.EnqueueRequestsFromMapFunc(func(context.Context, client.Object) []reconcile.Request {
		return []reconcile.Request{{NamespacedName: client.ObjectKey{Name: name}}}
	})
	b := builder.ControllerManagedBy(m).Named(name).WithEventFilter(predicate.Funcs{UpdateFunc: isNoHeartbeat}).
		WithOptions(controller.Options{RateLimiter: workqueue.NewTypedItemExponentialFailureRateLimiter[reconcile.Request](50*time.Millisecond, 10*time.Second)})
	for _, kind := range kinds {
		b = b.Watches(kind, whole)
	}
	return b.Complete(reconciler)
}

func isNoHeartbeat(update event.UpdateEvent) bool {
	before, isNode := update.ObjectOld.(*core.Node)
	after, _ := update.ObjectNew.(*core.Node)
	return !isNode || !maps.Equal(before.Labels, after.Labels) || !maps.Equal(before.Annotations, after.Annotations) ||
		!slices.Equal(before.Status.Addresses, after.Status.Addresses)
}

// Annotate writes a node's annotations if they differ, unless somebody else has changed it meanwhile.
func Annotate(ctx context.Context, writer client.Writer, node *core.Node, annotations map[string]string) (wrote bool, err error) {
	if maps.Equal(node.Annotations, annotations) {
		return false, nil
	}
	changed := node.DeepCopy()
	changed.Annotations = annotations
	return true, writer.Patch(ctx, changed, client.MergeFromWithOptions(node, client.MergeFromWithOptimisticLock{}))
}
