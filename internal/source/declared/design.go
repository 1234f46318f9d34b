package declared

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"maps"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

// Responder is the veth through which OVS's routers make their own packets.
const Responder = "vtresp"

type routeKey = incremental.Member[model.TableID, netip.Prefix]

// routerLayout is what a file says of a router, whatever the host.
type routerLayout struct {
	name  string
	table model.TableID
	// exchanges says that it has dynamic routing.
	exchanges     bool
	maintainsVRF  bool
	vrfName       string
	prefixNexthop model.PerFamily[netip.Addr]
	ports         model.List[portLayout]
	translator    model.Translator
}

// portLayout lacks what only the host knows: an L3VNI's MAC, and the daemon's port.
type portLayout struct {
	model.RouterPort
	isL3VNI bool
	// fabric is the interface whose host alone has the port.
	fabric string
	// daemon and portName name switches' ports.
	daemon, portName     string
	learns, maintainsVRF bool
	// announcement is zero unless it sends them.
	announcement model.Announcement
}

// design is a whole file, with the switches that its routers imply.
type design struct {
	config   *config.Config
	switches []config.Switch
	layouts  []Layout
	routers  []*routerDesign
	// attached lists the routers' ports on each of the switches.
	attached map[int][]*portDesign
	warnings []string
}

type routerDesign struct {
	routerLayout
	declared *config.Router
	members  []*portDesign
}

type portDesign struct {
	portLayout
	declared *config.RouterPort
	router   *routerDesign
	// on is its place in design.switches.
	on           int
	redistribute []config.RouteSource
	localOnly    bool
}

func newDesign(c *config.Config) *design {
	d := &design{config: c, switches: slices.Clone(c.Switches), attached: map[int][]*portDesign{}}
	places := map[config.Name]int{}
	for i := range c.Switches {
		places[c.Switches[i].Name] = i
	}
	links := map[config.Name]int{}
	for i := range c.Routers {
		d.addRouter(&c.Routers[i], places, links)
	}
	d.number()
	d.layouts = layouts(c, d.switches)
	for _, r := range d.routers {
		r.translator = r.translatorOf()
	}
	for place, ports := range d.attached {
		d.attach(place, ports)
	}
	for _, r := range d.routers {
		r.finish()
	}
	return d
}

func (d *design) addSwitch(s config.Switch) int {
	d.switches = append(d.switches, s)
	return len(d.switches) - 1
}

func (d *design) addRouter(declared *config.Router, places, links map[config.Name]int) {
	r := &routerDesign{routerLayout: routerLayout{name: string(declared.Name), exchanges: declared.DynamicRouting != nil}, declared: declared}
	d.routers = append(d.routers, r)
	for i := range declared.Ports {
		port := &declared.Ports[i]
		on, isLinked := links[port.Peer]
		switch {
		case port.Switch != "":
			on = places[port.Switch]
		case port.Interface != "":
			on = d.addSwitch(config.Switch{Name: port.Name, Ports: []config.Port{{Name: port.Name, Interface: port.Interface}}})
		case !isLinked:
			on = d.addSwitch(config.Switch{Name: port.Name})
			links[port.Name] = on
		}
		s, daemon := &d.switches[on], port.RoutingProtocolRedirect
		if daemon != "" && !slices.ContainsFunc(s.Ports, func(p config.Port) bool { return p.Name == daemon }) {
			s.Ports = append(slices.Clone(s.Ports), config.Port{Name: daemon})
		}
		d.addPort(r, port, on)
	}
	if s, ok := declared.L3Switch(); ok {
		port := d.addPort(r, &config.RouterPort{Name: declared.L3PortName(), External: true}, d.addSwitch(s))
		port.isL3VNI = true
	}
}

func overridden[T any](own *T, inherited T) T {
	if own != nil {
		return *own
	}
	return inherited
}

func (r *routerDesign) routing() *config.RouterRouting {
	return cmp.Or(r.declared.DynamicRouting, &config.RouterRouting{})
}

