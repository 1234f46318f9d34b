package operate

import (
	"regexp"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/google/go-cmp/cmp"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestDoctorForetellsTheFirstRun(t *testing.T) {
	lab.OnMachineOnly(t)
	s := build(t, false)
	s.h1.Run("nft", "add table ip f; add chain ip f in { type filter hook input priority 0; }; add rule ip f in udp dport 9 drop")
	s.h1.Bridge("link set dev blue1b isolated on")
	s.h1.IP("link set green1 mtu 9000")
	before := s.h1.Describe()

	expectLines(t, vtepd(s.h1, "doctor"), `ok +kernel +Linux \S+ accepts the programs`, `ok +agent +none is running`, `ok +networks +VNIs: 3, remote VTEPs: 1`,
		`ok +driver +up0 \(veth`, `warning +mtu +port green1 has MTU 9000, but VNI 200 carries only 1500`,
		`warning +policy +uplink up0: .* for firewall .*\n.*--skip-firewall=underlay`, `warning +policy +port blue1b: all traffic .* port_isolated`,
		`blue1 +port +100 +br100 +tc +fast`)
	expectLines(t, vtepd(s.h1, "doctor --max-routes 2"), `warning +maps +routes4 is full`)
	foretold := decode[api.Diagnosis](t, vtepd(s.h1, "doctor -o json --skip-firewall=underlay"))
	if diff := cmp.Diff(before, s.h1.Describe()); diff != "" {
		t.Errorf("the host has changed:\n%s", diff)
	}
	expectRefusal(t, s.h1, "show fdb", "no agent is running")

	agent := s.h1.StartAgent("--skip-firewall=underlay")
	if diff := cmp.Diff(foretold.Ports, lab.Ask(agent, (*api.Client).Ports)); diff != "" {
		t.Errorf("-foretold +happened:\n%s", diff)
	}
	expectLines(t, vtepd(s.h1, "doctor"), `ok +agent +pid \d+ is attached`, `ok +maps +they equal the kernel's tables`, `up0 +uplink .* fast$`)
	expectLines(t, vtepd(s.h1, "doctor --skip-firewall=none"), `warning +maps +not compared`, `up0 +uplink .* firewall`)
}

func TestDoctorNamesWrongEntries(t *testing.T) {
	s := start(t)
	fdb, err := ebpf.LoadPinnedMap(s.h1.PinDir()+"/"+datapath.CMapFdb, nil)
	lab.Check(t, err)
	defer fdb.Close()
	key := func(last byte) *datapath.CFdbKey {
		return &datapath.CFdbKey{Vni: 100, Mac: [6]byte{2, 0, 0, 0, 1, last}}
	}
	var atBlue1 datapath.CFdbEntry
	lab.Check(t, fdb.Lookup(key(0x0b), &atBlue1))
	lab.Check(t, fdb.Put(key(0x63), &atBlue1))
	lab.Check(t, fdb.Put(key(0x0d), &atBlue1))
	lab.Check(t, fdb.Delete(key(0x0c)))

	output, err := s.h1.TryVtepd("doctor")
	if err == nil {
		t.Error("the doctor is content")
	}
	expectLines(t, output, `failure +maps +MAC 02:00:00:00:01:63 on br100 is only in the maps`, `failure +maps +MAC 02:00:00:00:01:0c on br100 is missing`,
		`failure +maps +MAC 02:00:00:00:01:0d on br100 is port blue1 in the maps, and should be vtep \[192.0.2.2\]`, ` +-> restart vtepd`)

	s.h1.Agent.Stop(syscall.SIGTERM)
	s.h1.StartAgent()
	expectLines(t, vtepd(s.h1, "doctor"), `ok +maps`)
}

func TestDoctorComparesTheFlows(t *testing.T) {
	lab.OnMachineOnly(t)
	t.Parallel()
	blue := lab.Network{N: 1, VNI: 100}
	f := lab.Build(t, lab.Topology{OffloadsOff: true, Hosts: []lab.HostSpec{
		{Name: "h1", Kind: lab.DeclaredOVS, Workloads: []lab.WorkloadSpec{{Name: "near", Network: blue}}},
		{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "far", Network: blue}}},
	}})
	h1, a, b := f.Host("h1"), f.Workload("near"), f.Workload("far")
	h1.AwaitFast(a.At(a.IPv4), b.At(b.IPv4))
	h1.Agent.AwaitReady()
	expectLines(t, vtepd(h1, "doctor"), `ok +config +\S+ is valid`, `ok +maps`, `ok +flows +they equal the plan`, `near +port +100 +br-int \(net1-100\) +xdp +fast`)
	expectLines(t, vtepd(h1, "trace --port near --src 10.1.0.11 --dst 10.1.0.12 --dst-mac "+b.MAC), `verdict +fast path \(xdp\), bridged_encap`)

	// The agent at once restores a flow that it wants, but is not told of a stale one.
	own := regexp.MustCompile(`cookie=(0x[0-9a-f]{12})[0-9a-f]{4},`).FindStringSubmatch(h1.OVS.Ofctl("dump-flows", "br-int", "table=0"))
	h1.OVS.Ofctl("add-flow", "br-int", "cookie="+own[1]+"dead,table=0,in_port=999,actions=drop")
	output, _ := h1.TryVtepd("doctor")
	expectLines(t, output, `failure +flows +the flow with cookie=`+own[1]+`dead is stale`)
}

func TestDoctorChecksTheHostForAFile(t *testing.T) {
	lab.OnMachineOnly(t)
	t.Parallel()
	n := lab.NewNamespace(t, lab.UniquePrefix()+"bare")
	n.IP("link add nic0 up type veth peer name nic1", "link set nic1 up", "address add 198.51.100.2/24 dev nic0")
	n.Run("nft", "add table ip f; add chain ip f in { type filter hook input priority 0; policy drop; }")
	n.WriteConfig(lab.ParseConfig(t, "version: 1\nfallback: linux\nevpn: {local-ip: 192.0.2.1}\nswitches: [{name: s, dynamic-routing: {vni: 7}}]"))
	// A new link takes a moment to get its carrier.
	lab.AwaitText(t, func() string { return n.IP("link show nic0") }, true, "state UP")
	output, err := n.TryVtepd("doctor", "--config", n.ConfigPath())
	if err == nil {
		t.Error("the doctor is content")
	}
	expectLines(t, output, `failure +config +evpn.local-ip: this host does not have 192.0.2.1`, `ok +driver +nic0 \(veth`,
		`warning +mtu +nic0 has MTU 1500, and an uplink needs 1550`, `warning +policy +this host: .* for firewall .*\n.*--skip-firewall=underlay`)
}
