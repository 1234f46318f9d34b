package ovn

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

// feature is set and undone with commands of ovn-nbctl, or of the tool that a line begins with.
type feature struct {
	name, set, undo string
	// slow has the letters of the paths that must take the fallback. The others must stay fast.
	slow string
	// named must be in `show ports`.
	named string
	// unseen says that it changes no probe's fate.
	unseen bool
	// more are sent with the usual probes, and `first` runs before them.
	more  []probe
	first func(*prober)
}

const (
	onBlue, onGreen, inRouter = "OIL", "RBW", "RBW"
	everywhere                = "OILRBW"

	// When a port's child goes, ovn-controller takes ovn-installed off the port, until it computes all anew.
	recompute = "\novn-appctl inc-engine/recompute"
)

func (c *chassis) policies() []feature {
	return []feature{
		{name: "ACL", set: "acl-add br100 from-lport 100 'udp && ip4.dst == 10.1.0.13' drop", undo: "acl-del br100", slow: onBlue, named: "switch br100: ACL"},
		{
			name: "ACL of a port group", set: "pg-add g blue1b\nacl-add g to-lport 100 'outport == \"blue1\" && udp' reject", undo: "pg-del g", slow: onBlue, named: "switch br100: ACL",
		},
		{
			name: "stateful ACL", set: "acl-add local2 to-lport 200 'ip4.src == 10.3.0.0/24' allow-related\n--apply-after-lb acl-add local2 from-lport 100 'ip4.dst == 10.3.0.11' drop",
			undo: "acl-del local2", slow: onGreen, named: "switch local2: ACL",
		},
		{
			name: "default_acl_drop", set: "set NB_Global . options:default_acl_drop=true\nacl-add local3 to-lport 100 arp allow-stateless",
			undo: "remove NB_Global . options default_acl_drop\nacl-del local3", slow: "W", named: "switch local3: ACL",
		},
		{
			name: "sampling", set: "set NB_Global . options:debug_drop_collector_set=1 options:debug_drop_domain_id=1", undo: "remove NB_Global . options debug_drop_collector_set debug_drop_domain_id",
			slow: everywhere, named: "switch br100: sampling", unseen: true,
		},
		{
			name: "network function", slow: onBlue, named: "ACL",
			set:  "lsp-set-options blue1b is-nf=true nf-linked-port=speaker\nnf-add nf 1 blue1b speaker\nnfg-add nfg 1 inline nf\nacl-add br100 from-lport 100 'inport == \"blue1\" && udp' allow-related nfg",
			undo: "acl-del br100\nlsp-set-options blue1b\novn-nbctl nfg-del nfg\novn-nbctl nf-del nf",
		},
		{name: "load balancer", set: "lb-add lb 10.9.0.1:7777 10.1.0.12:7777 udp\nls-lb-add br100 lb", undo: "lb-del lb", slow: onBlue, named: "switch br100: load balancer"},
		{name: "QoS rule", set: "qos-add local2 from-lport 100 udp dscp=10", undo: "qos-del local2", slow: onGreen, named: "switch local2: QoS rule"},
		{name: "port QoS", set: "lsp-set-options blue1b qos_max_rate=1000000", undo: "lsp-set-options blue1b", slow: "L", named: "port blue1b: port QoS", unseen: true},
		{name: "mirror", set: "mirror-add m lport both blue1b\nlsp-attach-mirror blue1 m", undo: "mirror-del m" + recompute, slow: onBlue, named: "mirror"},
		{
			name: "mirror to a tunnel", set: "mirror-add m gre 1 both 192.0.2.2\nlsp-attach-mirror white1 m", undo: "mirror-del m", slow: "W", named: "port white1: mirror", unseen: true,
		},
		{name: "policing in OVS", set: "ovs-vsctl set interface blue1b ingress_policing_rate=100000", undo: "ovs-vsctl set interface blue1b ingress_policing_rate=0", slow: "L", named: "ingress_policing_rate", unseen: true},
		{name: "ACL on the way to the L3VNI", set: "acl-add br5000 to-lport 100 udp drop", undo: "acl-del br5000", slow: "RB", named: "routed through br5000-lrp: ovn_policy (switch br5000: ACL)"},
		{name: "STP in OVS", set: "ovs-vsctl set bridge br-int stp_enable=true", undo: "ovs-vsctl set bridge br-int stp_enable=false", slow: everywhere, named: "br-int: stp_enable"},
		{
			name: "NetFlow in OVS", set: "ovs-vsctl --id=@n create NetFlow targets='\"127.0.0.1:2055\"' -- set bridge br-int netflow=@n", undo: "ovs-vsctl clear bridge br-int netflow",
			slow: everywhere, named: "br-int: netflow", unseen: true,
		},
	}
}

