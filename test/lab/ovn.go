package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
)

// OVNSchemasVariable names the directory of OVN's schemas.
const OVNSchemasVariable = "VTEPD_LAB_OVN_SCHEMAS"

// PrepareOVN puts the northd of Debian sid in the PATH, with its tools. A guest has its own.
func PrepareOVN() error {
	root, errRoot := newestRoot.Ensure()
	err := newestRoot.Offer("usr/bin/ovn-nbctl", "usr/bin/ovn-sbctl", "usr/bin/ovn-northd", "usr/bin/ovs-vsctl", "usr/bin/ovs-appctl", "usr/bin/ovsdb-*", "usr/sbin/ovsdb-server")
	return errors.Join(prepareBinary(), errRoot, err, os.Setenv(OVNSchemasVariable, root+"/usr/share/ovn"), os.Setenv(ovsRootVariable, root))
}

// OVNSchema is the path of the schema "nb" or "sb".
func OVNSchema(name string) string {
	return filepath.Join(cmp.Or(os.Getenv(OVNSchemasVariable), "/usr/share/ovn"), "ovn-"+name+".ovsschema")
}

// SouthboundRemote is where StartOVNDatabases' Southbound database listens.
func (o *OVS) SouthboundRemote() string { return "unix:" + filepath.Join(o.Dir, "ovnsb_db.sock") }

// StartOVNDatabases starts both, empty.
func (o *OVS) StartOVNDatabases() {
	o.namespace.t.Helper()
	for _, name := range []string{"nb", "sb"} {
		o.Run("ovsdb-tool", "create", filepath.Join(o.Dir, name+".db"), OVNSchema(name))
	}
	o.startOVNDatabase("nb")
	o.Southbound = o.startOVNDatabase("sb")
}

// StartNorthd starts it between the two.
func (o *OVS) StartNorthd(arguments ...string) {
	o.namespace.t.Helper()
	o.Northd = o.Daemon("ovn-northd", append([]string{"ovn-northd"}, arguments...)...)
}

func (o *OVS) startOVNDatabase(name string) *Process {
	return o.Daemon(name, "ovsdb-server", "--remote=punix:ovn"+name+"_db.sock", filepath.Join(o.Dir, name+".db"))
}

// Script runs one transaction of a tool like ovn-nbctl. It has a command on each line, with the shell's quoting.
func (o *OVS) Script(tool string, commands ...string) string {
	o.namespace.t.Helper()
	script := []string{fmt.Sprintf("%s --timeout=%.0f", tool, Patience.Seconds())}
	for line := range strings.Lines(strings.Join(commands, "\n")) {
		if line = strings.TrimSpace(line); line != "" {
			script = append(script, line)
		}
	}
	return o.namespace.feed([]string{strings.Join(script, " -- ")}, o.withDirs([]string{"sh"})...)
}

// Nbctl is Script for ovn-nbctl. It returns once the chassis, or else northd, has acted on the change.
func (o *OVS) Nbctl(commands ...string) string {
	o.namespace.t.Helper()
	if o.Northd.HasExited() {
		o.namespace.t.Fatalf("northd in %s has exited", o.namespace.Name)
	}
	if o.Controller == nil {
		return o.Script("ovn-nbctl --wait=sb", commands...)
	}
	return o.Script("ovn-nbctl --wait=hv", commands...)
}

// StartChassis makes the namespace a chassis of an OVN of its own. It needs a guest.
func (o *OVS) StartChassis(name string, vtep netip.Addr, udpPort uint16) {
	o.namespace.t.Helper()
	o.StartOVNDatabases()
	o.StartNorthd()
	o.Vsctl(fmt.Sprintf("set Open_vSwitch . external_ids:system-id=%s external_ids:ovn-remote=%s "+
		"external_ids:ovn-encap-type=geneve external_ids:ovn-encap-ip=%[3]q external_ids:ovn-evpn-local-ip=%[3]q "+
		"external_ids:ovn-evpn-vxlan-ports=%d", name, o.SouthboundRemote(), vtep, udpPort),
		"add-br br-int", "set-fail-mode br-int secure")
	o.startController()
}

func (o *OVS) startController() {
	stale, _ := filepath.Glob(filepath.Join(o.Dir, "ovn-controller.*ctl"))
	for _, socket := range stale {
		Check(o.namespace.t, os.Remove(socket))
	}
	o.Controller = o.Daemon("ovn-controller", "ovn-controller")
}

// AskController sends ovn-controller a command.
func (o *OVS) AskController(arguments ...string) string {
	o.namespace.t.Helper()
	return o.Run(append([]string{"ovn-appctl", "--target", filepath.Join(o.Dir, fmt.Sprintf("ovn-controller.%d.ctl", o.Controller.PID()))}, arguments...)...)
}

