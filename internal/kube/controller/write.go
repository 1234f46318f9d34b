package controller

import (
	"maps"
	"slices"

	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apimeta "k8s.io/apimachinery/pkg/api/meta"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller/controllerutil"

	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/kube/connect"
	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

const (
	vtepFinalizer           = "k8s.ovn.org/vtep-protection"
	networkFinalizer        = "k8s.ovn.org/user-defined-network-protection"
	advertisementsFinalizer = "k8s.ovn.org/route-advertisements-protection"
)

// write puts allocations before what follows from them, and lets an object go only after what was made for it.
func (r *run) write() {
	for i := range r.objects.Nodes {
		node := &r.objects.Nodes[i]
		if wrote, err := connect.Annotate(r.ctx, r, node, r.plan.Nodes[node.Name].Annotate(node)); wrote {
			r.note(node, err)
		}
	}
	for i := range r.objects.Networks {
		network := &r.objects.Networks[i]
		if verdict := r.plan.Networks[network.Name]; network.DeletionTimestamp == nil {
			changed := network.DeepCopy()
			changed.Status.VLANs = verdict.VLANs
			r.report(network, changed, &changed.Status.Status, networkFinalizer, map[string]cluster.Verdict{ovn.NetworkCreated: verdict.Created, ovn.TransportAccepted: verdict.Transport})
		}
	}
	lateFRR := converge(r, r.objects.FRR, r.plan.FRR, cluster.AdvertisementsLabel, func(into, wanted *foreign.FRRConfiguration) { into.Spec = wanted.Spec })
	lateAttachments := converge(r, r.objects.Attachments, r.plan.Attachments, cluster.NetworkLabel, func(into, wanted *foreign.NetworkAttachmentDefinition) { into.Spec = wanted.Spec })

	for i := range r.objects.VTEPs {
		vtep, changed := &r.objects.VTEPs[i], r.objects.VTEPs[i].DeepCopy()
		if verdict, stays := r.plan.VTEPs[vtep.Name]; stays {
			r.report(vtep, changed, &changed.Status, vtepFinalizer, map[string]cluster.Verdict{ovn.Accepted: verdict})
		} else {
			r.release(vtep, vtepFinalizer)
		}
	}
	for i := range r.objects.Advertisements {
		ra, changed := &r.objects.Advertisements[i], r.objects.Advertisements[i].DeepCopy()
		if verdict, stays := r.plan.Advertisements[ra.Name]; stays {
			r.report(ra, changed, &changed.Status, advertisementsFinalizer, map[string]cluster.Verdict{ovn.Accepted: verdict})
		} else if len(lateFRR[ra.Name]) == 0 {
			r.release(ra, advertisementsFinalizer)
		}
	}
	configured := cluster.VNIs{}
	for _, late := range slices.Concat(slices.Collect(maps.Values(lateFRR))...) {
		configured.Add(late)
	}
	for i := range r.objects.Networks {
		if network := &r.objects.Networks[i]; network.DeletionTimestamp != nil && len(lateAttachments[network.Name]) == 0 && !configured.HasAnyOf(network) {
			r.release(network, networkFinalizer)
		}
	}
}

func since(old client.Object) client.Patch {
	return client.MergeFromWithOptions(old, client.MergeFromWithOptimisticLock{})
}

func copyOf(object client.Object) client.Object {
	copied, _ := object.DeepCopyObject().(client.Object)
	return copied
}

// report writes an object's finalizer and status, and an event for each condition that changes.
func (r *run) report(old, changed client.Object, status *ovn.Status, finalizer string, verdicts map[string]cluster.Verdict) {
	var news []cluster.Verdict
	for _, kind := range slices.Sorted(maps.Keys(verdicts)) {
		verdict := verdicts[kind]
		condition := meta.Condition{Type: kind, Status: meta.ConditionFalse, Reason: verdict.Reason, Message: verdict.Message, ObservedGeneration: old.GetGeneration()}
		if verdict.OK {
			condition.Status = meta.ConditionTrue
		}
		if apimeta.SetStatusCondition(&status.Conditions, condition) {
			news = append(news, verdict)
		}
	}
	if !equality.Semantic.DeepEqual(old, changed) {
		if !r.note(old, r.Status().Patch(r.ctx, changed, since(old))) {
			return
		}
		old = copyOf(changed)
	}
	for _, verdict := range slices.Compact(news) {
		r.events.Eventf(old, nil, map[bool]string{true: core.EventTypeNormal, false: core.EventTypeWarning}[verdict.OK], verdict.Reason, "Reconcile", "%.1000s", verdict.Message)
	}
	if old.GetDeletionTimestamp() == nil && controllerutil.AddFinalizer(changed, finalizer) {
		r.note(old, r.Patch(r.ctx, changed, since(old)))
	}
}

func (r *run) release(old client.Object, finalizer string) {
	if changed := copyOf(old); controllerutil.RemoveFinalizer(changed, finalizer) {
		r.note(old, r.Patch(r.ctx, changed, since(old)))
	}
}

// converge makes the objects that have a label equal to the wanted ones. It returns those that are
// still as they were, by the label's value.
func converge[T any, P interface {
	*T
	client.Object
}](r *run, found, wanted []T, label string, setSpec func(into, wanted P)) (late map[string][]P) {
	late, unwanted := map[string][]P{}, map[client.ObjectKey]P{}
	note := func(old P, err error) {
		if owner := old.GetLabels()[label]; !r.note(old, err) {
			late[owner] = append(late[owner], old)
		}
	}
	for i := range found {
		unwanted[client.ObjectKeyFromObject(P(&found[i]))] = &found[i]
	}
	for i := range wanted {
		object := P(&wanted[i])
		old, exists := unwanted[client.ObjectKeyFromObject(object)]
		if delete(unwanted, client.ObjectKeyFromObject(object)); !exists {
			r.note(object, r.Create(r.ctx, copyOf(object)))
			continue
		}
		changed := P(new(*old))
		changed.SetOwnerReferences(object.GetOwnerReferences())
		changed.SetLabels(labels.Merge(old.GetLabels(), object.GetLabels()))
		if setSpec(changed, object); !equality.Semantic.DeepEqual(old, changed) {
			// The answer is read into it, and the plan's objects share their parts.
			written := copyOf(changed)
			err := r.Patch(r.ctx, written, since(old))
			// The server may have filled in defaults that make them equal.
			if err != nil || written.GetResourceVersion() != old.GetResourceVersion() {
				note(old, err)
			}
		}
	}
	for _, old := range unwanted {
		if old.GetLabels()[label] != "" && old.GetDeletionTimestamp() == nil {
			note(old, r.Delete(r.ctx, copyOf(old)))
		}
	}
	return late
}
