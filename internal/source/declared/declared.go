// Package declared turns a config file into what the host must be given, and, where OVS is the
// fallback, into an intent. With Linux bridges, discovery finds the networks once they are built.
//
//	file, OVS's settings -> host -> networks -> ports -> static entries, routers
package declared

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

type (
	job         = incremental.Job
	macKey      = incremental.Member[model.VNI, model.MAC]
	neighborKey = incremental.Member[model.VNI, netip.Addr]
)

// Source fills an intent and a provision.
type Source struct {
	observed *model.Observed
	intent   *model.Intent
	wanted   *model.Provision
	// ovsBridge is empty with Linux bridges.
	ovsBridge string
	file      file

	links         incremental.Watched[model.IfIndex, model.Link]
	names         incremental.Watched[string, model.IfIndex]
	addresses     incremental.WatchedGroups[model.IfIndex, netip.Prefix, struct{}]
	defaults      incremental.Watched[struct{}, model.Defaults]
	ovsSettings   incremental.Watched[struct{}, model.OVSSettings]
	ovsBridges    incremental.Watched[string, model.OVSBridge]
	ovsInterfaces incremental.Watched[string, model.OVSInterface]
	foreignFlows  incremental.Watched[string, model.List[model.ForeignFlow]]
	learned       incremental.WatchedGroups[model.VNI, model.MAC, model.Exit]
	byIfaceID     *incremental.Index[string, string]
	// bridgesByDatapath lists the userspace bridges under true.
	bridgesByDatapath *incremental.Index[bool, string]
	byUDPPort         *incremental.Index[uint16, string]
	// gatewayUses counts the host's routes and next hops with a gateway on each device.
	gatewayUses input[model.IfIndex, int]
	macWarnings incremental.Table[macKey, string]

	host      *incremental.Derived[struct{}, host]
	underlays *incremental.Derived[string, underlay]
	networks  *incremental.Derived[model.VNI, network]
	ports     *incremental.Derived[string, port]
	byExit    *incremental.Index[model.Exit, string]
	macs      *incremental.Derived[macKey, macRow]
	neighbors *incremental.Derived[neighborKey, neighborRow]
	routing
}

// New returns a source for a file. Later files must have the same fallback, and the same OVS bridge.
func New(c *config.Config, observed *model.Observed, intent *model.Intent, wanted *model.Provision, hasVRFs func() bool) *Source {
	s := &Source{
		observed: observed, intent: intent, wanted: wanted,
		links: incremental.Watch(&observed.Links), names: incremental.Watch(&observed.LinkNames), addresses: incremental.WatchGroups(&observed.Addresses),
		ovsSettings: incremental.Watch(&observed.OVSSettings), ovsBridges: incremental.Watch(&observed.OVSBridges),
		ovsInterfaces: incremental.Watch(&observed.OVSInterfaces), foreignFlows: incremental.Watch(&observed.ForeignFlows),
		learned: incremental.WatchGroups(&observed.Learned), defaults: incremental.Watch(&observed.Defaults),
		byIfaceID: incremental.NewIndex[string, string](), bridgesByDatapath: incremental.NewIndex[bool, string](),
		byExit: incremental.NewIndex[model.Exit, string](), byUDPPort: incremental.NewIndex[uint16, string](),
	}
	if c.UsesOVS() {
		s.ovsBridge = string(c.OVS.BridgeName())
	}
	s.host = incremental.Derive(new(incremental.Table[struct{}, host]), s.planHost)
	s.underlays = incremental.Derive(new(incremental.Table[string, underlay]), s.underlay)
	s.networks = incremental.Derive(new(incremental.Table[model.VNI, network]), s.network)
	s.ports = incremental.Derive(new(incremental.Table[string, port]), s.port)
	s.macs = incremental.Derive(new(incremental.Table[macKey, macRow]), s.mac)
	s.neighbors = incremental.Derive(new(incremental.Table[neighborKey, neighborRow]), s.neighbor)
	s.initRouting(hasVRFs)
	s.host.Use(struct{}{}, +1)
	s.file.watch()
	s.gatewayUses.watch()
	s.Configure(c)
	return s
}