// addOVNSwitch makes the devices that FRR needs, which carry no traffic. `master` is for the bridge.
func (h *Host) addOVNSwitch(network Network, master string) {
	const unusedPort = 60000
	bridge, vxlan, advertise := network.Bridge(), VxlanName(network.VNI), fmt.Sprint("adv", network.VNI)
	if network.VNI == 0 {
		h.OVS.Script("ovn-nbctl", "ls-add "+bridge)
		return
	}
	h.IP(fmt.Sprintf("link add %s address %s %s type bridge", bridge, h.ownMAC(), master), "link set "+bridge+" addrgenmode none up",
		fmt.Sprintf("link add %s up master %s type vxlan id %d local %s dstport %d nolearning", vxlan, bridge, network.VNI, h.VTEP, unusedPort),
		fmt.Sprintf("link add %s up master %s type dummy", advertise, bridge))
	h.OVS.Script("ovn-nbctl", "ls-add "+bridge, fmt.Sprintf("set Logical_Switch %s other_config:dynamic-routing-vni=%d "+
		"other_config:dynamic-routing-bridge-ifname=%[1]s other_config:dynamic-routing-vxlan-ifname=%[3]s "+
		"other_config:dynamic-routing-advertise-ifname=%s", bridge, network.VNI, vxlan, advertise))
}

// addOVNRouter gives a tenant a router of its VRF's name. Its port on a switch is that switch's name with "-lrp".
func (h *Host) addOVNRouter(tenant Tenant, table int) {
	l3 := Network{VNI: tenant.L3VNI}
	h.addOVNSwitch(l3, "master "+tenant.VRF)
	h.OVS.Script("ovn-nbctl", "lr-add "+tenant.VRF,
		fmt.Sprintf("set Logical_Router %s options:dynamic-routing=true options:dynamic-routing-vrf-id=%d", tenant.VRF, table),
		routerPort(tenant, l3, h.ownMAC(), h.VTEP.String()+"/32"), fmt.Sprintf("lrp-set-gateway-chassis %s-lrp %s", l3.Bridge(), h.spec.Name))
}

func routerPort(tenant Tenant, network Network, mac, addresses string) string {
	return fmt.Sprintf("lrp-add %s %s-lrp %s %s\nlsp-add-router-port %[2]s %[2]s-router %[2]s-lrp", tenant.VRF, network.Bridge(), mac, addresses)
}

func (h *Host) addOVNNetwork(network Network) {
	h.addOVNSwitch(network, "")
	var commands []string
	if network.VNI != 0 {
		commands = append(commands, "set Logical_Switch "+network.Bridge()+" other_config:dynamic-routing-redistribute=fdb,ip")
	}
	if network.routed() {
		commands = append(commands, routerPort(network.Tenant, network, GatewayMAC, fmt.Sprintf("%s/24 %s/64", network.IPv4(gatewayHost), network.IPv6(gatewayHost))),
			"set Logical_Router_Port "+network.Bridge()+"-lrp options:dynamic-routing-redistribute=connected")
	}
	h.OVS.Script("ovn-nbctl", commands...)
}

// OVNAddresses are as a logical port has them.
func (w *Workload) OVNAddresses() string { return fmt.Sprintf("'%s %s %s'", w.MAC, w.IPv4, w.IPv6) }

func (w *Workload) bindInOVN() {
	o := w.Host.OVS
	o.Script("ovn-nbctl", "lsp-add "+w.Network.Bridge()+" "+w.Port, "lsp-set-addresses "+w.Port+" "+w.OVNAddresses())
	o.Vsctl("add-port br-int "+w.Port, "set interface "+w.Port+" external_ids:iface-id="+w.Port)
}

// SouthboundRows lists some columns of a table, with commas between them.
func (o *OVS) SouthboundRows(table, columns string) []string {
	o.namespace.t.Helper()
	output := o.Run("ovn-sbctl", "--format=csv", "--data=bare", "--no-headings", "--columns="+columns, "list", table)
	return strings.FieldsFunc(output, func(r rune) bool { return r == '\n' })
}

// AwaitSouthbound waits until a table has so many rows.
func (o *OVS) AwaitSouthbound(table string, count int) {
	o.namespace.t.Helper()
	Eventually(o.namespace.t, fmt.Sprintf("%d rows of %s", count, table), func() error {
		if rows := o.SouthboundRows(table, "_uuid"); len(rows) != count {
			return fmt.Errorf("it has %d", len(rows))
		}
		return nil
	})
}
