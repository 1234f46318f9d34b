package agent

import (
	"cmp"
	"context"
	"os"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

func (a *agent) topology() (_ inspect.Topology, attaching bool) {
	states, attaching := a.hooks.States()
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
	return inspect.Topology{
		Names: inspect.CopyNames(&a.observed, &a.intent), Observed: &a.observed, Plan: a.planner.Plan(), Devices: devices,
		Wanted: a.owner.provision(),
	}, attaching
}

func (a *agent) status(ctx context.Context) (api.Status, error) {
	status, err := inLoop(ctx, a, a.describe)
	if err != nil {
		return status, err
	}
	stats, err := inspect.Stats(&a.datapath.CMaps)
	status.Packets = stats.Totals
	return status, err
}

func (a *agent) describe() api.Status {
	topology, attaching := a.topology()
	status := api.Status{
		Instance: a.options.Instance.Name(), Version: a.options.Version, PID: os.Getpid(), Started: a.started,
		Leased:  datapath.Now() < a.maps.Expires(),
		Devices: topology.Devices, Declined: topology.Declined(), FullMaps: []api.FullMap{},
		Resyncs: a.mirror.Stats().Resyncs, Overruns: a.mirror.Stats().Overruns,
		FastPathOff: a.options.FastPathOff, Fallback: model.LinuxBridge.String(),
	}
	for vni := range a.intent.Switches.All() {
		if !vni.IsLocal() {
			status.VNIs++
		}
	}
	for _, full := range a.maps.Overflows() {
		status.FullMaps = append(status.FullMaps, api.FullMap{Name: full.Map, Capacity: full.Capacity, Missing: full.Missing})
	}
	if a.owner != nil {
		a.owner.describe(&status)
	}
	status.Problem = cmp.Or(status.Problem, problem(status, a.live && a.current && !a.survey.Working(), attaching))
	status.Ready = status.Problem == ""
	return status
}

func problem(status api.Status, current, attaching bool) string {
	switch {
	case !status.Leased && !status.FastPathOff || !current:
		return "reading the kernel's tables"
	case status.VNIs == 0 && status.Config == nil:
		return noEVPNDevice
	case attaching:
		return "attaching the programs"
	}
	for _, device := range status.Devices {
		if device.Error != "" {
			return device.Name + ": " + device.Error
		}
	}
	return ""
}
