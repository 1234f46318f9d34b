package vswitch

import (
	"cmp"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/ovsdb"
)

// Mark is the key in external_ids of the bridges, ports and interfaces that vtepd made.
const Mark = "vtepd"

// Database is OVS's, on its usual socket.
func Database(runDir string) ovsdb.Endpoint {
	return ovsdb.Endpoint{Address: "unix:" + filepath.Join(runDir, "db.sock"), Database: "Open_vSwitch"}
}

var (
	bridgePolicies    = []string{"sflow", "ipfix", "netflow", "stp_enable", "rstp_enable"}
	interfacePolicies = []string{"ingress_policing_rate", "ingress_policing_kpkts_rate"}

	watched = map[string]ovsdb.Watch{
		"Open_vSwitch": {Columns: []string{"external_ids"}},
		"Bridge":       {Columns: append([]string{"name", "datapath_type", "fail_mode", "protocols", "ports", "mirrors", "external_ids"}, bridgePolicies...)},
		"Port":         {Columns: []string{"interfaces", "tag", "trunks", "vlan_mode", "qos", "protected", "external_ids"}},
		"Mirror":       {Columns: []string{"select_all", "select_src_port", "select_dst_port", "output_port"}},
		"SSL":          {Columns: []string{"private_key", "certificate", "ca_cert"}},
		"Interface":    {Columns: append([]string{"name", "type", "ofport", "error", "options", "external_ids"}, interfacePolicies...)},
	}
)

// contents is the database in the model's terms.
type contents struct {
	settings   model.OVSSettings
	bridges    map[string]model.OVSBridge
	interfaces map[string]model.OVSInterface
	// outdated lists the bridges that do not allow vtepd's version of OpenFlow.
	outdated []string
}

func hasKernelDatapath() bool {
	socket, err := nlwire.Open(unix.NETLINK_GENERIC)
	if err == nil {
		defer socket.Close()
		_, err = socket.GenericFamily("ovs_datapath")
	}
	return err == nil
}

func policy(owner, setting string) model.Decline {
	return model.Decline{Reason: model.ReasonOVSPolicy, Detail: owner + ": " + setting}
}

func read(replica ovsdb.Replica, chassis string) *contents {
	c := &contents{bridges: map[string]model.OVSBridge{}, interfaces: map[string]model.OVSInterface{}}
	for _, row := range replica["Open_vSwitch"] {
		c.settings = readSettings(row["external_ids"], chassis)
	}
	for _, row := range replica["SSL"] {
		c.settings.OVN.TLS = model.TLSFiles{PrivateKey: row["private_key"].Text(), Certificate: row["certificate"].Text(), CACert: row["ca_cert"].Text()}
	}
	for _, row := range replica["Bridge"] {
		c.readBridge(replica, row)
	}
	if len(c.bridges) == 0 {
		c.settings.SuggestsUserspace = !hasKernelDatapath()
	}
	return c
}

func readSettings(ids ovsdb.Datum, chassis string) model.OVSSettings {
	chassis = cmp.Or(chassis, ids.Get("system-id"))
	// As for OVN, a key that ends in the chassis's name wins.
	get := func(key string) string { return cmp.Or(ids.Get(key+"-"+chassis), ids.Get(key)) }
	settings := model.OVSSettings{LocalIPs: get("ovn-evpn-local-ip"), VxlanPorts: get("ovn-evpn-vxlan-ports"), PortMapping: ids.Get("dynamic-routing-port-mapping")}
	if get("ovn-remote") != "" {
		settings.OVNBridge = cmp.Or(get("ovn-bridge"), "br-int")
	}
	probe, _ := strconv.ParseUint(get("ovn-remote-probe-interval"), 10, 31)
	settings.OVN = model.OVNSettings{Remote: get("ovn-remote"), Chassis: chassis, Probe: time.Duration(probe) * time.Millisecond}
	return settings
}

func (c *contents) readBridge(replica ovsdb.Replica, row ovsdb.Row) {
	name := row["name"].Text()
	bridge := model.OVSBridge{Userspace: row["datapath_type"].Text() == "netdev", Secure: row["fail_mode"].Text() == "secure"}
	for _, column := range bridgePolicies {
		if row[column].Len() > 0 && row[column].Text() != "false" {
			bridge.Policy = policy(name, column)
		}
	}
	if row["protocols"].Len() > 0 && !row["protocols"].Has(openflow.Protocol) {
		c.outdated = append(c.outdated, name)
	}
	mirrored := map[ovsdb.UUID]bool{}
	for _, id := range row["mirrors"].UUIDs() {
		mirror := replica["Mirror"][id]
		if mirror["select_all"].Bool() {
			bridge.Policy = policy(name, "mirrors")
		}
		for _, port := range slices.Concat(mirror["select_src_port"].UUIDs(), mirror["select_dst_port"].UUIDs(), mirror["output_port"].UUIDs()) {
			mirrored[port] = true
		}
	}
	var members []string
	for _, portID := range row["ports"].UUIDs() {
		port := replica["Port"][portID]
		for _, id := range port["interfaces"].UUIDs() {
			member := replica["Interface"][id]["name"].Text()
			c.interfaces[member] = readInterface(name, port, replica["Interface"][id], mirrored[portID])
			if member != name {
				members = append(members, member)
			}
		}
	}
	slices.Sort(members)
	bridge.Interfaces = model.ListOf(members...)
	c.bridges[name] = bridge
	c.settings.SuggestsUserspace = c.settings.SuggestsUserspace || bridge.Userspace
}

func readInterface(bridge string, port, row ovsdb.Row, mirrored bool) model.OVSInterface {
	name, options := row["name"].Text(), row["options"]
	i := model.OVSInterface{
		Bridge: bridge, Number: model.OFPort(max(row["ofport"].Int(), 0)), Failure: row["error"].Text(),
		IfaceID: row["external_ids"].Get("iface-id"), Added: row["external_ids"].Get(Mark) != "",
		HasVLANs: port["tag"].Len()+port["trunks"].Len()+port["vlan_mode"].Len() > 0,

		IfaceIDVersion: row["external_ids"].Get("iface-id-ver"), Installed: row["external_ids"].Get("ovn-installed") == "true",
		IsEVPNTunnel: port["external_ids"].Get("ovn-evpn-tunnel") == "true",
	}
	if kind := row["type"].Text(); kind != "system" {
		i.Type = kind
	}
	if i.Type == "vxlan" {
		const usualPort = "4789"
		udpPort, _ := strconv.ParseUint(cmp.Or(options.Get("dst_port"), usualPort), 10, 16)
		i.Settings = model.OVSPort{UDPPort: uint16(udpPort), Checksums: options.Get("csum") == "true"}
	}
	for _, column := range interfacePolicies {
		if row[column].Int() > 0 {
			i.Policy = policy(name, column)
		}
	}
	switch {
	case mirrored:
		i.Policy = policy(name, "mirrors")
	case port["qos"].Len() > 0:
		i.Policy = policy(name, "qos")
	case port["protected"].Bool():
		i.Policy = policy(name, "protected")
	case port["interfaces"].Len() > 1:
		i.Policy = policy(name, "a member of a bond")
	}
	return i
}
