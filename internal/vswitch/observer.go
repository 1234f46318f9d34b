// Package vswitch keeps a copy of Open vSwitch's state: its database, the MACs that vtepd's flows
// have learned, and other programs' flows.
//
// While a daemon is down the last copy stays. Nothing can change there meanwhile.
package vswitch

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/ovsdb"
	"github.com/vtepd/vtepd/internal/wake"
)

// FlowOwner hears what becomes of vtepd's flows, in the observer's goroutines.
type FlowOwner interface {
	// Reconnected says that any of them may be missing.
	Reconnected()
	// Lost says that one was deleted or changed, perhaps by vtepd itself.
	Lost(openflow.Cookie)
}

// Options configure an observer.
type Options struct {
	RunDir string
	// Without a bridge, only the database is read.
	Bridge string
	Flows  FlowOwner
	// Chassis takes the place of system-id, unless it is empty.
	Chassis string
}

// Observer writes to a model.Observed, when asked to.
type Observer struct {
	options Options
	ready   wake.Signal

	// The rest is what has not been collected yet.
	mutex        sync.Mutex
	contents     *contents
	foreignFlows map[string]model.List[model.ForeignFlow]
	learned      lessons

	errDatabase, errFlows error
}

// New returns an observer that has seen nothing yet.
func New(options Options) *Observer {
	return &Observer{
		options: options, ready: wake.New(),
		foreignFlows: map[string]model.List[model.ForeignFlow]{}, learned: newLessons(false),
	}
}

func (o *Observer) update(change func()) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	change()
	o.ready.Send()
}

// Run works until the context ends.
func (o *Observer) Run(ctx context.Context) {
	var watching sync.WaitGroup
	defer watching.Wait()
	watches := map[string]context.CancelFunc{}
	Database(o.options.RunDir).Follow(ctx, watched, func(replica ovsdb.Replica) {
		c := read(replica, o.options.Chassis)
		var err error
		if slices.Contains(c.outdated, o.options.Bridge) {
			err = fmt.Errorf("%s must allow OpenFlow 1.5: run `ovs-vsctl add bridge %[1]s protocols %s`", o.options.Bridge, openflow.Protocol)
		}
		o.update(func() { o.contents, o.errDatabase = c, err })
		for name, stop := range watches {
			if !o.needsWatch(c, name) {
				stop()
				delete(watches, name)
			}
		}
		for name := range c.bridges {
			if watches[name] == nil && o.needsWatch(c, name) {
				ctx, stop := context.WithCancel(ctx)
				watches[name] = stop
				watching.Go(func() {
					flowWatch{o, openflow.Bridge{RunDir: o.options.RunDir, Name: name}, wake.New()}.run(ctx)
				})
			}
		}
	}, func(err error) {
		o.update(func() { o.errDatabase = fmt.Errorf("waiting for OVS's database: %w", err) })
	})
}

// needsWatch is true of vtepd's bridge, and of those that the fast path would jump over.
func (o *Observer) needsWatch(c *contents, name string) bool {
	bridge, exists := c.bridges[name]
	return exists && (name == o.options.Bridge || bridge.Userspace && c.bridges[o.options.Bridge].Userspace)
}

// Ready delivers when there is something to collect.
func (o *Observer) Ready() <-chan struct{} { return o.ready }

// Problem says which daemon cannot be reached.
func (o *Observer) Problem() error {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return cmp.Or(o.errDatabase, o.errFlows)
}

// Collect writes what has changed.
func (o *Observer) Collect(observed *model.Observed) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	for bridge, flows := range o.foreignFlows {
		observed.ForeignFlows.Set(bridge, flows)
	}
	if c := o.contents; c != nil {
		observed.OVSSettings.Set(struct{}{}, c.settings)
		observed.OVSBridges.Replace(incremental.TableOf(c.bridges))
		observed.OVSInterfaces.Replace(incremental.TableOf(c.interfaces))
		for bridge := range observed.ForeignFlows.All() {
			if !o.needsWatch(c, bridge) {
				observed.ForeignFlows.Delete(bridge)
			}
		}
	}
	o.learned.moveTo(observed)
	o.contents = nil
	clear(o.foreignFlows)
}
