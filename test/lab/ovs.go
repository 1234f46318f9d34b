package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const ovsRootVariable = "VTEPD_LAB_OVS_ROOT"

var ovsRoot = Root{Suite: "trixie", Packages: []string{"openvswitch-switch"}, Unpacked: true}

// PrepareOVS is Prepare, and also puts the OVS of Debian stable in the PATH. A guest has its own.
func PrepareOVS() error {
	root, errRoot := ovsRoot.Ensure()
	err := ovsRoot.Offer("usr/bin/ovs*", "usr/sbin/ovsdb-server", "usr/lib/openvswitch-switch/ovs-vswitchd")
	return errors.Join(Prepare(), errRoot, err, os.Setenv(ovsRootVariable, root))
}

// OVS is a namespace's Open vSwitch: with the kernel's datapath in a guest, and else the userspace one.
type OVS struct {
	// Dir holds its sockets and its database.
	Dir              string
	Database, Switch *Process
	// These are OVN's.
	Controller, Northd, Southbound *Process
	namespace                      *Namespace
}

// UserspaceOVS reports whether the lab's OVS uses that datapath here.
func UserspaceOVS() bool { return !InGuest() }

// OVSHook is the hook that vtepd chooses beside the lab's OVS.
func OVSHook() string { return map[bool]string{true: "xdp", false: "tc"}[UserspaceOVS()] }

// NewOVSDir starts nothing.
func (n *Namespace) NewOVSDir() *OVS {
	n.OVS = &OVS{Dir: n.TempDir("ovs"), namespace: n}
	return n.OVS
}

// NewOVSDatabase starts only the database. Its server gets the arguments too.
func (n *Namespace) NewOVSDatabase(arguments ...string) *OVS {
	n.t.Helper()
	o := n.NewOVSDir()
	o.Run("ovsdb-tool", "create", filepath.Join(o.Dir, "conf.db"), os.Getenv(ovsRootVariable)+"/usr/share/openvswitch/vswitch.ovsschema")
	o.StartDatabase(arguments...)
	o.Vsctl("--no-wait init")
	return o
}

// NewOVS starts both daemons. The namespace's agents will use them.
func (n *Namespace) NewOVS() *OVS {
	n.t.Helper()
	if !UserspaceOVS() {
		n.Run("modprobe", "-a", "openvswitch", "vport_vxlan")
	}
	o := n.NewOVSDatabase()
	o.Vsctl("--no-wait set Open_vSwitch . other_config:n-handler-threads=1 other_config:n-revalidator-threads=1")
	o.StartSwitch()
	return o
}

func (o *OVS) withDirs(argv []string) []string {
	env := []string{"env"}
	for _, name := range []string{"OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "OVN_RUNDIR", "OVN_LOGDIR"} {
		env = append(env, name+"="+o.Dir)
	}
	return append(env, argv...)
}

// Daemon starts one of OVS's or OVN's, and waits until it takes commands under its name.
func (o *OVS) Daemon(name string, argv ...string) *Process {
	n := o.namespace
	n.t.Helper()
	control := filepath.Join(o.Dir, name+".ctl")
	Check(n.t, os.RemoveAll(control))
	argv = o.withDirs(append(argv, "--verbose=console:warn", "--verbose=syslog:off"))
	if argv[len(argv)-3] != "ovn-controller" {
		argv = append(argv, "--unixctl="+control)
	}
	daemon := startProcess(n.t, name+" in "+n.Name, detached(argv[0], argv[1:]...), n.Do)
	Eventually(n.t, name+" in "+n.Name, func() error {
		if found, _ := filepath.Glob(filepath.Join(o.Dir, name+".*ctl")); len(found) == 0 {
			return errors.New("it has no control socket")
		}
		return nil
	})
	return daemon
}

// StartDatabase starts ovsdb-server.
func (o *OVS) StartDatabase(arguments ...string) {
	o.namespace.t.Helper()
	o.Database = o.Daemon("ovsdb-server", append([]string{"ovsdb-server", "--remote=punix:db.sock"}, arguments...)...)
}

// StartSwitch starts ovs-vswitchd.
func (o *OVS) StartSwitch() {
	o.namespace.t.Helper()
	o.Switch = o.Daemon("ovs-vswitchd", "ovs-vswitchd")
}

// Restart kills a daemon, and starts it again once `meanwhile` has returned.
func (o *OVS) Restart(daemon *Process, meanwhile func()) {
	o.namespace.t.Helper()
	daemon.Stop(syscall.SIGKILL)
	switch meanwhile(); daemon {
	case o.Database:
		o.StartDatabase()
	case o.Southbound:
		o.Southbound = o.startOVNDatabase("sb")
	case o.Controller:
		o.startController()
	default:
		o.StartSwitch()
		// It answers once the bridges are up.
		o.Vsctl("set Open_vSwitch . external_ids:restarted=" + fmt.Sprint(o.Switch.PID()))
	}
}

// Run runs one of OVS's or OVN's tools.
func (o *OVS) Run(argv ...string) string {
	o.namespace.t.Helper()
	return o.namespace.Run(o.withDirs(argv)...)
}

// Control runs a tool like ovs-vsctl, with commands whose words have no spaces.
func (o *OVS) Control(tool string, commands ...string) string {
	o.namespace.t.Helper()
	return o.Run(append([]string{tool, fmt.Sprintf("--timeout=%.0f", Patience.Seconds())}, strings.Fields(strings.Join(commands, " -- "))...)...)
}

// Vsctl runs commands of ovs-vsctl in one transaction.
func (o *OVS) Vsctl(commands ...string) string {
	o.namespace.t.Helper()
	return o.Control("ovs-vsctl", commands...)
}

// Ofctl runs ovs-ofctl.
func (o *OVS) Ofctl(arguments ...string) string {
	o.namespace.t.Helper()
	return o.Run(append([]string{"ovs-ofctl", "-OOpenFlow15"}, arguments...)...)
}

// Appctl sends a command to ovs-vswitchd.
func (o *OVS) Appctl(arguments ...string) string {
	o.namespace.t.Helper()
	return o.Run(append([]string{"ovs-appctl", "--target", filepath.Join(o.Dir, "ovs-vswitchd.ctl")}, arguments...)...)
}

// AddUnderlay makes the bridge through which the userspace datapath reaches a NIC.
func (o *OVS) AddUnderlay(bridge, mac, nic string, mtu int) {
	o.namespace.t.Helper()
	// The kernel sees the NIC's frames too, and must not answer them.
	o.namespace.IP("link set "+nic+" arp off addrgenmode none", "link set "+nic+" up")
	o.Vsctl("add-br "+bridge, fmt.Sprintf("set bridge %s datapath_type=netdev other_config:hwaddr=%s", bridge, mac),
		fmt.Sprintf("set interface %s mtu_request=%d", bridge, mtu), "add-port "+bridge+" "+nic)
}
