// Package agent wires the mirror, the survey, a source, the planner and the sinks into one loop.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/metrics"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/internal/sink/maps"
	"github.com/vtepd/vtepd/internal/survey"
	"github.com/vtepd/vtepd/internal/watch"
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
	// ConfigPath is empty for discovery, and for OVN. Reload delivers when the file should be read again.
	ConfigPath string
	Reload     <-chan os.Signal
	OVSRunDir  string
	OVN        OVNOptions
	// MetricsAddress is zero for no listener.
	MetricsAddress netip.AddrPort
	Log            *slog.Logger
}

// agent's fields belong to the loop's goroutine, unless they say otherwise. Other goroutines reach
// them through `queries`.
type agent struct {
	*view
	// owner is nil without a config file.
	owner *owner
	maps  *maps.Sink
	hooks *hooks.Sink

	// live says that the maps have once equalled the kernel's tables, and so have been pinned, and the
	// slow sinks started.
	live   bool
	paused bool
	// lapses counts the leases that ran out before they were renewed.
	lapses     uint64
	notices    notices
	conditions lasting

	// The rest may be used from any goroutine.
	options   Options
	started   time.Time
	crew      *crew
	queries   chan func()
	datapath  *datapath.Datapath
	watcher   *watch.Watcher
	history   history
	metrics   *metrics.Server
	lastRound atomic.Int64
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

	a := &agent{options: options, started: time.Now(), queries: make(chan func()), paused: options.Instance.Paused()}
	a.lastRound.Store(int64(datapath.Now()))
	a.datapath, err = datapath.Load(datapath.Options{Capacities: options.Capacities, PinDir: options.Instance.PinDir()})
	if err != nil {
		return err
	}
	defer a.datapath.Close()
	a.maps, a.watcher = maps.New(&a.datapath.CMaps), watch.New(a.datapath)
	if a.hooks, err = hooks.New(a.datapath, options.Instance.LinkDir(), options.Hooks, options.Log); err != nil {
		return err
	}
	programs, err := a.hooks.Programs()
	if err != nil {
		return err
	}

	if a.view, err = openView(options, file.config(), programs); err != nil {
		return err
	}
	defer a.mirror.Close()
	if file != nil {
		if a.owner, err = newOwner(a, file); err != nil {
			return err
		}
		defer a.owner.kernel.Close()
	}

	a.crew = newCrew(ctx)
	defer a.crew.stop()
	if err := a.startWorkers(); err != nil {
		return err
	}

	options.Log.Info("started", "version", options.Version, "instance", options.Instance.Name())
	err = errors.Join(a.loop(ctx), a.maps.Revoke())
	if err == nil {
		options.Log.Info("stopped: the fallback carries all traffic")
	}
	return err
}

// startWorkers starts all but the sinks, which wait until the plan is whole.
func (a *agent) startWorkers() error {
	a.crew.start(a.observers()...)
	a.metrics = metrics.New(metrics.Source{Status: a.state, Maps: &a.datapath.CMaps, Alive: a.alive, Ready: settled})
	if address := a.options.MetricsAddress; address.IsValid() {
		listener, err := net.Listen("tcp", address.String())
		if err != nil {
			return fmt.Errorf("--metrics-address: %w", err)
		}
		a.crew.start(a.serving("the metrics' listener", listener, a.metrics))
	}
	listener, err := a.options.Instance.Listen()
	if err != nil {
		return err
	}
	a.crew.start(a.serving("the API", listener, a.routes()), a.relayReports, a.keepHistory, a.notifySystemd, a.feedWatchdog)
	if a.owner != nil {
		a.crew.start(a.owner.followFile)
	}
	return nil
}
