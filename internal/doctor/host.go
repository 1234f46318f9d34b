package doctor

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

func (e *examination) checkKernel() {
	about := e.about("kernel")
	var name unix.Utsname
	if about.passes(unix.Uname(&name)) {
		about.ok("Linux %s accepts the programs", unix.ByteSliceToString(name.Release[:]))
	}
	_, err := instance.BPFFSMounted()
	about.passes(err)
	if !hooks.HasTCX() {
		about.note(api.Warning, "without TCX, vtepd takes the ingress qdisc of each device", "add any ingress rate limits before it starts, or use Linux 6.6")
	}
	// Only the first namespace has this file.
	if jit, err := os.ReadFile("/proc/sys/net/core/bpf_jit_enable"); err == nil && strings.TrimSpace(string(jit)) == "0" {
		about.note(api.Warning, "BPF is interpreted, which is slow", "run `sysctl net.core.bpf_jit_enable=1`")
	}
}

func (e *examination) checkNetworks(topology inspect.Topology, file *config.Config) {
	ports := topology.Ports()
	for i, port := range ports {
		// The agent knows what came of its attempts.
		if at := slices.IndexFunc(e.Status.Devices, func(d api.Device) bool { return d.IfIndex == port.IfIndex }); at >= 0 && !e.WhatIf {
			ports[i].Device = e.Status.Devices[at]
		}
	}
	e.diagnosis.Ports = ports

	about := e.about("networks")
	vnis := slices.DeleteFunc(topology.VNIs(), func(vni api.VNI) bool { return len(vni.Tunnels) == 0 })
	switch {
	case len(vnis) == 0 && e.Options.OVN.Enabled:
		about.ok("no switch has a tunnel, so only traffic between this chassis's ports can be accelerated")
	case len(vnis) == 0 && e.Options.ConfigPath != "":
		about.ok("none is built yet; `vtepd check` lists what the file makes")
		e.foresee(topology.Observed, file)
		return
	case len(vnis) == 0:
		about.note(api.Warning, "there is no EVPN device", "make a vxlan device a port of a bridge, or give --config or --ovn")
		return
	case topology.Plan.VTEPs.Len() == 0:
		about.note(api.Warning, fmt.Sprintf("VNIs: %d, but there is no remote VTEP", len(vnis)), "check FRR's sessions with `vtysh -c 'show bgp l2vpn evpn summary'`")
	default:
		about.ok("VNIs: %d, remote VTEPs: %d", len(vnis), topology.Plan.VTEPs.Len())
	}
	e.checkDrivers(topology)

	problems := topology.MTUProblems()
	if e.about("mtu").list(api.Warning, problems, "larger packets take the fallback, which fragments or drops them: align the MTUs"); len(problems) == 0 {
		e.about("mtu").ok("every port's largest packet fits in its tunnel")
	}
	e.checkPolicies(topology.Declined())
}

func (e *examination) checkDrivers(topology inspect.Topology) {
	var fine, failed []string
	for _, port := range slices.CompactFunc(slices.Clone(e.diagnosis.Ports), func(a, b api.Port) bool { return a.IfIndex == b.IfIndex }) {
		index := model.IfIndex(port.IfIndex)
		device, _ := topology.Plan.Devices.Get(index)
		if port.Error != "" {
			failed = append(failed, port.Name+": "+port.Error)
		} else if port.Hook != "" && (port.Role == "uplink" || device.Kind == model.KindNIC) {
			fine = append(fine, fmt.Sprintf("%s (%s) gets %s: %s", port.Name, driverText(hooks.DriverOf(index, port.Name)), port.Hook, port.HookReason))
		}
	}
	e.about("driver").list(api.OK, fine, "")
	e.about("driver").list(api.Failure, failed, "")
}

func driverText(driver hooks.Driver) string {
	name := cmp.Or(driver.Name, "unknown driver")
	switch {
	case !driver.KnowsXDP:
		return name
	case driver.HasXDP:
		return name + ", with XDP"
	}
	return name + ", without XDP"
}

// remedies say what unlocks the objects of a reason, where no flag does.
var remedies = map[model.Reason]string{
	model.ReasonLinkDown:          "bring the device up",
	model.ReasonPortBlocked:       "wait for the spanning tree, or switch it off on the bridge",
	model.ReasonPortIsolated:      "only the kernel can isolate ports: see `bridge -d link`",
	model.ReasonPortLocked:        "only the kernel can lock ports: see `bridge -d link`",
	model.ReasonUnsupportedDevice: "do without that setting",
	model.ReasonNoLocalVTEP:       "give the tunnel a `local` address, and this host each of the tunnel's addresses",
	model.ReasonDuplicateVNI:      "leave each VNI to one bridge and one vxlan device",
	model.ReasonForwardingOff:     "switch on forwarding for that gateway, if it should route",
	model.ReasonReadByOVS:         "let the device have XDP: see its hook in `vtepd status`",
	model.ReasonTCFilter:          "remove that filter or program: see `tc filter show` and `bpftool net`",
	model.ReasonShaper:            "remove that qdisc: see `tc qdisc show`",
	model.ReasonIPRule:            "narrow that rule to a prefix, a device or a mark: see `ip rule`",
	model.ReasonIPsec:             "only the kernel can encrypt: see `ip xfrm policy`",
	model.ReasonOVSPolicy:         "remove it from OVS: see `ovs-vsctl list`, and `ovs-ofctl dump-flows`",
	model.ReasonOVNPolicy:         "only OVN can apply that: keep it to other ports, switches or routers",
	model.ReasonOVNUnknown:        "use a vtepd that knows this OVN, or do without that setting: see `ovn-sbctl lflow-list`",
	model.ReasonOVNUnbound:        "see ovn-controller's log",
}

func remedy(guard api.Guard) string {
	if guard.Remedy != "" {
		return "if those rules accept this traffic unchanged (no NAT), run vtepd with " + guard.Remedy
	}
	for reason, text := range remedies {
		if api.Reason(reason.String()) == guard.Reason {
			return text
		}
	}
	return ""
}

func (e *examination) checkPolicies(declined []api.Declined) {
	// The kernel would drop all that this one sheds.
	declined = slices.DeleteFunc(declined, func(d api.Declined) bool { return d.Reason == api.Reason(model.ReasonRPFilter.String()) })
	if len(declined) == 0 {
		e.about("policy").ok("nothing holds a port or a VNI back")
	}
	for _, group := range inspect.GroupDeclined(declined) {
		traffic := group.Traffic + " traffic"
		if words := strings.Fields(group.Traffic); len(words) > 2 && slices.Contains([]string{"to", "through"}, words[1]) {
			traffic = "traffic " + group.Traffic
		}
		e.about("policy").note(api.Warning,
			fmt.Sprintf("%s: %s takes the fallback, for %s", group.Objects(), traffic, group.Text()), remedy(group.Guard))
	}
}
