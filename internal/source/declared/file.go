package declared

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

type settings struct {
	locals      model.List[config.LocalIP]
	virtualVTEP model.PerFamily[netip.Addr]
	udpPorts    model.List[config.UDPPort]
	mtu         uint32
	datapath    config.Datapath
	// singleAgeing is the longest of the switches on the single bridge, which can have only one.
	singleAgeing  time.Duration
	hasSingle     bool
	hasRouters    bool
	assignsLocals bool
	portMapping   model.List[config.PortMapping]
	warnings      model.List[string]
}

type portSpec struct {
	vni        model.VNI
	device     string
	ovsIfaceID string
}

// macSpec is at a port or behind a VTEP.
type macSpec struct {
	port   string
	vtep   netip.Addr
	static bool
}

// neighborSpec is a port's address, or without a port a static entry.
type neighborSpec struct {
	mac  model.MAC
	port string
}

// input is a table with its readers.
type input[K, V comparable] struct {
	*incremental.Table[K, V]
	incremental.Watched[K, V]
}

func (i *input[K, V]) watch() {
	i.Table = new(incremental.Table[K, V])
	i.Watched = incremental.Watch(i.Table)
}

// file is a config as tables, so that a new one changes only the rows that differ.
type file struct {
	settings  input[struct{}, settings]
	layouts   input[model.VNI, Layout]
	ports     input[string, portSpec]
	macs      input[macKey, macSpec]
	neighbors input[neighborKey, neighborSpec]

	routers input[model.TableID, routerLayout]
	paths   input[routeKey, model.List[pathSpec]]
	claims  input[routeKey, model.List[claim]]
	spokes  input[model.TableID, model.List[spoke]]
}

func (f *file) watch() {
	f.settings.watch()
	f.layouts.watch()
	f.ports.watch()
	f.macs.watch()
	f.neighbors.watch()
	f.routers.watch()
	f.paths.watch()
	f.claims.watch()
	f.spokes.watch()
}

func (f *file) replace(c *config.Config) {
	d := newDesign(c)
	all := settings{
		locals: model.ListOf(c.EVPN.LocalIPs...), udpPorts: model.ListOf(c.EVPN.VxlanPorts...), virtualVTEP: highest(addrsOf(c.EVPN.VirtualVTEP)),
		mtu: uint32(cmp.Or(c.EVPN.MTU, config.DefaultMTU)), datapath: c.OVS.Datapath, assignsLocals: c.EVPN.AssignLocalIP,
		hasRouters: len(c.Routers) > 0, portMapping: model.ListOf(c.DynamicRouting.PortMapping...), warnings: model.ListOf(d.warnings...),
	}
	layouts, ports := map[model.VNI]Layout{}, map[string]portSpec{}
	macs, neighbors := map[macKey]macSpec{}, map[neighborKey]neighborSpec{}
	for i, l := range d.layouts {
		if layouts[l.VNI] = l; l.VLAN != 0 {
			all.hasSingle, all.singleAgeing = true, max(all.singleAgeing, bridgeAgeing(l.Ageing))
		}
		for _, p := range d.switches[i].Ports {
			if p.IsVirtual() {
				continue
			}
			if ports[string(p.Name)] = (portSpec{l.VNI, string(p.DeviceName()), string(p.OVSIfaceID)}); !p.MAC.IsZero() {
				macs[macKey{Group: l.VNI, Key: model.MAC(p.MAC)}] = macSpec{port: string(p.Name)}
			}
			for _, ip := range p.IPs {
				neighbors[neighborKey{Group: l.VNI, Key: ip.Addr}] = neighborSpec{model.MAC(p.MAC), string(p.Name)}
			}
		}
		for _, entry := range d.switches[i].StaticFDB {
			macs[macKey{Group: l.VNI, Key: model.MAC(entry.MAC)}] = macSpec{string(entry.Port), entry.VTEP.Addr, true}
		}
		for _, entry := range d.switches[i].StaticNeighbors {
			neighbors[neighborKey{Group: l.VNI, Key: entry.IP.Addr}] = neighborSpec{mac: model.MAC(entry.MAC)}
		}
	}
	f.settings.Set(struct{}{}, all)
	f.layouts.Replace(incremental.TableOf(layouts))
	f.ports.Replace(incremental.TableOf(ports))
	f.macs.Replace(incremental.TableOf(macs))
	f.neighbors.Replace(incremental.TableOf(neighbors))
	f.replaceRouters(d)
}

func (f *file) replaceRouters(d *design) {
	routers, x := map[model.TableID]routerLayout{}, d.prefixes()
	for _, r := range d.routers {
		routers[r.table] = r.routerLayout
	}
	f.routers.Replace(incremental.TableOf(routers))
	f.paths.Replace(incremental.TableOf(listed(x.paths)))
	f.claims.Replace(incremental.TableOf(listed(x.claims)))
	f.spokes.Replace(incremental.TableOf(listed(x.spokes)))
}
