package agent

import (
	"cmp"
	"context"
	"os"
	"path/filepath"

	"github.com/vtepd/vtepd/internal/sink/maps"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

func (a *agent) attached() inspect.Topology {
	states, _ := a.hooks.States()
	return a.topology(states)
}

// state is a status without the counters.
func (a *agent) state(ctx context.Context) (api.Status, error) { return inLoop(ctx, a, a.describe) }

func (a *agent) status(ctx context.Context) (api.Status, error) {
	status, err := a.state(ctx)
	if err != nil {
		return status, err
	}
	stats, err := inspect.Stats(&a.datapath.CMaps)
	status.Packets, status.TopFallbacks, status.Recent = stats.Totals, inspect.TopFallbacks(stats), a.history.recent(stats)
	return status, err
}

func (o Options) settings() api.Settings {
	absolute := func(path string) string {
		if full, err := filepath.Abs(path); err == nil && path != "" {
			return full
		}
		return path
	}
	return api.Settings{
		Config: absolute(o.ConfigPath), OVSRunDir: absolute(o.OVSRunDir), SkipFirewall: o.Skip.String(),
		UplinkHook: string(o.Hooks.Uplink), PortHook: string(o.Hooks.Port),
		OVN: o.OVN.Enabled, OVNChassis: o.OVN.Chassis,
		OVNPrivateKey: absolute(o.OVN.TLS.PrivateKey), OVNCertificate: absolute(o.OVN.TLS.Certificate), OVNCACert: absolute(o.OVN.TLS.CACert),
	}
}

func (a *agent) describe() api.Status {
	states, attaching := a.hooks.States()
	topology := a.topology(states)
	status := api.Status{
		Instance: a.options.Instance.Name(), Version: a.options.Version, PID: os.Getpid(), Started: a.started,
		Paused: a.paused, Lapses: a.lapses, Settings: a.options.settings(),
		Leased:  datapath.Now() < a.maps.Expires(),
		Devices: topology.Devices, Declined: topology.Declined(), FullMaps: fullMaps(a.maps),
		Resyncs: a.mirror.Stats().Resyncs, Overruns: a.mirror.Stats().Overruns,
		FastPathOff: a.options.FastPathOff, Fallback: model.LinuxBridge.String(),
	}
	for vni := range a.intent.Switches.All() {
		if !vni.IsLocal() {
			status.VNIs++
		}
	}
	for _, fill := range a.maps.Fills() {
		status.Maps = append(status.Maps, api.MapFill{Name: fill.Map, Entries: fill.Entries, Capacity: fill.Capacity, Missing: fill.Missing})
	}
	if a.owner != nil {
		a.owner.describe(&status)
	}
	if a.chassis != nil {
		a.chassis.describe(&status)
	}
	status.Problem = cmp.Or(status.Problem, problem(status, a.live && a.current && !a.survey.Working(), attaching))
	status.Ready = status.Problem == ""
	return status
}

func fullMaps(sink *maps.Sink) []api.FullMap {
	full := []api.FullMap{}
	for _, fill := range sink.Overflows() {
		full = append(full, api.FullMap{Name: fill.Map, Capacity: fill.Capacity, Missing: fill.Missing})
	}
	return full
}

// settled excuses a host that has no EVPN yet, which must not hold up a boot or a rollout.
func settled(status api.Status) bool { return status.Ready || status.Problem == noEVPNDevice }

func problem(status api.Status, current, attaching bool) string {
	switch {
	case !status.Leased && !status.FastPathOff && !status.Paused || !current:
		return "reading the kernel's tables"
	case status.VNIs == 0 && status.Config == nil && status.OVN == nil:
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
