package controller

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"reflect"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/vtepd/vtepd/internal/kube/cluster"
)

const (
	retryPause   = 200 * time.Millisecond
	cachePoll    = 10 * time.Millisecond
	cacheTimeout = time.Minute
	// A new object that is missing for longer may have been deleted again.
	creationTimeout = 5 * time.Second
)

// run carries out one plan. An object that cannot be written holds up no other.
type run struct {
	*controller
	ctx     context.Context
	objects *cluster.Objects
	plan    cluster.Plan

	// replaced are the versions that it has written over.
	replaced []client.Object
	failure  error
	failed   cluster.Failures
	// isOutdated says that somebody else has changed an object meanwhile.
	isOutdated bool
}

// note records a write. `old` is the object as it was, and has no version if it is new.
func (r *run) note(old client.Object, err error) bool {
	switch {
	case err == nil:
		r.replaced = append(r.replaced, old)
	case apierrors.IsConflict(err) || apierrors.IsAlreadyExists(err) || apierrors.IsNotFound(err) && old.GetResourceVersion() != "":
		r.isOutdated = true
	default:
		err = fmt.Errorf("write the %s %s: %w", reflect.TypeOf(old).Elem().Name(), path.Join(old.GetNamespace(), old.GetName()), err)
		if owner := meta.GetControllerOf(old); owner != nil {
			r.failed[owner.UID] = cmp.Or(r.failed[owner.UID], err.Error())
		}
		r.failure = cmp.Or(r.failure, err)
	}
	return err == nil
}

// awaitCache keeps the next run from missing what this one has allocated, and giving it out again.
func (r *run) awaitCache() {
	start := time.Now()
	err := wait.PollUntilContextTimeout(r.ctx, cachePoll, cacheTimeout, true, func(ctx context.Context) (bool, error) {
		for ; len(r.replaced) > 0; r.replaced = r.replaced[1:] {
			old := r.replaced[0]
			cached := copyOf(old)
			err := r.Get(ctx, client.ObjectKeyFromObject(old), cached)
			isYetToCome := err != nil && old.GetResourceVersion() == "" && time.Since(start) < creationTimeout
			if isYetToCome || err == nil && cached.GetResourceVersion() == old.GetResourceVersion() {
				return false, nil
			}
		}
		return true, nil
	})
	r.failure = cmp.Or(r.failure, err)
}