func (d *design) addPort(r *routerDesign, declared *config.RouterPort, on int) *portDesign {
	own, inherited := declared.DynamicRouting, r.routing()
	p := &portDesign{
		declared: declared, router: r, on: on,
		redistribute: overridden(own.Redistribute, inherited.Redistribute), localOnly: overridden(own.RedistributeLocalOnly, inherited.RedistributeLocalOnly),
	}
	p.portLayout = portLayout{
		fabric: string(declared.Interface), daemon: string(declared.RoutingProtocolRedirect), portName: string(own.PortName),
		learns: r.exchanges && !overridden(own.NoLearning, inherited.NoLearning), maintainsVRF: overridden(own.MaintainVRF, inherited.MaintainVRF),
	}
	p.RouterPort = model.RouterPort{
		Name: string(declared.Name), MAC: model.MAC(declared.MAC), MTU: uint32(cmp.Or(declared.MTU, d.config.EVPN.MTU, config.DefaultMTU)),
		Networks: networksOf(declared, model.MAC(declared.MAC)),
		External: declared.External || p.fabric != "" || p.daemon != "" || p.portName != "" ||
			slices.ContainsFunc(r.declared.NAT, func(nat config.NAT) bool { return declared.Reaches(nat.ExternalIP.Addr) }),
		Redirect: model.Redirect{BGP: slices.Contains(declared.RoutingProtocols, config.BGP), BFD: slices.Contains(declared.RoutingProtocols, config.BFD)},
	}
	d.share(p)
	p.announce()
	r.members, d.attached[on] = append(r.members, p), append(d.attached[on], p)
	return p
}

func linkLocalOf(mac model.MAC) netip.Prefix {
	return netip.PrefixFrom(mac.LinkLocal(), 64)
}

func isLinkLocal6(addr netip.Addr) bool { return addr.Is6() && addr.IsLinkLocalUnicast() }

// networksOf begins with a link-local address: the file's, or else the one that follows from the MAC.
func networksOf(port *config.RouterPort, mac model.MAC) model.List[netip.Prefix] {
	var linkLocal, others []netip.Prefix
	for _, network := range port.Subnets() {
		if isLinkLocal6(network.Addr()) {
			linkLocal = append(linkLocal, network.Prefix)
		} else {
			others = append(others, network.Prefix)
		}
	}
	if len(linkLocal) == 0 {
		linkLocal = append(linkLocal, linkLocalOf(mac))
	}
	return model.ListOf(append(linkLocal, others...)...)
}

// numbers gives each name a number of its own from a range. It is a hash, and so the same on every
// host, and after other names come and go.
type numbers struct {
	first, count uint32
	taken        map[uint32]bool
}

func (n numbers) of(name string) uint32 {
	offset := crc32.ChecksumIEEE([]byte(name)) % n.count
	for n.taken[n.first+offset] {
		offset = (offset + 1) % n.count
	}
	n.taken[n.first+offset] = true
	return n.first + offset
}

func (d *design) number() {
	tables, zones, keys := numbers{1 << 16, 1<<24 - 1<<16, map[uint32]bool{}}, numbers{1 << 14, 1 << 14, map[uint32]bool{}}, numbers{1, 1<<24 - 1, map[uint32]bool{}}
	for _, r := range d.routers {
		tables.taken[uint32(r.routing().VRFID)] = true
	}
	for _, r := range slices.SortedFunc(slices.Values(d.routers), func(a, b *routerDesign) int { return cmp.Compare(a.name, b.name) }) {
		routing := r.routing()
		if r.table = model.TableID(routing.VRFID); r.table == 0 || routing.VRFID.IsReserved() {
			r.table = model.TableID(tables.of(r.name))
		}
		if routing.VRFID.IsReserved() {
			d.warn(r, "table %d is the kernel's own, so %d is used instead", routing.VRFID, r.table)
		}
		r.vrfName, r.maintainsVRF = cmp.Or(string(routing.VRFName), vrfNameOf(r.table)), routing.MaintainVRF
		r.prefixNexthop = model.PerFamily[netip.Addr]{V4: routing.V4PrefixNexthop.Addr, V6: routing.V6PrefixNexthop.Addr}
		if len(r.declared.NAT)+len(r.declared.LoadBalancers) > 0 {
			zone := 2 * uint16(zones.of(r.name))
			r.translator.Zones = model.Zones{Source: zone, Destination: zone + 1}
		}
		for _, p := range r.members {
			p.Key, p.Router, p.Zones = model.RouterPortKey(keys.of(p.Name)), r.table, r.translator.Zones
		}
	}
}

func vrfNameOf(table model.TableID) string {
	name := fmt.Sprint("ovnvrf", table)
	if len(name) >= unix.IFNAMSIZ {
		return fmt.Sprint("vrf", table)
	}
	return name
}

func (d *design) warn(r *routerDesign, format string, args ...any) {
	d.warnings = append(d.warnings, prefixed("router "+r.name, fmt.Sprintf(format, args...)))
}