func (c *chassis) ports() []feature {
	secured := "\n" + secure(c.blue1b)
	usual := "lsp-set-addresses blue1b " + c.blue1b.OVNAddresses() + secured
	open := "lsp-set-port-security blue1b\nlsp-set-addresses blue1b " + c.blue1b.OVNAddresses() + " unknown"
	// blue1b claims these MACs.
	learn := func(mac string) func(*prober) {
		return func(p *prober) {
			p.send(bridged(c.blue1b, c.blue1).with(func(p *probe) { p.srcMAC = mac }))
			lab.AwaitText(p.t, func() string { return strings.Join(c.OVS.SouthboundRows("FDB", "mac"), " ") }, true, mac)
		}
	}
	const forget = "\novn-sbctl --all destroy FDB"
	return []feature{
		{name: "port security", set: "lsp-set-port-security blue1b '02:00:00:00:01:0c 10.1.0.99'", undo: secured, slow: "L"},
		{name: "no port security", set: "lsp-set-port-security blue1\nlsp-set-port-security blue1b", undo: secure(c.blue1) + secured},
		{name: "port security for VRRP", set: "lsp-set-port-security blue1b 'VRRPv3 02:00:00:00:01:0c 10.1.0.12'", undo: secured, slow: "L", named: "port blue1b: port security"},
		{name: "disabled port", set: "lsp-set-enabled blue1b disabled", undo: "lsp-set-enabled blue1b enabled", slow: "L", named: "port blue1b: disabled port"},
		{
			name: "DHCP", undo: "clear Logical_Switch_Port green1 dhcpv4_options",
			set: "--id=@o create DHCP_Options cidr=10.2.0.0/24 options:server_id=10.2.0.1 options:server_mac='\"" + lab.GatewayMAC + "\"' options:lease_time=60 options:router=10.2.0.1\n" +
				"set Logical_Switch_Port green1 dhcpv4_options=@o",
		},
		{
			name: "DHCP relay", undo: "clear Logical_Router_Port local2-lrp dhcp_relay\nremove Logical_Switch local2 other_config dhcp_relay_port", unseen: true,
			set: "--id=@r create DHCP_Relay name=r servers=10.4.0.11\nset Logical_Router_Port local2-lrp dhcp_relay=@r\nset Logical_Switch local2 other_config:dhcp_relay_port=local2-router",
		},
		{name: "DNS", set: "--id=@d create DNS records:probe=10.9.9.9\nset Logical_Switch br100 dns_records=@d", undo: "clear Logical_Switch br100 dns_records"},
		{
			name: "ARP proxy and router advertisements", more: []probe{routed(c.green1, c.white1).with(func(p *probe) { p.dstMAC = strayMAC })},
			set:  "set Logical_Switch_Port local2-router options:arp_proxy='\"" + strayMAC + " 10.3.0.0/24\"'\nset Logical_Router_Port local2-lrp ipv6_ra_configs:address_mode=slaac",
			undo: "remove Logical_Switch_Port local2-router options arp_proxy\nclear Logical_Router_Port local2-lrp ipv6_ra_configs", unseen: true,
		},
		{name: "another chassis's workload", set: "lsp-add br100 far\nlsp-set-addresses far " + c.blue2.MAC + "\novn-sbctl lsp-bind far other", undo: "lsp-del far", slow: "O"},
		{name: "forwarding group", set: "fwd-group-add f br100 10.1.0.50 " + c.blue2.MAC + " blue1b", undo: "fwd-group-del f", slow: "O", named: "forwarding group"},
		{name: "learned MAC", set: open, first: learn(strayMAC), undo: usual + forget},
		{name: "EVPN before a learned MAC", set: open, first: learn(c.blue2.MAC), undo: usual + forget},
		{
			name: "fdb-prefer-local", set: open + "\nset Logical_Switch br100 other_config:dynamic-routing-fdb-prefer-local=true", first: learn(c.blue2.MAC), slow: "OI",
			undo: usual + "\nremove Logical_Switch br100 other_config dynamic-routing-fdb-prefer-local" + forget,
		},
		{name: "clone to unknown", set: open + "\nlsp-set-options blue1 pkt_clone_type=mc_unknown", undo: usual + "\nlsp-set-options blue1" + forget, slow: onBlue, named: "port blue1: clone to unknown"},
		{name: "container", set: "lsp-add br100 child blue1 7\nlsp-set-addresses child " + strayMAC, undo: "lsp-del child" + recompute},
		{name: "vlan-passthru", set: "set Logical_Switch br100 other_config:vlan-passthru=true\nlsp-set-port-security blue1", undo: "remove Logical_Switch br100 other_config vlan-passthru\n" + secure(c.blue1)},
		{name: "localport", set: "lsp-set-type blue1b localport", undo: "lsp-set-type blue1b ''", slow: "L", unseen: true},
		{name: "migration", set: "lsp-set-options blue1b requested-chassis=h1,other", undo: "lsp-set-options blue1b", slow: "L", named: "port blue1b: migration", unseen: true},
		{name: "requested elsewhere", set: "lsp-set-options blue1b requested-chassis=other", undo: "lsp-set-options blue1b", slow: "L"},
		{name: "iface-id-ver", set: "lsp-set-options blue1b iface-id-ver=2", undo: "lsp-set-options blue1b", slow: "L"},
		{name: "unknown option", set: "lsp-set-options blue1b novelty=1", undo: "lsp-set-options blue1b", slow: "L", named: "port blue1b: option novelty", unseen: true},
	}
}

