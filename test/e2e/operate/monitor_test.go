package operate

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func listen(h *lab.Host, flags string) *lab.Process {
	p := launch(h, "monitor "+flags)
	p.AwaitOutput("Listening")
	return p
}

func TestMonitorFilters(t *testing.T) {
	s := build(t, false)
	s.h1.StartAgent()
	s.h1.AwaitFast(s.blue1.At(s.blue1.IPv4), s.grey2.At(s.grey2.IPv4))
	cases := []struct{ flags, wanted, every string }{
		{"--vni 5000", `tc +routed_encap +blue1 vni 100 -> up0 vtep 192.0.2.2 vni 5000: icmp 10.1.0.11 > 10.4.0.11, \d+ bytes`, `vni 5000`},
		{"--ip fd00:2::/64", `tc +routed_local +green1 vni 200 -> blue1 vni 100: icmp fd00:2::11 > fd00:1::11`, `fd00:2:`},
		{"--mac " + s.blue2.MAC + " --reason fast", `tc +bridged_decap +up0 vtep 192.0.2.2 vni 100 -> blue1 vni 100`, `10.1.0.13|fd00:1::13|fe80`},
		{"--reason no_route,ttl_exceeded", `tc +no_route +blue1 vni 100 -> fallback: icmp 10.1.0.11 > 203.0.113.9`, `no_route`},
	}
	var monitors []*lab.Process
	for _, c := range cases {
		monitors = append(monitors, listen(s.h1, c.flags))
	}
	expectRefusal(t, s.h1, "monitor", "4 monitors are running")
	expectRefusal(t, s.h1, "monitor --reason slow", `no reason "slow"`)

	lab.Eventually(t, "each monitor's line", func() error {
		s.blue1.Reach(s.grey2.IPv4, s.green1.IPv6, s.blue2.IPv4)
		_ = s.blue1.Ping(netip.MustParseAddr("203.0.113.9"), 1, time.Millisecond)
		for i, c := range cases {
			if !regexp.MustCompile(c.wanted).MatchString(monitors[i].Output()) {
				return fmt.Errorf("%s: no %q in\n%s", c.flags, c.wanted, monitors[i].Output())
			}
		}
		return nil
	})
	for i, c := range cases {
		if code := monitors[i].Stop(syscall.SIGINT); code != 0 {
			t.Errorf("%s: exit code %d", c.flags, code)
		}
		for line := range strings.Lines(monitors[i].Output()) {
			// A packet that is declined on its way to a VNI does not name that.
			if strings.Contains(line, "->") && !strings.Contains(line, "refresh") && !regexp.MustCompile(c.every).MatchString(line) {
				t.Errorf("%s printed %s", c.flags, line)
			}
		}
	}
}

func TestTcpdumpReadsTheCapture(t *testing.T) {
	s := start(t)
	path := filepath.Join(t.TempDir(), "blue.pcap")
	capture := listen(s.h1, "--ip 10.1.0.13 --reason bridged_encap,bridged_decap --count 6 -w "+path)
	lab.Check(t, s.blue1.Ping(s.blue2.IPv4, 10, lab.Patience))
	if code := capture.Wait(); code != 0 {
		t.Fatalf("exit code %d", code)
	}
	file, err := os.ReadFile(path)
	lab.Check(t, err)
	text, err := s.h1.TryRun(string(file), "tcpdump", "-ttnr", "-")
	lab.Check(t, err)
	expectLines(t, text, `\S+ IP 10.1.0.11 > 10.1.0.13: ICMP echo request`, `\S+ IP 192.0.2.2.\d+ > 192.0.2.1.4789: VXLAN.* vni 100\nIP 10.1.0.13 > 10.1.0.11: ICMP echo reply`)
	var stamp int64
	_, _ = fmt.Sscanf(regexp.MustCompile(`(?m)^\d+`).FindString(text), "%d", &stamp)
	if age := time.Since(time.Unix(stamp, 0)); strings.Count(text, "ICMP echo") != 6 || age < -time.Second || age > time.Hour {
		t.Errorf("want 6 packets of just now:\n%s", text)
	}
}

