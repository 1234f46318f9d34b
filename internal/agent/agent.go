// Package agent wires the mirror, the survey, a source, the planner and the sinks into one loop.
package agent

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/mirror"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/internal/sink/maps"
	"github.com/vtepd/vtepd/internal/source/discovery"
	"github.com/vtepd/vtepd/internal/survey"
)

// Options configure Run.
type Options struct {
	Instance   instance.Instance
	Version    string
	Hooks      hooks.Preferences
	Skip       survey.SkipFirewall
	Capacities datapath.Capacities
	// NetlinkBuffer is the room for events that wait, in bytes.
	NetlinkBuffer uint32
	Log           *slog.Logger
}

// source says which networks to accelerate, by writing an intent.
type source interface {
	// Update follows one round of observed changes.
	Update()
}

// agent's fields belong to the loop's goroutine. Others reach them through `queries`.
type agent struct {
	options  Options
	started  time.Time
	datapath *datapath.Datapath
	queries  chan func()

	observed model.Observed
	intent   model.Intent
	mirror   *mirror.Mirror
	survey   *survey.Survey
	source   source
	planner  *plan.Planner
	maps     *maps.Sink
	hooks    *hooks.Sink

	// current says that the maps equalled the kernel's tables after the last round.
	current bool
	// live says that they have done so once, and so have been pinned and handed to the hooks.
	live       bool
	startHooks func()
	// vteps counts the plan's uses of each VTEP's address.
	vteps   incremental.Counts[netip.Addr]
	notices notices
}

// Run is the agent of the current network namespace. When the context ends it ends the lease, and
// leaves the programs attached for the next run.
//
// It fills new maps and swaps them in, together with its programs, under the attachments of an
// earlier run. So a restart has no gap, and an upgrade to other map layouts is no special case.
func Run(ctx context.Context, options Options) error {
	lock, err := options.Instance.Lock(true)
	if err != nil {
		return err
	}
	defer lock.Release()
	if err := options.Instance.MakePinDir(); err != nil {
		return err
	}

	a := &agent{options: options, started: time.Now(), queries: make(chan func()), vteps: incremental.Counts[netip.Addr]{}}
	a.datapath, err = datapath.Load(datapath.Options{Capacities: options.Capacities, PinDir: options.Instance.PinDir()})
	if err != nil {
		return err
	}
	defer a.datapath.Close()

	if a.mirror, err = mirror.Open(&a.observed, int(options.NetlinkBuffer)); err != nil {
		return err
	}
	defer a.mirror.Close()

	a.source = discovery.New(&a.observed, &a.intent)
	a.planner = plan.NewPlanner(&a.observed, &a.intent)
	a.maps = maps.New(&a.datapath.CMaps)
	if a.hooks, err = hooks.New(a.datapath, options.Instance.LinkDir(), options.Hooks, options.Log); err != nil {
		return err
	}

	programs, err := a.hooks.Programs()
	if err != nil {
		return err
	}
	if a.survey, err = survey.Open(survey.Options{Skip: options.Skip, OwnPrograms: programs}); err != nil {
		return err
	}

	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()
	workers.Go(func() { a.survey.Run(ctx) })
	a.startHooks = func() { workers.Go(func() { a.hooks.Run(ctx) }) }

	server, err := a.serve()
	if err != nil {
		return err
	}
	defer server.Close()

	options.Log.Info("started", "version", options.Version, "instance", options.Instance.Name())
	err = errors.Join(a.loop(ctx), a.maps.Revoke())
	if err == nil {
		options.Log.Info("stopped: the fallback carries all traffic")
	}
	return err
}

// Cleanup removes all that an instance attached or made, and returns the number of attachments.
// If its namespace is gone, `inNamespace` is false, and the attachments went with their devices.
func Cleanup(target instance.Instance, inNamespace bool) (detached int, err error) {
	lock, err := target.Lock(inNamespace)
	if err != nil {
		return 0, err
	}
	defer lock.Release()
	if inNamespace {
		if detached, err = hooks.DetachAll(target.LinkDir()); err != nil {
			return 0, err
		}
	}
	return detached, target.RemoveFiles()
}