func (c *chassis) routing() []feature {
	const preferLocal = "\nset Logical_Switch br5000 other_config:dynamic-routing-arp-prefer-local="
	// The other host takes no frame to this MAC.
	const static = "static-mac-binding-add br5000-lrp 192.0.2.2 " + strayMAC
	return []feature{
		{name: "BFD redirect", set: "set Logical_Router_Port br100-lrp options:routing-protocols=BGP,BFD", undo: "set Logical_Router_Port br100-lrp options:routing-protocols=BGP", named: "BGP or BFD redirect"},
		{name: "disabled router port", set: "lrp-set-enabled local3-lrp disabled", undo: "lrp-set-enabled local3-lrp enabled", slow: "W"},
		{name: "NAT", set: "--gateway-port=br5000-lrp lr-nat-add red snat 10.2.0.200 10.2.0.0/25", undo: "lr-nat-del red", slow: "RB", named: "NAT"},
		{name: "NAT to the port's address", set: "--gateway-port=br100-lrp lr-nat-add red snat 10.1.0.254 10.2.0.0/24", undo: "lr-nat-del red", named: "port br100-lrp: NAT"},
		{name: "policy", set: "lr-policy-add red 100 'ip4.dst == 10.3.0.11' drop", undo: "lr-policy-del red", slow: inRouter, named: "router red: routing policy"},
		{name: "static before learned", set: "lr-route-add red 10.4.0.0/24 10.3.0.11\nlsp-set-port-security white1", undo: "lr-route-del red\n" + secure(c.white1), slow: "R"},
		{name: "shorter static route", set: "lr-route-add red 10.4.0.0/23 discard", undo: "lr-route-del red", unseen: true},
		{
			name: "ECMP", unseen: true, undo: "lr-route-del red\nstatic-mac-binding-del br5000-lrp 192.0.2.9",
			set: "lr-route-add red 10.4.0.0/25 192.0.2.2 br5000-lrp\n--ecmp lr-route-add red 10.4.0.0/25 192.0.2.9 br5000-lrp\nstatic-mac-binding-add br5000-lrp 192.0.2.9 02:00:5e:00:02:02",
		},
		{name: "discard route", set: "lr-route-add red 10.4.0.0/25 discard", undo: "lr-route-del red", slow: "R"},
		{name: "static route with BFD down", set: "--bfd lr-route-add red 10.4.0.0/25 10.3.0.11 local3-lrp", undo: "lr-route-del red\n--all destroy BFD", unseen: true},
		{name: "source route", set: "--policy=src-ip lr-route-add red 10.2.0.0/25 10.3.0.11", undo: "lr-route-del red", slow: inRouter, named: "router red: source route"},
		{name: "route table", set: "lrp-set-options local2-lrp route_table=t dynamic-routing-redistribute=connected", undo: "remove Logical_Router_Port local2-lrp options route_table", slow: onGreen, named: "port local2-lrp: route table"},
		{name: "gateway_mtu", set: "set Logical_Router_Port br5000-lrp options:gateway_mtu=1300", undo: "remove Logical_Router_Port br5000-lrp options gateway_mtu", slow: "RB", named: "port br5000-lrp: gateway_mtu"},
		{name: "EVPN before a static neighbour", set: static, undo: "static-mac-binding-del br5000-lrp 192.0.2.2", unseen: true},
		{name: "arp-prefer-local", set: static + preferLocal + "true", undo: "static-mac-binding-del br5000-lrp 192.0.2.2" + preferLocal + "false", slow: "R"},
		{name: "gateway elsewhere", set: "lrp-set-gateway-chassis br5000-lrp other\nlrp-del-gateway-chassis br5000-lrp h1", undo: "lrp-set-gateway-chassis br5000-lrp h1\nlrp-del-gateway-chassis br5000-lrp other", slow: "RB"},
		{
			name: "gateway router", unseen: true,
			set:  "lrp-del-gateway-chassis br5000-lrp h1\nlrp-del-gateway-chassis br100-lrp h1\nset Logical_Router red options:chassis=h1",
			undo: "lrp-set-gateway-chassis br5000-lrp h1\nlrp-set-gateway-chassis br100-lrp h1\nremove Logical_Router red options chassis",
		},
		{name: "disabled router", set: "set Logical_Router red enabled=false", undo: "set Logical_Router red enabled=true", slow: inRouter},
		// OVN never forgets this one, so it comes last.
		{name: "a MAC that OVS learns from a tunnel", first: c.sendFromStray},
	}
}

