package core

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestShow(t *testing.T) {
	t.Parallel()
	fabric := lab.Build(t, twoHosts())
	h1 := fabric.Host("h1")
	h1.LaunchAgent()
	h1.Vtepd("status", "--wait", lab.Patience.String())
	fabric.ExpectFast(fabric.Workload("blue1"), fabric.Workload("blue2"), "tc", bridged...)

	for _, c := range []struct{ command, row, field string }{
		{"status", `up0 +uplink +tc +a virtual device`, `"ready": true`},
		{"show vnis", `100 +br100 +2 +vxlan100 192.0.2.1:4789 +default +10.1.0.1/24, fd00:1::1/64 +fast`, `"udp_port": 4789`},
		{"show ports", `green1 +port +200 +br200 +tc +fast`, `"role": "uplink"`},
		{"show vteps", `192.0.2.2 +100, 5000 +up0 to \S+ +1570 +fast`, `"ip": "192.0.2.2"`},
		{"show fdb", `100 +br100 +02:00:00:00:01:0d +vtep +192.0.2.2 +fast`, `"port": "blue1"`},
		{"show neighbors", `5000 +br5000 +::ffff:192.0.2.2 +02:00:5e:00:02:02`, `"mac": "02:00:5e:00:02:02"`},
		{"show routes", `default +10.4.0.0/24 +via 192.0.2.2 dev br5000 vni 5000 +fast`, `"prefix": "fd00:4::/64"`},
		{"show stats", `tc +bridged_encap +\d+ +\d+ +bridged from a port`, `"reason": "bridged_decap"`},
		{"version", `vtepd \S+ \(go`, `"platform": "linux/`},
	} {
		if text := h1.Vtepd(strings.Fields(c.command)...); !regexp.MustCompile(`(?m)^` + c.row).MatchString(text) {
			t.Errorf("%s has no row %q:\n%s", c.command, c.row, text)
		}
		if text := h1.Vtepd(strings.Fields(c.command + " -o json")...); !json.Valid([]byte(text)) || !strings.Contains(text, c.field) {
			t.Errorf("%s -o json has no %s:\n%s", c.command, c.field, text)
		}
	}
}

func TestBpftoolNamesTheFieldsOfEveryMap(t *testing.T) {
	t.Parallel()
	fabric := lab.Build(t, twoHosts())
	h1 := fabric.Host("h1")
	// A rule, a multihomed MAC and an XDP target, so that no map is empty.
	h1.IP("rule add to 10.9.0.0/24 table 9")
	h1.IP("nexthop add id 901 via 192.0.2.2 fdb", "nexthop add id 902 group 901 fdb")
	h1.Bridge("fdb add 02:00:00:00:09:09 dev vxlan100 master static", "fdb add 02:00:00:00:09:09 dev vxlan100 self nhid 902")
	h1.StartAgent()
	fabric.Workload("blue1").Reach(fabric.Workload("blue1b").IPv4)
	h1.Run("sh", "-c", `bpftool map update pinned "$0" key 99 0 0 0 value 0`, filepath.Join(h1.PinDir(), datapath.CMapXdpTargets))
	h1.Run("sh", "-c", `bpftool map update pinned "$0" key 100 0 0 0 1 0 0 0 value $(yes 0 | head -n 16)`, filepath.Join(h1.PinDir(), datapath.CMapCountersVni))
	h1.Run("sh", "-c", `bpftool map update pinned "$0" key $(yes 0 | head -n 36) value 1`, filepath.Join(h1.PinDir(), datapath.CMapTranslated))
	h1.Run("sh", "-c", `bpftool map update pinned "$0" key $(yes 0 | head -n 36) value 1`, filepath.Join(h1.PinDir(), datapath.CMapAllowed))

	fields := map[string]string{
		datapath.CMapPorts: "peer_mac", datapath.CMapUplinks: "rp_filter", datapath.CMapXdpTargets: "takes_frags",
		datapath.CMapVnis: "udp_port", datapath.CMapPeers: "on_flood_list", datapath.CMapFdb: "vtep_group",
		datapath.CMapVtepGroups: "vteps", datapath.CMapVteps: "next_mac", datapath.CMapNeighbors: "is_router",
		datapath.CMapRoutes4: "prefix_len", datapath.CMapRoutes6: "match_bits", datapath.CMapNexthopGroups: "nexthops",
		datapath.CMapGuarded: "match_bits", datapath.CMapTranslated: "role", datapath.CMapLease: "expires_ns", datapath.CMapDecisions: "max_ip_len", datapath.CMapCountersTc: "packets", datapath.CMapCountersXdp: "bytes",
		datapath.CMapCountersVni: "reason", datapath.CMapCountersFirst: "reason", datapath.CMapAllowed: "match_bits",
	}
	pins, err := os.ReadDir(h1.PinDir())
	lab.Check(t, err)
	for _, pin := range pins {
		if pin.IsDir() {
			continue
		}
		dump := h1.Run("sh", "-c", `bpftool map dump pinned "$0" | head -n 200`, filepath.Join(h1.PinDir(), pin.Name()))
		if !strings.Contains(dump, fmt.Sprintf("%q:", fields[pin.Name()])) {
			t.Errorf("%s has no field %q:\n%.500s", pin.Name(), fields[pin.Name()], dump)
		}
		delete(fields, pin.Name())
	}
	if len(fields) > 0 {
		t.Errorf("not pinned: %v", fields)
	}
}

