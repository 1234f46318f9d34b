package agent

import (
	"net/netip"
	"sync"
	"time"

	"github.com/cilium/ebpf"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/mirror"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/flows"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/internal/sink/kernel"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/internal/source/discovery"
	"github.com/vtepd/vtepd/internal/survey"
	"github.com/vtepd/vtepd/internal/vswitch"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

// source says which networks to accelerate, by writing an intent.
type source interface {
	// Update follows one round of observed changes.
	Update()
}

// view follows the host, and plans for it. It changes nothing there.
type view struct {
	observed model.Observed
	intent   model.Intent
	wanted   model.Provision
	mirror   *mirror.Mirror
	survey   *survey.Survey
	sources  []source
	planner  *plan.Planner
	// declared is nil without a config file, and ovs unless OVS is its fallback.
	declared *declared.Source
	ovs      *ovsView
	// chassis is nil unless OVN is the fallback.
	chassis *chassisView

	// current says that the kernel had no more to tell in the last round.
	current bool
	// vteps counts the plan's uses of each VTEP's address.
	vteps incremental.Counts[netip.Addr]
}

type ovsView struct {
	bridge   openflow.Bridge
	observer *vswitch.Observer
	// flows writes nothing unless it is run.
	flows *flows.Sink
}

// openView takes a nil file for discovery, and for OVN. The view is of no use until its observers run.
func openView(options Options, file *config.Config, ownPrograms []ebpf.ProgramID) (v *view, err error) {
	v = &view{vteps: incremental.Counts[netip.Addr]{}}
	if v.mirror, err = mirror.Open(&v.observed, int(options.NetlinkBuffer)); err != nil {
		return nil, err
	}
	if v.survey, err = survey.Open(survey.Options{Skip: options.Skip, OwnPrograms: ownPrograms}); err != nil {
		v.mirror.Close()
		return nil, err
	}
	v.planner = plan.NewPlanner(&v.observed, &v.intent)
	if options.OVN.Enabled {
		v.chassis = newChassisView(options, &v.observed, &v.intent)
		v.sources = append(v.sources, v.chassis)
		return v, nil
	}
	if file != nil {
		v.declared = declared.New(file, &v.observed, &v.intent, &v.wanted, sync.OnceValue(kernel.HasVRFs))
		v.sources = append(v.sources, v.declared)
	}
	if file == nil || !file.UsesOVS() {
		v.sources = append(v.sources, discovery.New(&v.observed, &v.intent))
		return v, nil
	}
	bridge := openflow.Bridge{RunDir: options.OVSRunDir, Name: string(file.OVS.BridgeName())}
	v.ovs = &ovsView{bridge: bridge, flows: flows.New(bridge, v.planner.Plan())}
	v.ovs.observer = vswitch.New(vswitch.Options{RunDir: bridge.RunDir, Bridge: bridge.Name, Flows: v.ovs.flows})
	return v, nil
}

func (v *view) observers() []worker {
	switch {
	case v.ovs != nil:
		return []worker{v.survey.Run, v.ovs.observer.Run}
	case v.chassis != nil:
		return []worker{v.survey.Run, v.chassis.local.Run, v.chassis.remote.Run}
	}
	return []worker{v.survey.Run}
}

func (v *view) ovsReady() <-chan struct{} {
	if v.ovs == nil {
		return nil
	}
	return v.ovs.observer.Ready()
}

// collect takes in what has happened, and returns since when the survey's findings are known to hold.
func (v *view) collect() (surveyed time.Time, err error) {
	if v.current, err = v.mirror.Drain(); err != nil {
		return surveyed, err
	}
	if v.ovs != nil {
		v.ovs.observer.Collect(&v.observed)
	}
	v.chassis.collect(&v.observed)
	return v.survey.Collect(&v.observed)
}

// plan calls `apply` while the tables still list what has changed.
func (v *view) plan(apply func() error) error {
	v.survey.Follow(&v.observed)
	v.observed.IndexLinks()
	for _, source := range v.sources {
		source.Update()
	}
	v.planner.Update()
	if err := apply(); err != nil {
		return err
	}
	if v.ovs != nil {
		if err := v.ovs.flows.Apply(&v.observed); err != nil {
			return err
		}
	}
	v.wanted.Settle()
	v.observed.Settle()
	v.intent.Settle()

	for key, change := range v.planner.Plan().VTEPs.Changes() {
		if change.Presence() != 0 {
			v.vteps.Add(key.IP, change.Presence())
			v.survey.WantVTEP(key.IP, v.vteps[key.IP] > 0)
		}
	}
	return nil
}

// resync reads the tables that are in doubt, and reports whether another round is due at once.
func (v *view) resync() (more bool, err error) {
	dumped, err := v.mirror.Resync(time.Now())
	return dumped || !v.current, err
}

// whole reports whether enough of the host has been read to act on the plan.
func (v *view) whole() bool {
	return v.current && v.chassis.trusted() && !v.survey.Working() && (v.declared == nil || v.declared.Complete() || v.wanted.OVSBridges.Len() > 0)
}

// exchange is a source whose routers exchange routes with a daemon. Its lists come in steps.
type exchange interface {
	AdvertisedRoutes(yield func([]api.AdvertisedRoute) bool)
	LearnedRoutes(yield func([]api.LearnedRoute) bool)
	VRFs() []api.RouterVRF
}

type noExchange struct{}

func (noExchange) AdvertisedRoutes(func([]api.AdvertisedRoute) bool) {}

func (noExchange) LearnedRoutes(func([]api.LearnedRoute) bool) {}

func (noExchange) VRFs() []api.RouterVRF { return nil }

func (v *view) exchange() exchange {
	switch {
	case v.declared != nil:
		return v.declared
	case v.chassis != nil:
		return v.chassis.source
	}
	return noExchange{}
}

func (v *view) names() inspect.Names { return inspect.CopyNames(&v.observed, &v.intent) }

func (v *view) topology(states []hooks.State) inspect.Topology {
	devices := []api.Device{}
	for _, state := range states {
		device := api.Device{
			Name: state.Name, IfIndex: uint32(state.Index), Role: state.Role.String(), Hook: string(state.Hook), HookReason: state.Why,
		}
		if state.Err != nil {
			device.Error = state.Err.Error()
		}
		devices = append(devices, device)
	}
	return inspect.Topology{Names: v.names(), Observed: &v.observed, Plan: v.planner.Plan(), Devices: devices, Wanted: &v.wanted}
}
