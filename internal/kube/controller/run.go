package controller

import (
	"cmp"
	"context"
	"fmt"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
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
	// isOutdated says that somebody else has changed an object meanwhile.
	isOutdated bool
}

// note records a write. `old` is the object as it was, and has no version if it is new.
func (r *run) note(old client.Object, err error) bool {
	switch {
	case err == nil:
		r.replaced = append(r.replaced, old)
	case apierrors.IsConflict(err) || apierrors.IsNotFound(err) || apierrors.IsAlreadyExists(err):
		r.isOutdated = true
	default:
		r.failure = cmp.Or(r.failure, fmt.Errorf("write %s: %w", old.GetName(), err))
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