func TestMonitorKeepsToItsRate(t *testing.T) {
	s := start(t)
	const rate, pings = 20, 2000
	began := time.Now()
	monitor := listen(s.h1, fmt.Sprintf("-o json --ip 10.1.0.13 --rate %d", rate))
	lab.Eventually(t, "a verdict after a gap", func() error {
		lab.Check(t, s.blue1.Ping(s.blue2.IPv4, pings, lab.Patience))
		if !strings.Contains(monitor.Output(), `"after_gap":true`) {
			return fmt.Errorf("%.500s", monitor.Output())
		}
		return nil
	})
	monitor.Stop(syscall.SIGTERM)
	// Each CPU may be about to report one more.
	if lines, most := strings.Count(monitor.Output(), `"reason"`), rate*(time.Since(began).Seconds()+2); float64(lines) > most {
		t.Errorf("%d verdicts, and at most %.0f are wanted", lines, most)
	}
	expectLines(t, monitor.Output(), `Packets: \d+, with gaps`)
}

func TestStuckClientsDelayNothing(t *testing.T) {
	s := start(t)
	var routes []string
	for i := range 20000 {
		routes = append(routes, fmt.Sprintf("route add 100.64.%d.%d/32 via 10.2.0.11", i/256, i%256))
	}
	s.h1.IP(routes...)
	agent := s.h1.Agent
	awaitRoute := func(addr string) {
		lab.AwaitText(t, func() string { return vtepd(s.h1, "show routes --ip "+addr) }, true, addr+"/32")
	}
	awaitRoute("100.64.78.31")

	// None of these reads its answer, and the first two are larger than a socket holds.
	for _, request := range []string{
		"GET " + api.PathRoutes + " HTTP/1.0\r\n\r\n", "GET " + api.PathMonitor + "?rate=50000&capture=2048 HTTP/1.0\r\n\r\n",
		"GET " + api.PathStatus + " HTT", "POST " + api.PathTrace + " HTTP/1.0\r\nContent-Length: 100\r\n\r\n{", "",
	} {
		connection, err := net.Dial("unix", api.SocketPath(s.h1.Name))
		lab.Check(t, err)
		t.Cleanup(func() { connection.Close() })
		_, err = connection.Write([]byte(request))
		lab.Check(t, err)
	}
	lab.Measure(func() { lab.Check(t, s.blue1.Ping(s.blue2.IPv4, 6000, lab.Patience)) }, s.h1)[0].ExpectFast("tc", model.ReasonBridgedEncap)

	s.h1.IP("route add 100.65.0.1/32 via 10.2.0.11")
	awaitRoute("100.65.0.1")
	expectLines(t, vtepd(s.h1, "trace --port blue1 --dst 100.65.0.1"), `route +100.65.0.1/32`)
	if code := agent.Stop(syscall.SIGTERM); code != 0 {
		t.Errorf("exit code %d", code)
	}
}

func TestWatchingEndsWithTheAgent(t *testing.T) {
	s := start(t)
	listen(s.h1, "")
	watchers := func() string {
		return s.h1.Run("sh", "-ec", `program=$(bpftool link show pinned "$0"/links/$(ls "$0"/links | head -n 1) | grep -o 'prog [0-9]*')
			for map in $(bpftool prog show id ${program#prog } | sed -n 's/.*map_ids //p' | tr , ' '); do
				! bpftool map show id $map | grep -q 'name .bss' || bpftool map dump id $map
			done`, s.h1.PinDir())
	}
	lab.AwaitText(t, watchers, true, `"watchers": 1`)
	s.h1.Agent.Stop(syscall.SIGKILL)
	s.blue1.StartStream(s.blue2.At(s.blue2.IPv4))
	lab.AwaitText(t, watchers, true, `"watchers": 0`)
}