func TestMistakesGetOneClearLine(t *testing.T) {
	t.Parallel()
	n := lab.NewNamespace(t, lab.UniquePrefix()+"bare")
	expect := func(wanted string, argv ...string) {
		t.Helper()
		output, err := n.TryRun("", argv...)
		if err == nil || strings.Count(output, "\n") != 1 || !strings.Contains(output, wanted) {
			t.Errorf("%v: want a failure with one line about %q, got %v:\n%s", argv, wanted, err, output)
		}
	}
	vtepd := lab.Binary()

	expect("no agent is running: start one with `vtepd run --netns "+n.Name, vtepd, "show", "fdb", "--netns", n.Name)
	expect("no such network namespace", vtepd, "run", "--netns", "absent")
	expect("no such network namespace", vtepd, "status", "--netns", "absent")
	expect("want a number from 1", vtepd, "run", "--netns", n.Name, "--max-macs", "0")
	expect("try show", vtepd, "list")
	expect("want a name from `ip netns list`", vtepd, "run", "--netns", "../etc")
	expect("want auto, xdp or tc", vtepd, "run", "--netns", n.Name, "--port-hook", "fast")
	expect("want one of advertised-macs, advertised-routes, bindings, fdb", vtepd, "show", "macs")
	expect("run as root, or grant CAP_NET_ADMIN, CAP_BPF", "setpriv", "--bounding-set=-all", vtepd, "run", "--netns", n.Name)

	agent := n.LaunchAgent()
	lab.Eventually(t, "the warning", func() error {
		if !strings.Contains(agent.Output(), "no EVPN device") {
			return fmt.Errorf("the log is %q", agent.Output())
		}
		return nil
	})
	if output, err := n.TryVtepd("status"); err == nil || !strings.Contains(output, "vtepd: not ready: no EVPN device") {
		t.Errorf("status without an EVPN device: %v:\n%s", err, output)
	}
	second := fmt.Sprintf("another vtepd is running here (instance %s, pid %d)", n.Name, agent.PID())
	expect(second, vtepd, "run", "--netns", n.Name)
	expect(second, vtepd, "cleanup", "--netns", n.Name)
	// The same namespace, by no name.
	expect(second, vtepd, "run")

	n.IP("link add br0 up type bridge", "link add vxlan0 up master br0 type vxlan id 1 dstport 4789")
	agent.AwaitReady()
	if declined := lab.Ask(agent, (*api.Client).Status).Declined; len(declined) != 1 || declined[0].Reason != "no_local_vtep" {
		t.Errorf("a vxlan device without a local address gave %+v", declined)
	}
}
