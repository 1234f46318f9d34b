package guards

import (
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

// policy blocks some ways, and sheds others to the kernel. All the rest must stay fast.
type policy struct {
	name          string
	reason        model.Reason
	shownOn       string
	blocks, sheds []way
	apply         func(*field) (remove func())
}

func commands(add, remove string) func(*field) func() {
	return func(f *field) func() {
		f.h1.Run("sh", "-ec", add)
		return func() { f.h1.Run("sh", "-ec", remove) }
	}
}

func nft(family, hook, rules string) func(*field) func() {
	return commands("nft 'table "+family+" test { chain c { type "+hook+" priority 0; "+rules+"; }; }'", "nft delete table "+family+" test")
}

func sysctl(name, value, before string) func(*field) func() {
	return commands("echo "+value+" >/proc/sys/net/"+name, "echo "+before+" >/proc/sys/net/"+name)
}

func both(first, second func(*field) func()) func(*field) func() {
	return func(f *field) func() {
		removeFirst, removeSecond := first(f), second(f)
		return func() { removeSecond(); removeFirst() }
	}
}

// dropFilter drops UDP over IPv4.
func dropFilter(device, side string) func(*field) func() {
	const udpInIPv4 = "4,48 0 0 23,21 0 1 17,6 0 0 2,6 0 0 0"
	return commands("tc qdisc show dev "+device+" | grep -q clsact || tc qdisc add dev "+device+" clsact\n"+
		"tc filter add dev "+device+" "+side+" priority 1 bpf bytecode '"+udpInIPv4+"' direct-action",
		"tc filter delete dev "+device+" "+side+" priority 1")
}

func (f *field) returning(kind ebpf.ProgramType, verdict int32) *ebpf.Program {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: kind, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, verdict), asm.Return()}})
	lab.Check(f.t, err)
	f.t.Cleanup(func() { program.Close() })
	return program
}

func (f *field) attach(how func() (link.Link, error)) (remove func()) {
	var attached link.Link
	f.h1.Do(func() (err error) {
		attached, err = how()
		return err
	})
	return func() { lab.Check(f.t, attached.Close()) }
}

const xdpDrop, tcDrop = 1, 2

func dropInTCX(f *field) func() {
	program := f.returning(ebpf.SchedCLS, tcDrop)
	index := f.h1.Link("blue1").Index
	return f.attach(func() (link.Link, error) {
		return link.AttachTCX(link.TCXOptions{Interface: index, Program: program, Attach: ebpf.AttachTCXIngress, Anchor: link.Tail()})
	})
}

func dropInXDP(f *field) func() {
	program := f.returning(ebpf.XDP, xdpDrop)
	index := f.h1.Link("vxlan100").Index
	return f.attach(func() (link.Link, error) {
		return link.AttachXDP(link.XDPOptions{Interface: index, Program: program, Flags: link.XDPGenericMode})
	})
}

var (
	viaBlue1   = []way{bridged4, bridged6, bridgedIn}
	sent       = []way{bridged4, bridged6, routed4, routed6, routedFar}
	allRouted4 = []way{routed4, routedFar, routedLocal, spoofed}
)

var firewalls = []policy{
	{"nftables forward", model.ReasonFirewall, "green1", allRouted4, nil, nft("ip", "filter hook forward", "meta l4proto udp drop")},
	{"nftables drop policy", model.ReasonFirewall, "green1", append(allRouted4, routed6), nil, nft("inet", "filter hook forward", "policy drop")},
	{"nftables on one SVI", model.ReasonFirewall, "blue1b", []way{routedLocal}, []way{spoofed}, nft("inet", "filter hook forward", "iifname br100 drop")},
	{"nftables input", model.ReasonFirewall, "up0", []way{bridgedIn}, nil, nft("inet", "filter hook input", "udp dport 4789 drop")},
	{"nftables output", model.ReasonFirewall, "up0", sent, nil, nft("ip", "filter hook output", "udp dport 4789 drop")},
	{"nftables on one bridge port", model.ReasonFirewall, "blue1", []way{bridged4, bridged6}, []way{bridgedIn},
		nft("bridge", "filter hook forward", "iifname blue1 meta l4proto udp drop")},
	{"nftables ingress", model.ReasonFirewall, "blue1", []way{bridged4, bridged6}, []way{bridgedIn},
		nft("netdev", "filter hook ingress device blue1", "meta l4proto udp drop")},
	{"iptables-nft", model.ReasonFirewall, "green1", []way{routed4}, []way{routedFar, routedLocal, spoofed},
		commands("iptables-nft -A FORWARD -d 10.3.0.0/24 -j DROP", "iptables-nft -F")},
	{"iptables-legacy", model.ReasonFirewall, "up0", []way{bridgedIn}, nil,
		commands("iptables-legacy -A INPUT -p udp -j DROP", "iptables-legacy -F")},
	{"ip6tables-legacy drop policy", model.ReasonFirewall, "green1", []way{routed6}, nil,
		commands("ip6tables-legacy -P FORWARD DROP", "ip6tables-legacy -P FORWARD ACCEPT")},
	{"br_netfilter", model.ReasonBridgeNetfilter, "blue1", []way{bridged6, routed6}, nil, both(
		commands("[ -d /proc/sys/net/bridge ] || modprobe br_netfilter; echo 0 | tee /proc/sys/net/bridge/*call*", ":"),
		both(sysctl("bridge/bridge-nf-call-ip6tables", "1", "0"), nft("ip6", "filter hook forward", "meta l4proto udp drop")))},
	{"br_netfilter on one bridge", model.ReasonBridgeNetfilter, "blue1", []way{bridged6, routed6}, nil, both(
		commands("ip link set br100 type bridge nf_call_ip6tables 1", "ip link set br100 type bridge nf_call_ip6tables 0"),
		nft("ip6", "filter hook forward", "meta l4proto udp drop"))},
	{"NAT", model.ReasonFirewall, "green1", []way{routed6}, nil, nft("ip6", "nat hook prerouting", "meta l4proto udp dnat to fd00:99::1")},
	{"connection tracking", model.ReasonConntrack, "green1", nil, []way{routed6}, nft("ip6", "filter hook input", "tcp dport 22 ct state new counter")},
}

