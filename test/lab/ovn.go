package lab

import (
	"fmt"
	"path/filepath"
)

// startOVN makes the host a chassis of an OVN of its own. It needs a guest.
func (h *Host) startOVN() {
	o := h.OVS
	for _, name := range []string{"nb", "sb"} {
		file := filepath.Join(o.Dir, name+".db")
		o.Run("ovsdb-tool", "create", file, "/usr/share/ovn/ovn-"+name+".ovsschema")
		o.Daemon(name, "ovsdb-server", "--remote=punix:ovn"+name+"_db.sock", file)
	}
	o.Daemon("ovn-northd", "ovn-northd")
	o.Vsctl(fmt.Sprintf("set Open_vSwitch . external_ids:system-id=%s external_ids:ovn-remote=unix:%s/ovnsb_db.sock "+
		"external_ids:ovn-encap-type=geneve external_ids:ovn-encap-ip=%[3]s external_ids:ovn-evpn-local-ip=%[3]s "+
		"external_ids:ovn-evpn-vxlan-ports=%d", h.spec.Name, o.Dir, h.VTEP, h.fabric.UDPPort),
		"add-br br-int", "set-fail-mode br-int secure")
	o.Controller = o.Daemon("ovn-controller", "ovn-controller")
}

// addOVNSwitch makes the devices that FRR needs, which carry no traffic.
func (h *Host) addOVNSwitch(network Network) {
	const unusedPort = 60000
	bridge, vxlan, advertise := network.Bridge(), VxlanName(network.VNI), fmt.Sprint("adv", network.VNI)
	h.IP(fmt.Sprintf("link add %s address %s type bridge", bridge, h.ownMAC()), "link set "+bridge+" addrgenmode none up",
		fmt.Sprintf("link add %s up master %s type vxlan id %d local %s dstport %d nolearning", vxlan, bridge, network.VNI, h.VTEP, unusedPort),
		fmt.Sprintf("link add %s up master %s type dummy", advertise, bridge))
	h.OVS.Control("ovn-nbctl", "ls-add "+bridge, fmt.Sprintf("set Logical_Switch %s other_config:dynamic-routing-vni=%d "+
		"other_config:dynamic-routing-bridge-ifname=%[1]s other_config:dynamic-routing-vxlan-ifname=%[3]s "+
		"other_config:dynamic-routing-advertise-ifname=%s other_config:dynamic-routing-redistribute=fdb,ip", bridge, network.VNI, vxlan, advertise))
}

func (w *Workload) bindInOVN() {
	o := w.Host.OVS
	o.Run("ovn-nbctl", "lsp-add", w.Network.Bridge(), w.Port, "--", "lsp-set-addresses", w.Port, fmt.Sprint(w.MAC, " ", w.IPv4, " ", w.IPv6))
	o.Vsctl("add-port br-int "+w.Port, "set interface "+w.Port+" external_ids:iface-id="+w.Port)
}
