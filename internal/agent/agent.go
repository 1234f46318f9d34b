// Package agent wires the mirror, the survey, a source, the planner and the sinks into one loop.
package agent

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"os"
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
	FastPathOff   bool
	// ConfigPath is empty for discovery. Reload delivers when the file should be read again.
	ConfigPath string
	Reload     <-chan os.Signal
	OVSRunDir  string
	Log        *slog.Logger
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
	sources  []source
	// owner is nil without a config file.
	owner   *owner
	planner *plan.Planner
	maps    *maps.Sink
	hooks   *hooks.Sink

	// current says that the maps equalled the kernel's tables after the last round.
	current bool
	// live says that they have done so once, and so have been pinned, and the slow sinks started.
	live       bool
	startSinks func()
	// vteps counts the plan's uses of each VTEP's address.
	vteps incremental.Counts[netip.Addr]
	// lapses counts the leases that ran out before they were renewed.
	lapses  uint64
	notices notices
}

// Run is the agent of the current network namespace. When the context ends it ends the lease, and
// leaves the programs attached for the next run.
//
// It fills new maps and swaps them in, together with its programs, under the attachments of an
// earlier run. So a restart has no gap, and an upgrade to other map layouts is no special case.
func Run(ctx context.Context, options Options) error {
	file, err := openConfigFile(options)
	if err != nil {
		return err
	}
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

	a.planner = plan.NewPlanner(&a.observed, &a.intent)
	if file != nil {
		if a.owner, err = newOwner(a, file); err != nil {
			return err
		}
		defer a.owner.kernel.Close()
		a.sources = append(a.sources, a.owner.source)
	}
	if a.owner == nil || a.owner.ovs == nil {
		a.sources = append(a.sources, discovery.New(&a.observed, &a.intent))
	}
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
	start := func(runs ...func(context.Context)) {
		for _, run := range runs {
			workers.Go(func() { run(ctx) })
		}
	}
	observers, sinks := a.owner.workers()
	start(append(observers, a.survey.Run)...)
	a.startSinks = func() { start(append(sinks, a.hooks.Run)...) }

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