// Configure replaces the file. The next Update follows the difference.
func (s *Source) Configure(c *config.Config) { s.file.replace(c) }

func (s *Source) onOVS() bool { return s.ovsBridge != "" }

func useAll[K, V, Row comparable](derived *incremental.Derived[K, Row], table *incremental.Table[K, V]) {
	for key, change := range table.Changes() {
		derived.Use(key, change.Presence())
	}
}

// Update follows one round of changes.
func (s *Source) Update() {
	f := &s.file
	s.countGateways()
	incremental.Wake(s.links, s.names, s.addresses, s.defaults, s.ovsSettings, s.ovsBridges, s.ovsInterfaces, s.foreignFlows, s.learned, s.gatewayUses,
		f.settings, f.layouts, f.ports, f.macs, f.neighbors)
	incremental.Reindex(s.byIfaceID, s.observed.OVSInterfaces.Changes(), func(i model.OVSInterface) []string { return []string{i.IfaceID} })
	incremental.Reindex(s.byUDPPort, s.observed.OVSInterfaces.Changes(), func(i model.OVSInterface) []uint16 { return []uint16{i.Settings.UDPPort} })
	incremental.Reindex(s.bridgesByDatapath, s.observed.OVSBridges.Changes(), func(b model.OVSBridge) []bool { return []bool{b.Userspace} })

	s.host.Recompute()
	useAll(s.underlays, &s.observed.OVSBridges)
	s.underlays.Recompute()
	s.updateVRFs()
	useAll(s.networks, f.layouts.Table)
	s.networks.Recompute()
	useAll(s.ports, f.ports.Table)
	s.ports.Recompute()
	incremental.Reindex(s.byExit, s.ports.Changes(), func(p port) []model.Exit { return []model.Exit{model.Exit(p.intent.OFPort)} })

	useAll(s.macs, f.macs.Table)
	for key, change := range s.observed.Learned.Changes() {
		for exit, sign := range change.Sides() {
			if !exit.IsRemote() {
				s.macs.Use(key, sign)
			}
		}
	}
	s.macs.Recompute()
	useAll(s.neighbors, f.neighbors.Table)
	s.neighbors.Recompute()

	s.publish()
	s.updateRouters()
	incremental.Settle(s.host, s.underlays, s.networks, s.ports, s.macs, s.neighbors, f.settings, f.layouts, f.ports, f.macs, f.neighbors,
		s.gatewayUses, &s.macWarnings)
}

// Complete reports whether all that is wanted is known: OVS has been read, with what it has learned.
func (s *Source) Complete() bool { return !s.onOVS() || s.observed.ForeignFlows.Has(s.ovsBridge) }

// MayRemove reports whether what is no longer wanted can go. Working bridges stay until the kernel
// has taken the single bridge that replaces them.
func (s *Source) MayRemove() bool {
	return s.Complete() && (!s.wanted.Devices.Has(SingleBridge) || s.observed.LinkNames.Has(SingleBridge))
}

// Problem says why nothing can be forwarded yet.
func (s *Source) Problem() string {
	h, _ := s.host.Get(struct{}{})
	return h.problem
}

// Warnings say what holds single switches and ports back, in order.
func (s *Source) Warnings() []string {
	h, _ := s.host.Get(struct{}{})
	warnings := map[string]bool{}
	for warning := range h.warnings.All() {
		warnings[warning] = true
	}
	for _, u := range s.underlays.All() {
		warnings[u.warning] = true
	}
	for _, n := range s.networks.All() {
		warnings[prefixed("switch "+n.Name, cmp.Or(n.warning, n.addressWarning))] = true
	}
	for name, p := range s.ports.All() {
		warnings[prefixed("port "+name, p.warning)] = true
	}
	for _, r := range s.routers.All() {
		for warning := range r.warnings.All() {
			warnings[prefixed("router "+r.name, warning)] = true
		}
	}
	for _, warning := range s.macWarnings.All() {
		warnings[warning] = true
	}
	delete(warnings, "")
	return slices.Sorted(maps.Keys(warnings))
}

func prefixed(owner, warning string) string {
	if warning == "" {
		return ""
	}
	return owner + ": " + warning
}