// attach tells a switch of its routers' ports, and those of their switch.
func (d *design) attach(place int, ports []*portDesign) {
	l, taken := &d.layouts[place], map[netip.Addr]bool{}
	l.Routed = true
	if first := ports[0]; first.isL3VNI || !d.config.UsesOVS() {
		l.Gateway = GatewaySpec{Router: first.Router, MAC: first.MAC, VirtualMAC: first.Virtual.MAC, MTU: first.MTU}
	}
	if ports[0].isL3VNI {
		l.Advertise = DeviceSpec{}
	}
	for _, p := range ports {
		for network := range p.Networks.All() {
			taken[network.Addr()] = true
		}
		for addr := range p.Virtual.Addresses.All() {
			taken[addr] = true
		}
		if p.declared.IsVirtual() {
			l.VirtualMACs, l.AsksFromVirtualMAC = appended(l.VirtualMACs, model.MAC(p.router.declared.VirtualMAC)), l.AsksFromVirtualMAC || p.Virtual.Alone
		}
	}
	for _, p := range ports {
		p.VNI = l.VNI
		for _, addr := range p.router.translator.Outside() {
			if p.declared.Reaches(addr) && !taken[addr] {
				taken[addr], p.Proxies = true, appended(p.Proxies, addr)
			}
		}
	}
}

func (r *routerDesign) translatorOf() model.Translator {
	t := model.Translator{Router: r.table, Zones: r.translator.Zones}
	if t.Zones == (model.Zones{}) {
		return model.Translator{}
	}
	var services []model.Service
	sources := map[netip.Prefix]model.SourceNAT{}
	for _, nat := range r.declared.NAT {
		if _, hidden := sources[nat.LogicalIP.Prefix]; nat.Type != config.DNAT && !hidden {
			sources[nat.LogicalIP.Prefix] = model.SourceNAT{Inside: nat.LogicalIP.Prefix, Outside: nat.ExternalIP.Addr}
		}
		if nat.Type != config.SNAT {
			services = append(services, model.Service{Front: netip.AddrPortFrom(nat.ExternalIP.Addr, 0), Backends: model.ListOf(netip.AddrPortFrom(nat.LogicalIP.Addr(), 0))})
		}
	}
	for i := range r.declared.LoadBalancers {
		services = append(services, serviceOf(&r.declared.LoadBalancers[i]))
	}
	var inner []netip.Prefix
	for _, p := range r.members {
		for _, network := range p.declared.Subnets() {
			if !p.External && !isLinkLocal6(network.Addr()) {
				inner = append(inner, network.Masked())
			}
		}
	}
	t.Sources = model.ListOf(slices.SortedFunc(maps.Values(sources), func(a, b model.SourceNAT) int { return a.Inside.Compare(b.Inside) })...)
	t.Services, t.Inner = model.ListOf(services...), model.ListOf(inner...)
	return t
}

func serviceOf(lb *config.LoadBalancer) model.Service {
	service := model.Service{Front: netip.AddrPortFrom(lb.VIP.Addr, lb.VIP.Port)}
	switch {
	case lb.Protocol == config.UDP:
		service.Protocol = unix.IPPROTO_UDP
	case lb.VIP.Port != 0:
		service.Protocol = unix.IPPROTO_TCP
	}
	var backends []netip.AddrPort
	for _, backend := range lb.Backends {
		backends = append(backends, netip.AddrPortFrom(backend.Addr, backend.Port))
	}
	service.Backends = model.ListOf(backends...)
	return service
}

func (p *portDesign) firstAddresses() (first model.PerFamily[netip.Addr]) {
	for _, network := range slices.Backward(p.declared.Subnets()) {
		if addr := network.Addr(); !isLinkLocal6(addr) {
			*first.For(model.FamilyOf(addr)) = addr
		}
	}
	return first
}

func (r *routerDesign) finish() {
	var borrowed model.PerFamily[netip.Addr]
	for _, p := range r.members {
		borrowed = firstOf(borrowed, p.firstAddresses())
	}
	var ports []portLayout
	unique := r.uniqueAddresses()
	for _, p := range r.members {
		if p.Sources = firstOf(p.firstAddresses(), unique, borrowed); p.Virtual.Alone {
			p.Sources = firstOf(unique, p.Sources)
		}
		ports = append(ports, p.portLayout)
	}
	r.ports = model.ListOf(ports...)
}
