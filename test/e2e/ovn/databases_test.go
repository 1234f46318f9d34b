package ovn

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

// shell is a chassis with real databases and northd, for which the test plays ovn-controller. It has no
// fallback, so all that arrives has taken the fast path.
type shell struct {
	*lab.Namespace
	t    lab.T
	a, b lab.Endpoint
	// sbctl reaches the Southbound database.
	sbctl string
}

func newShell(t lab.T) *shell {
	s := &shell{Namespace: lab.NewNamespace(t, lab.UniquePrefix()+"shell"), t: t, sbctl: "ovn-sbctl"}
	o := s.NewOVSDatabase()
	o.StartOVNDatabases()
	o.Vsctl("--no-wait add-br br-int", "set Open_vSwitch . external_ids:system-id=here external_ids:ovn-remote="+o.SouthboundRemote())
	o.Script("ovn-nbctl", "ls-add s")
	for i, end := range []*lab.Endpoint{&s.a, &s.b} {
		name, mac := string(rune('a'+i)), func(i int) string { return fmt.Sprintf("02:00:00:00:01:0%d", i) }
		*end = lab.Endpoint{Namespace: lab.NewNamespace(t, s.Name+name), Addr: blue.IPv4(uint8(10 + i))}
		s.IP(fmt.Sprintf("link add name %s up type veth peer name eth0 address %s netns %s", name, mac(i), end.Name))
		end.IP("link set eth0 up", fmt.Sprintf("address add %s/24 dev eth0", end.Addr), fmt.Sprintf("neighbor add %s lladdr %s dev eth0", blue.IPv4(uint8(11-i)), mac(1-i)))
		o.Vsctl("--no-wait add-port br-int "+name, fmt.Sprintf("set interface %s ofport=%d external_ids:iface-id=%[1]s external_ids:ovn-installed=true", name, i+1))
		o.Script("ovn-nbctl", "lsp-add s "+name, fmt.Sprintf("lsp-set-addresses %s '%s %s'", name, mac(i), end.Addr))
	}
	return s
}

// bind starts northd, and claims the ports.
func (s *shell) bind(northdsArguments ...string) {
	s.OVS.StartNorthd(northdsArguments...)
	// Or northd would write the flows for a chassis without any abilities.
	s.OVS.Nbctl("set NB_Global . options:ignore_chassis_features=true")
	s.OVS.Script(s.sbctl, "chassis-add here geneve 192.0.2.1")
	s.OVS.Script(s.sbctl, "lsp-bind a here", "lsp-bind b here")
}

func (s *shell) awaitProblem(text string) {
	s.t.Helper()
	lab.AwaitText(s.t, func() string { return lab.Ask(s.Agent, (*api.Client).Status).Problem }, true, text)
}

func (s *shell) awaitDecline(text string) {
	s.t.Helper()
	lab.AwaitText(s.t, func() string { return s.Vtepd("show", "ports") }, true, text)
	s.a.Lose(s.b.Addr)
}

func TestOnlyLocalDatapaths(t *testing.T) {
	lab.OnMachineOnly(t)
	s := newShell(t)
	s.bind()
	s.StartAgent("--ovn")
	s.a.Reach(s.b.Addr)
	awaitDatapaths := func(count int) {
		t.Helper()
		lab.Eventually(t, fmt.Sprint(count, " datapaths"), func() error {
			if status := lab.Ask(s.Agent, (*api.Client).Status); !status.Ready || status.OVN.Datapaths != count {
				return fmt.Errorf("%s: %+v", status.Problem, status.OVN)
			}
			return nil
		})
	}
	attach := func(router, name string, number int) string {
		return fmt.Sprintf("lrp-add %s %[1]s-%[2]s 02:00:00:00:00:0%[3]d 10.%[3]d.0.1/24\nlsp-add-router-port %[2]s %[2]s-%[1]s %[1]s-%[2]s", router, name, number)
	}
	s.OVS.Nbctl("ls-add far", "acl-add far to-lport 1 ip drop", "ls-add evpn", "set Logical_Switch evpn other_config:dynamic-routing-vni=7",
		"lr-add r", attach("r", "far", 2), attach("r", "evpn", 3), "lr-add away", "set Logical_Router away options:chassis=other", attach("away", "s", 4))
	awaitDatapaths(1)
	s.OVS.Nbctl(attach("r", "s", 1))
	awaitDatapaths(3)
	s.OVS.Nbctl("lr-del r")
	awaitDatapaths(1)

	// The switch joins the group of the other's flows, and gets no flow of its own.
	s.OVS.Nbctl("acl-add s to-lport 1 ip drop")
	s.awaitDecline("ovn_policy (switch s: ACL)")
	if trace := s.Vtepd("trace", "--src", s.a.Addr.String(), "--dst", s.b.Addr.String()); !strings.Contains(trace, "(port a: switch s: ACL)") {
		t.Errorf("trace: %s", trace)
	}
	if diagnosis := s.Vtepd("doctor"); !strings.Contains(diagnosis, "port a and 1 more: all traffic takes the fallback, for ovn_policy (switch s: ACL)") {
		t.Errorf("doctor: %s", diagnosis)
	}
	s.OVS.Nbctl("acl-del s")
	s.a.Reach(s.b.Addr)
}

