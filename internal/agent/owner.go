package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/sink/announce"
	"github.com/vtepd/vtepd/internal/sink/kernel"
	"github.com/vtepd/vtepd/internal/sink/ovsports"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

// owner builds and keeps the networks of a config file. A nil owner does nothing.
type owner struct {
	*view
	agent  *agent
	file   *configFile
	kernel *kernel.Sink
	// These two are nil with Linux bridges.
	ports     *ovsports.Sink
	announcer *announce.Sink
	// internalPorts has work only with Linux bridges.
	internalPorts *ovsports.Internal

	loaded time.Time
	errors []string
	// healthy is when nothing last failed.
	healthy time.Time
}

func newOwner(a *agent, file *configFile) (o *owner, err error) {
	o = &owner{view: a.view, agent: a, file: file, loaded: time.Now(), healthy: time.Now(), internalPorts: ovsports.NewInternal(a.options.OVSRunDir)}
	var bridge openflow.Bridge
	if o.ovs != nil {
		bridge = o.ovs.bridge
		o.ports, o.announcer = ovsports.New(bridge.RunDir, bridge.Name), announce.New()
	}
	if err := checkOVSNote(a.options.Instance, bridge); err != nil {
		return nil, err
	}
	o.kernel, err = kernel.Open(a.options.Instance.Ledger(), &o.wanted, o.planner.Plan(), &o.observed)
	return o, err
}

func (o *owner) sinks() []worker {
	switch {
	case o == nil:
		return nil
	case o.ovs == nil:
		return []worker{o.kernel.Run, o.internalPorts.Run}
	}
	return []worker{o.kernel.Run, o.ports.Run, o.ovs.flows.Run, o.announcer.Run}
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
				o.declared.Configure(next)
			}
			return true
		})
		if err == nil && next != nil {
			log.Info("read the config file", "path", path)
		}
	})
}

// checkBridge fails if the bridge is another's.
func (o *owner) checkBridge() error {
	if o == nil || o.ovs == nil {
		return nil
	}
	for _, settings := range o.observed.OVSSettings.Changes() {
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

func (o *owner) apply() {
	if o == nil {
		return
	}
	o.kernel.Apply(o.declared.MayRemove())
	o.internalPorts.Apply(&o.wanted)
	if o.ovs != nil {
		o.ports.Apply(&o.wanted, &o.observed)
		o.announcer.Apply(&o.wanted)
	}
}

// state returns what is still being done, and what fails.
func (o *owner) state() (doing string, failure error) {
	pending, failure := o.kernel.State()
	if pending > 0 {
		doing = "making devices and entries"
	}
	if o.ovs == nil {
		return doing, cmp.Or(failure, o.internalPorts.Err())
	}
	pending, errPorts := o.ports.State()
	stats := o.ovs.flows.Stats()
	if pending > 0 || stats.Working {
		doing = "writing to OVS"
	}
	return cmp.Or(o.declared.Problem(), doing), cmp.Or(o.ovs.observer.Problem(), errPorts, stats.Err, failure)
}

func (o *owner) describe(status *api.Status) {
	status.Config = &api.ConfigStatus{
		Path: o.file.options.ConfigPath, Loaded: o.loaded,
		Errors: append([]string{}, o.errors...), Warnings: append([]string{}, o.declared.Warnings()...),
	}
	doing, failure := o.state()
	if status.Problem = doing; failure != nil {
		status.Problem = failure.Error()
	}
	if o.ovs != nil {
		stats := o.ovs.flows.Stats()
		status.Fallback, status.OVS = "ovs", &api.OVSStatus{Bridge: o.ovs.bridge.Name, Flows: stats.Flows, Bundles: stats.Bundles}
		if host, ok := o.intent.Host.Get(struct{}{}); ok {
			status.Fallback = host.Fallback.String()
		}
	}
}

// conditions are those worth a line in the log, in order.
func (o *owner) conditions() []string {
	conditions := o.declared.Warnings()
	// OVS takes a moment to serve a new bridge.
	const patience = time.Second
	if _, failure := o.state(); failure == nil {
		o.healthy = time.Now()
	} else if time.Since(o.healthy) > patience {
		conditions = append(conditions, failure.Error())
	}
	slices.Sort(conditions)
	return conditions
}

// readFlows may be called from any goroutine.
func (o *owner) readFlows(ctx context.Context) ([]api.Flow, error) {
	if o == nil || o.ovs == nil {
		return nil, errors.New("vtepd has no flows, as it owns no OVS bridge")
	}
	found, err := o.ovs.bridge.Flows(ctx)
	return inspect.Flows(found), err
}
