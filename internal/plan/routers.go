package plan

import (
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// A router that OVS forwards for has no devices. Its source says what its routes are, and its ports
// take their MACs and addresses before any other claim.

type (
	macKey      = incremental.Member[model.VNI, model.MAC]
	neighborKey = incremental.Member[model.VNI, netip.Addr]
)

type routerIndexes struct {
	routerPorts incremental.Watched[model.RouterPortKey, model.RouterPort]
	routerMACs  incremental.Grouped[model.VNI, model.MAC, FDBEntry]
	routerIPs   incremental.Grouped[model.VNI, netip.Addr, Neighbor]
}

func (p *Planner) indexRouters() {
	for table, change := range p.intent.Translators.Changes() {
		p.plan.Translators.Put(table, change.New, change.Has)
	}
	for key, change := range p.intent.RouterPorts.Changes() {
		p.plan.RouterPorts.Put(key, change.New, change.Has)
	}
	ports := p.plan.RouterPorts.Changes()
	incremental.Project(p.routerMACs.Flat(), ports, macsOf)
	incremental.Project(p.routerIPs.Flat(), ports, addressesOf)
	incremental.Project(&p.plan.Translated, p.plan.Translators.Changes(), translatedBy)
}

func macsOf(port model.RouterPort) map[macKey]FDBEntry {
	if port.OfOVN {
		return nil
	}
	gateway := Gateway{VRF: port.Router, Port: port.Key, Translates: port.Zones != model.Zones{}, External: port.External}
	macs := map[macKey]FDBEntry{{Group: port.VNI, Key: port.MAC}: {Kind: AtGateway, Gateway: gateway}}
	if port.SharesConnections() {
		macs[macKey{Group: port.VNI, Key: port.Key.TrackedMAC()}] = FDBEntry{Kind: AtGateway, Gateway: gateway, Reason: model.ReasonNAT}
	}
	if gateway.Virtual = true; port.Virtual.Exists() {
		macs[macKey{Group: port.VNI, Key: port.Virtual.MAC}] = FDBEntry{Kind: AtGateway, Gateway: gateway}
	}
	return macs
}

func addressesOf(port model.RouterPort) map[neighborKey]Neighbor {
	if port.OfOVN {
		return nil
	}
	addresses, own := map[neighborKey]Neighbor{}, Neighbor{MAC: port.MAC, Router: true, RouterPort: port.Key}
	for network := range port.Networks.All() {
		addresses[neighborKey{Group: port.VNI, Key: network.Addr()}] = own
	}
	for addr := range port.Proxies.All() {
		addresses[neighborKey{Group: port.VNI, Key: addr}] = own
	}
	for addr := range port.Virtual.Addresses.All() {
		addresses[neighborKey{Group: port.VNI, Key: addr}] = Neighbor{MAC: port.Virtual.MAC, Router: true, RouterPort: port.Key, Virtual: true}
	}
	return addresses
}

func translatedBy(t model.Translator) map[Translated]struct{} {
	rows := map[Translated]struct{}{}
	for _, prefix := range t.Inside() {
		rows[Translated{VRF: t.Router, Prefix: prefix}] = struct{}{}
	}
	for service := range t.Services.All() {
		for backend := range service.Backends.All() {
			if row := (Translated{VRF: t.Router, Prefix: model.HostPrefix(backend.Addr()), IsBackend: true}); service.Protocol != 0 {
				rows[row] = struct{}{}
				row.Protocol, row.Port = service.Protocol, backend.Port()
				rows[row] = struct{}{}
			}
		}
	}
	return rows
}

func (p *Planner) updateRouterRoutes() {
	for key, change := range p.intent.Routes.Changes() {
		p.plan.Routes.Put(key.Group, key.Key, Route{Via: model.Via{Hops: change.New.Hops}, Reason: change.New.Reason}, change.Has)
	}
}

func (p *Planner) routerNexthop(j *job, hop model.Hop) Nexthop {
	port, ok := p.routerPorts.Read(j, hop.Device.RouterPort())
	if !ok {
		return Nexthop{Reason: model.ReasonNoNexthop}
	}
	return Nexthop{
		Subnet: port.Subnet(), Via: hop.Gateway, SourceMAC: port.MAC, Reason: port.Decline.Reason,
		MTU: model.PerFamily[uint32]{V4: port.MTU, V6: port.MTU}, External: port.External,
	}
}