func TestFailsClosed(t *testing.T) {
	lab.OnMachineOnly(t)
	s := newShell(t)
	s.bind()
	s.StartAgent("--ovn")
	s.OVS.Nbctl("sync")
	s.OVS.Northd.Stop(syscall.SIGKILL)
	version := lab.Ask(s.Agent, (*api.Client).Status).OVN.Northd
	datapath := s.OVS.SouthboundRows("Datapath_Binding", "_uuid")[0]
	flow := "create Logical_Flow logical_datapath=" + datapath + " pipeline=ingress table_id=9 priority=7 match=ip4 actions='\"novelty;\"' external_ids:stage-name=ls_in_novelty"
	find := func(conditions string) string {
		return strings.TrimSpace(s.OVS.Script("ovn-sbctl --bare", "--columns=_uuid find Logical_Flow "+conditions))
	}
	usual := find("priority=65535 external_ids:stage-name=ls_out_acl_eval")
	dropNovelty := func() string { return "destroy Logical_Flow " + find("priority=7") }
	is := func(command string) func() string { return func() string { return command } }
	for _, c := range []struct {
		change, decline string
		undo            func() string
	}{
		{"set SB_Global . options:northd_internal_version=26.09.0-21.9.0-83.15", "ovn_unknown (northd has version 26.09.0", is("set SB_Global . options:northd_internal_version=" + version)},
		{flow, "ovn_unknown (switch s: a flow in ls_in_novelty with priority 7)", dropNovelty},
		{flow + " tags:in_out_port=b", "ovn_unknown (port b: a flow in ls_in_novelty", dropNovelty},
		{"set Logical_Flow " + usual + " match=arp", "usual flows are missing", is("set Logical_Flow " + usual + " match=1")},
		{"set Port_Binding b up=false", "ovn_unbound (port b: its flows are not installed)", is("set Port_Binding b up=true")},
	} {
		s.a.Reach(s.b.Addr)
		s.OVS.Script("ovn-sbctl", c.change)
		s.awaitDecline(c.decline)
		s.OVS.Script("ovn-sbctl", c.undo())
	}
	s.a.Reach(s.b.Addr)
	s.Agent.AwaitOutput("northd has version 26.09.0")

	// Only its silence gives it away.
	s.OVS.Southbound.Signal(syscall.SIGSTOP)
	s.awaitProblem("does not answer")
	s.a.Lose(s.b.Addr)
	s.OVS.Southbound.Signal(syscall.SIGCONT)
	s.a.Reach(s.b.Addr)
}