// sendFromStray has a MAC that EVPN does not know of speak from the other VTEP.
func (c *chassis) sendFromStray(p *prober) {
	inner, err := bridged(c.blue2, c.blue1).with(func(p *probe) { p.srcMAC = strayMAC }).frame()
	h2, before := c.Fabric.Host("h2"), c.Counters()
	socket := lab.Endpoint{Namespace: h2.Namespace, Addr: h2.VTEP}.ListenUDP()
	_, errSend := socket.WriteToUDPAddrPort(append(binary.BigEndian.AppendUint32([]byte{8, 0, 0, 0}, blue.VNI<<8), inner...), netip.AddrPortFrom(c.VTEP, c.UDPPort))
	lab.Check(p.t, errors.Join(err, errSend))
	if arrivals, declined := p.arrivals(), c.Counters().Since(before).Count(model.ReasonUnknownSource); len(arrivals) != 1 || declined != 1 {
		p.t.Errorf("want one frame through OVS: %d declined, and %q", declined, arrivals)
	}
}

func (c *chassis) apply(commands string) {
	var northbound, others []string
	for line := range strings.Lines(commands) {
		if strings.HasPrefix(line, "ov") {
			others = append(others, line)
		} else {
			northbound = append(northbound, line)
		}
	}
	if len(northbound) > 0 {
		c.OVS.Nbctl(northbound...)
	}
	for _, line := range others {
		if tool, command, _ := strings.Cut(line, " "); tool == "ovn-appctl" {
			c.OVS.AskController(command)
		} else {
			c.OVS.Script(tool, command)
		}
	}
}

// awaitSameAsOVN waits until the probes meet the same fates with the fast path as without it.
func (p *prober) awaitSameAsOVN(f feature, isRight func(outcome []string) bool) (outcome []string) {
	lab.Eventually(p.t, "the same outcome as without vtepd", func() error {
		var slow string
		var wanted []string
		outcome, slow = p.round(f.more...)
		p.paused(func() { wanted, _ = p.round(f.more...) })
		if diff := cmp.Diff(wanted, outcome); diff != "" || slow != f.slow || !isRight(outcome) {
			return fmt.Errorf("the slow paths are %q, and should be %q; -OVN +vtepd: %s\nin\n%s\n%s", slow, f.slow, diff, strings.Join(outcome, "\n"), p.Vtepd("show", "ports"))
		}
		return nil
	})
	return outcome
}

