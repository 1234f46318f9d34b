package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/sink/announce"
	"github.com/vtepd/vtepd/internal/sink/flows"
	"github.com/vtepd/vtepd/internal/sink/kernel"
	"github.com/vtepd/vtepd/internal/sink/ovsports"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/internal/vswitch"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

// owner builds and keeps the networks of a config file. A nil owner does nothing.
type owner struct {
	agent  *agent
	file   *configFile
	source *declared.Source
	wanted model.Provision
	kernel *kernel.Sink
	// ovs is nil with Linux bridges.
	ovs *ovsFallback

	loaded time.Time
	errors []string
	// logged holds the conditions that last, so that each is logged once.
	logged []string
	// healthy is when nothing last failed.
	healthy time.Time
}

type ovsFallback struct {
	bridge    openflow.Bridge
	observer  *vswitch.Observer
	ports     *ovsports.Sink
	flows     *flows.Sink
	announcer *announce.Sink
}

func newOwner(a *agent, file *configFile) (o *owner, err error) {
	o = &owner{agent: a, file: file, loaded: time.Now(), healthy: time.Now()}
	o.source = declared.New(file.first, &a.observed, &a.intent, &o.wanted, sync.OnceValue(kernel.HasVRFs))
	var bridge openflow.Bridge
	if file.first.UsesOVS() {
		bridge = openflow.Bridge{RunDir: a.options.OVSRunDir, Name: string(file.first.OVS.BridgeName())}
		o.ovs = &ovsFallback{bridge: bridge, ports: ovsports.New(bridge.RunDir, bridge.Name), flows: flows.New(bridge, a.planner.Plan())}
		o.ovs.announcer = announce.New()
		o.ovs.observer = vswitch.New(vswitch.Options{RunDir: bridge.RunDir, Bridge: bridge.Name, Flows: o.ovs.flows})
	}
	if err := checkOVSNote(a.options.Instance, bridge); err != nil {
		return nil, err
	}
	o.kernel, err = kernel.Open(a.options.Instance.Ledger(), &o.wanted, a.planner.Plan(), &a.observed)
	return o, err
}

// workers lists the goroutines that start at once, and those that wait until the plan is whole.
func (o *owner) workers() (observers, sinks []func(context.Context)) {
	if o == nil {
		return nil, nil
	}
	observers, sinks = append(observers, o.followFile), append(sinks, o.kernel.Run)
	if o.ovs != nil {
		observers, sinks = append(observers, o.ovs.observer.Run), append(sinks, o.ovs.ports.Run, o.ovs.flows.Run, o.ovs.announcer.Run)
	}
	return observers, sinks
}

func (o *owner) followFile(ctx context.Context) {
	log, path := o.agent.options.Log, o.file.options.ConfigPath
	o.file.follow(ctx, func(next *config.Config, problems []string) {
		for _, problem := range problems {
			log.Error("the config file is not applied", "problem", problem)
		}
		_, err := inLoop(ctx, o.agent, func() bool {
			if o.errors = problems; next != nil {
				o.loaded = time.Now()
				o.source.Configure(next)
			}
			return true
		})
		if err == nil && next != nil {
			log.Info("read the config file", "path", path)
		}
	})
}

func (o *owner) ovsReady() <-chan struct{} {
	if o == nil || o.ovs == nil {
		return nil
	}
	return o.ovs.observer.Ready()
}

func (o *owner) provision() *model.Provision {
	if o == nil {
		return new(model.Provision)
	}
	return &o.wanted
}

// collect fails if the bridge is another's.
func (o *owner) collect() error {
	if o == nil || o.ovs == nil {
		return nil
	}
	observed := &o.agent.observed
	o.ovs.observer.Collect(observed)
	for _, settings := range observed.OVSSettings.Changes() {
		if settings.New.OVNBridge == o.ovs.bridge.Name {
			return fmt.Errorf("ovn-controller owns %s, as external_ids:ovn-remote is set: an OVN chassis is for `vtepd run --ovn`, not for --config; "+
				"or choose another bridge under `ovs:`", o.ovs.bridge.Name)
		}
		if !settings.Had {
			return writeOVSNote(o.agent.options.Instance, o.ovs.bridge)
		}
	}
	return nil
}

// informed reports whether enough of OVS has been read to act on.
func (o *owner) informed() bool {
	return o == nil || o.source.Complete() || o.wanted.OVSBridges.Len() > 0
}

func (o *owner) apply() (err error) {
	if o == nil {
		return nil
	}
	o.kernel.Apply(o.source.MayRemove())
	if o.ovs != nil {
		o.ovs.ports.Apply(&o.wanted, &o.agent.observed)
		o.ovs.announcer.Apply(&o.wanted)
		err = o.ovs.flows.Apply(&o.agent.observed)
	}
	o.wanted.Settle()
	return err
}

// state returns what is still being done, and what fails.
func (o *owner) state() (doing string, failure error) {
	pending, failure := o.kernel.State()
	if pending > 0 {
		doing = "making devices and entries"
	}
	if o.ovs == nil {
		return doing, failure
	}
	pending, errPorts := o.ovs.ports.State()
	stats := o.ovs.flows.Stats()
	if pending > 0 || stats.Working {
		doing = "writing to OVS"
	}
	return cmp.Or(o.source.Problem(), doing), cmp.Or(o.ovs.observer.Problem(), errPorts, stats.Err, failure)
}

func (o *owner) describe(status *api.Status) {
	status.Config = &api.ConfigStatus{
		Path: o.file.options.ConfigPath, Loaded: o.loaded,
		Errors: append([]string{}, o.errors...), Warnings: append([]string{}, o.source.Warnings()...),
	}
	doing, failure := o.state()
	if status.Problem = doing; failure != nil {
		status.Problem = failure.Error()
	}
	if o.ovs != nil {
		stats := o.ovs.flows.Stats()
		status.Fallback, status.OVS = "ovs", &api.OVSStatus{Bridge: o.ovs.bridge.Name, Flows: stats.Flows, Bundles: stats.Bundles}
		if host, ok := o.agent.intent.Host.Get(struct{}{}); ok {
			status.Fallback = host.Fallback.String()
		}
	}
}

func (o *owner) logNotices() {
	conditions := o.source.Warnings()
	// OVS takes a moment to serve a new bridge.
	const patience = time.Second
	if _, failure := o.state(); failure == nil {
		o.healthy = time.Now()
	} else if time.Since(o.healthy) > patience {
		conditions = append(conditions, failure.Error())
	}
	slices.Sort(conditions)
	for _, condition := range conditions {
		if _, logged := slices.BinarySearch(o.logged, condition); !logged {
			o.agent.options.Log.Warn(condition)
		}
	}
	o.logged = conditions
}

// readFlows may be called from any goroutine.
func (o *owner) readFlows(ctx context.Context) ([]api.Flow, error) {
	if o == nil || o.ovs == nil {
		return nil, errors.New("there are no flows, as OVS is not the fallback")
	}
	found, err := o.ovs.bridge.Flows(ctx)
	return inspect.Flows(found), err
}