func TestSettings(t *testing.T) {
	lab.OnMachineOnly(t)
	s := newShell(t)
	s.bind()
	if output, err := s.TryVtepd("run", "--ovn", "--config", "x"); err == nil || !strings.Contains(output, "not both") {
		t.Errorf("%s: %v", output, err)
	}
	s.StartAgent("--ovn")
	set := func(setting string) { s.OVS.Vsctl("--no-wait set Open_vSwitch . external_ids:" + setting) }
	for _, c := range [][3]string{
		{"ovn-remote-here=http:x", `ovn-remote has "http:x"`, "ovn-remote-here=unix:ovnsb_db.sock"},
		{"ovn-remote-here=ssl:127.0.0.1", "--ovn-private-key", "ovn-remote-here=" + s.OVS.SouthboundRemote()},
		{"ovn-remote-here=unix:db.sock", "it has no database OVN_Southbound", "ovn-remote-here=" + s.OVS.SouthboundRemote()},
		{"system-id=nobody", `no chassis "nobody"`, "system-id=here"},
	} {
		set(c[0])
		s.awaitProblem(c[1])
		s.a.Lose(s.b.Addr)
		set(c[2])
		s.a.Reach(s.b.Addr)
	}
	set("system-id=nobody")
	s.Agent.Stop(syscall.SIGTERM)
	s.StartAgent("--ovn", "--ovn-chassis=here")
	s.a.Reach(s.b.Addr)
}

func TestCluster(t *testing.T) {
	lab.OnMachineOnly(t)
	s := newShell(t)
	o := s.OVS
	certificate, _ := lab.SelfSigned(t, o.Dir)
	stranger, _ := lab.SelfSigned(t, t.TempDir())
	var local, remote []string
	starters, members := map[string]func() *lab.Process{}, map[string]*lab.Process{}
	for i := range 3 {
		name := fmt.Sprint("member", i)
		file, raft := filepath.Join(o.Dir, name+".db"), "unix:"+filepath.Join(o.Dir, name+".raft")
		if i == 0 {
			o.Run("ovsdb-tool", "create-cluster", file, lab.OVNSchema("sb"), raft)
		} else {
			o.Run("ovsdb-tool", "join-cluster", file, "OVN_Southbound", raft, "unix:"+filepath.Join(o.Dir, "member0.raft"))
		}
		// The certificate does not name this address.
		address := fmt.Sprintf("ssl:127.0.0.2:%d", 6642+i)
		starters[address] = func() *lab.Process {
			return o.Daemon(name, "ovsdb-server", file, "--remote=punix:"+name+".sock", fmt.Sprintf("--remote=pssl:%d:127.0.0.2", 6642+i),
				"--private-key="+certificate, "--certificate="+certificate, "--ca-cert="+certificate)
		}
		members[address], local, remote = starters[address](), append(local, "unix:"+filepath.Join(o.Dir, name+".sock")), append(remote, address)
		o.Run("ovsdb-client", fmt.Sprintf("--timeout=%.0f", lab.Patience.Seconds()), "wait", local[i], "OVN_Southbound", "connected")
	}
	s.sbctl += " --db=" + strings.Join(local, ",")
	s.bind("--ovnsb-db=" + strings.Join(local, ","))
	o.Vsctl("--no-wait set Open_vSwitch . external_ids:ovn-remote="+strings.Join(remote, ","), fmt.Sprintf("set-ssl %s %[1]s %s", certificate, stranger))
	s.LaunchAgent("--ovn").AwaitOutput("unknown authority")
	o.Vsctl(fmt.Sprintf("--no-wait set-ssl %s %[1]s %[1]s", certificate))
	s.a.Reach(s.b.Addr)

	reading := func() (server string) {
		lab.Eventually(t, "a server", func() error {
			if server = lab.Ask(s.Agent, (*api.Client).Status).OVN.Southbound; members[server] == nil {
				return errors.New("it reads " + server)
			}
			return nil
		})
		return server
	}
	kill := func(address string) {
		members[address].Stop(syscall.SIGKILL)
		delete(members, address)
	}
	first := reading()
	kill(first)
	o.Nbctl("acl-add s to-lport 1 ip drop")
	s.awaitDecline("switch s: ACL")
	o.Nbctl("acl-del s")
	s.a.Reach(s.b.Addr)

	// The last member still answers, but cannot know whether it is current.
	last := reading()
	for address := range members {
		if address != last {
			kill(address)
		}
	}
	s.Agent.AwaitOutput("cut off from its cluster")
	before := s.Counters()
	s.a.Lose(s.b.Addr)
	if counted := s.Counters().Since(before); counted.Count(model.ReasonNoLease) == 0 {
		t.Errorf("%+v", counted)
	}
	starters[first]()
	s.a.Reach(s.b.Addr)
}