func testFeatures(t *testing.T, c *chassis) {
	p := c.newProber(t)
	streams := lab.Streams{c.blue1.StartStream(c.blue2.At(c.blue2.IPv6)), c.green1.StartStream(c.grey2.At(c.grey2.IPv6))}
	usual := p.awaitSameAsOVN(feature{}, func(outcome []string) bool { return len(outcome) >= 2*len(c.paths()) })
	t.Logf("usually:\n%s", strings.Join(usual, "\n"))
	for _, f := range slices.Concat(c.policies(), c.ports(), c.routing()) {
		t.Run(f.name, func(t *testing.T) {
			p.t = t
			defer p.undo(f, usual)
			if c.apply(f.set); f.first != nil {
				f.first(p)
			}
			p.awaitSameAsOVN(f, func(outcome []string) bool { return f.unseen || !slices.Equal(outcome, usual) })
			if ports := c.Vtepd("show", "ports"); !strings.Contains(ports, f.named) {
				t.Errorf("%q is not in\n%s", f.named, ports)
			}
		})
	}
	for _, stream := range streams {
		if result := stream.Stop(); result.Duplicated > 0 {
			t.Errorf("%+v", result)
		}
	}
}

func (p *prober) undo(f feature, usual []string) {
	if f.undo == "" {
		return
	}
	p.apply(f.undo)
	lab.Eventually(p.t, "the usual outcome", func() error {
		if outcome, slow := p.round(); slow != "" || !slices.Equal(outcome, usual) {
			return fmt.Errorf("slow: %q: %s\n%s", slow, cmp.Diff(usual, outcome), p.Vtepd("show", "ports"))
		}
		return nil
	})
}

// testAgeing has OVN forget what it has learned after a few seconds without traffic, which it no longer sees.
func testAgeing(t *testing.T, c *chassis) {
	const threshold = 10 * time.Second
	c.apply(fmt.Sprintf("set Logical_Switch br100 other_config:fdb_age_threshold=%.0f\nset Logical_Router red options:mac_binding_age_threshold=%.0[1]f\n"+
		"lsp-set-port-security blue1b\nlsp-set-addresses blue1b %s unknown", threshold.Seconds(), strayMAC))
	defer c.apply("remove Logical_Switch br100 other_config fdb_age_threshold\nremove Logical_Router red options mac_binding_age_threshold\n" +
		"lsp-set-addresses blue1b " + c.blue1b.OVNAddresses() + "\n" + secure(c.blue1b))
	rows := func() (found []string) {
		return slices.DeleteFunc(append(c.OVS.SouthboundRows("FDB", "_uuid,mac"), c.OVS.SouthboundRows("MAC_Binding", "_uuid,ip")...),
			func(row string) bool {
				return !strings.HasSuffix(row, c.blue1b.MAC) && !strings.HasSuffix(row, c.blue2.IPv4.String())
			})
	}
	// A row from before may be too near its end for ovn-controller to save it.
	c.OVS.Script("ovn-sbctl", "--all destroy MAC_Binding", "--all destroy FDB")
	lab.Eventually(t, "OVN to learn anew", func() error {
		c.blue1b.Reach(c.blue1.IPv4)
		if c.green1.Reach(announced); len(rows()) != 2 {
			return fmt.Errorf("it has %q", rows())
		}
		return nil
	})
	c.AwaitFast(c.blue1b.At(c.blue1b.IPv4), c.blue1.At(c.blue1.IPv4))
	c.AwaitFast(c.green1.At(c.green1.IPv4), c.blue2.At(announced))
	streams := lab.Streams{c.blue1b.StartStream(c.blue1.At(c.blue1.IPv4)), c.green1.StartStream(c.blue2.At(announced))}
	learned, meter := rows(), c.Meter()
	for start := time.Now(); time.Since(start) < 5*threshold/2; {
		streams.Await(100)
	}
	if kept, counted := rows(), meter.Counters(); len(learned) != 2 || !slices.Equal(learned, kept) || counted.FastPath < 10*counted.Fallback {
		t.Errorf("OVN had learned %q, and has %q: %+v", learned, kept, counted)
	}
	streams.ExpectNoLoss()
	lab.AwaitRows(c.Agent, (*api.Client).FDB, func(entry api.FDBEntry) bool { return entry.MAC == api.MAC(c.blue1b.MAC) }, 0)
}