var filters = []policy{
	{"a filter on a port", model.ReasonTCFilter, "blue1", []way{bridged4}, []way{bridged6, bridgedIn}, dropFilter("blue1", "ingress")},
	{"a filter towards a port", model.ReasonTCFilter, "blue1", []way{bridgedIn}, []way{bridged4, bridged6}, dropFilter("blue1", "egress")},
	{"a filter on a vxlan device", model.ReasonTCFilter, "blue1", []way{bridged4}, []way{bridged6, bridgedIn}, dropFilter("vxlan100", "egress")},
	{"a filter on the uplink", model.ReasonTCFilter, "up0", []way{bridgedIn}, nil, dropFilter("up0", "ingress")},
}

var others = []policy{
	{"an XDP program on a vxlan device", model.ReasonTCFilter, "blue1", viaBlue1[2:], viaBlue1[:2], dropInXDP},
	{"a shaper", model.ReasonShaper, "blue1", []way{bridgedIn}, []way{bridged4, bridged6},
		commands("tc qdisc add dev blue1 root tbf rate 1mbit burst 43 limit 43", "tc qdisc delete dev blue1 root")},
	{"isolated ports", model.ReasonPortIsolated, "blue1c", []way{local}, []way{routedLocal, spoofed},
		commands("for p in b c; do bridge link set dev blue1$p isolated on; done", "for p in b c; do bridge link set dev blue1$p isolated off; done")},
	{"a locked port", model.ReasonPortLocked, "blue1b", []way{local, routedLocal, spoofed}, nil,
		commands("bridge link set dev blue1b locked on learning off flood off; bridge fdb flush dev br100 brport blue1b dynamic",
			"bridge link set dev blue1b locked off learning on flood on")},
	{"a port that does not forward", model.ReasonPortBlocked, "blue1c", []way{local}, nil,
		commands("bridge link set dev blue1c state 0", "bridge link set dev blue1c state 3")},
	{"ip rule for a prefix", model.ReasonIPRule, "green1", []way{routedFar}, nil,
		commands("ip rule add to 10.4.0.0/24 blackhole", "ip rule delete to 10.4.0.0/24 blackhole")},
	{"ip rule for a device", model.ReasonIPRule, "green1", []way{routed6}, nil,
		commands("ip -6 rule add iif br200 blackhole", "ip -6 rule delete iif br200 blackhole")},
	{"ip rule in the underlay", model.ReasonIPRule, "up0", sent, []way{bridgedIn},
		commands("ip rule add to 192.0.2.2 blackhole", "ip rule delete to 192.0.2.2 blackhole")},
	{"rp_filter", model.ReasonRPFilter, "green1", []way{spoofed}, nil, sysctl("ipv4/conf/br200/rp_filter", "1", "0")},
	{"forwarding off", model.ReasonForwardingOff, "green1", []way{routed4, routedFar, spoofed}, nil, sysctl("ipv4/conf/br200/forwarding", "0", "1")},
	{"IPsec between VTEPs", model.ReasonIPsec, "up0", sent, []way{bridgedIn},
		commands("ip xfrm policy add src 192.0.2.1 dst 192.0.2.2 proto udp dport 4789 dir out tmpl proto esp mode transport", "ip xfrm policy flush")},
	{"IPsec by default", model.ReasonIPsec, "green1", append(allRouted4, routed6), nil,
		commands("ip xfrm policy setdefault fwd block", "ip xfrm policy setdefault fwd accept")},
	{"IPsec for a subnet", model.ReasonIPsec, "green1", []way{routedFar}, nil,
		commands("ip xfrm policy add dst 10.4.0.0/24 dir fwd action block", "ip xfrm policy flush")},
}

// policies lists those for this kernel. Linux 6.1 lacks TCX, and has vtepd's own filter among the
// others. Only a guest may load modules.
func policies() []policy {
	if !lab.InGuest() {
		return append(slices.Concat(firewalls, filters, others), policy{"a TCX program", model.ReasonTCFilter, "blue1", viaBlue1[:2], viaBlue1[2:], dropInTCX})
	}
	return append(slices.Concat(firewalls[:1], filters),
		policy{"ebtables-legacy", model.ReasonFirewall, "blue1", []way{bridged6}, allWays,
			commands("ebtables-legacy -A FORWARD -p ip6 --ip6-protocol udp -j DROP", "ebtables-legacy -F")},
		policy{"IPVS", model.ReasonConntrack, "green1", nil, append(allRouted4, routed6), commands("ipvsadm -A -t 10.1.0.1:80", "ipvsadm -C")})
}
