package operate

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestShowFilters(t *testing.T) {
	s := start(t)
	s.h1.IP("route add blackhole 10.4.0.128/25")
	for line, rows := range map[string][]string{
		"vnis --vni 200":                         {"200 br200"},
		"vnis --device vxlan5000":                {"5000 br5000"},
		"ports --vni 100":                        {"blue1 port", "blue1b port"},
		"ports --reason fallback":                nil,
		"vteps --ip 192.0.2.0/24":                {"192.0.2.2 100,"},
		"fdb --mac 02-00-00-00-01-0D":            {"100 br100"},
		"fdb --device green1":                    {"200 br200"},
		"neighbors --vni 200 --ip 10.0.0.0/8":    {"200 br200"},
		"routes --ip 10.4.0.77":                  {"default 10.4.0.0/24"},
		"routes --ip 10.4.0.200 --vrf 254":       {"default 10.4.0.128/25"},
		"routes --ip 10.4.0.0/16":                {"default 10.4.0.0/24", "default 10.4.0.128/25"},
		"routes --reason reject_route":           {"default 10.4.0.128/25"},
		"routes --vrf other":                     nil,
		"routes --ip fd00:4::/48 --limit 1":      {"default fd00:4::/64"},
		"stats --vni 100 --reason bridged_encap": {"- bridged_encap"},
	} {
		lab.AwaitLines(t, "show "+line, func() (starts []string) {
			table, _, _ := strings.Cut(vtepd(s.h1, "show "+line), "\n\n")
			for _, row := range strings.Split(strings.TrimSpace(table), "\n")[1:] {
				starts = append(starts, strings.Join(strings.Fields(row)[:2], " "))
			}
			return starts
		}, rows...)
	}
	expectRefusal(t, s.h1, "show fdb --mac blue", "want a MAC")
	expectRefusal(t, s.h1, "show routes --mac 02:00:00:00:01:0d", "unknown flag")
	expectRefusal(t, s.h1, "show ports --vni 16777216", "from 1 to 16777215")

	watching := launch(s.h1, "show routes --ip 10.9.0.0/16 --watch")
	watching.AwaitOutput("PREFIX")
	s.h1.IP("route add 10.9.1.0/24 via 10.2.0.11")
	watching.AwaitOutput("10.9.1.0/24")
	if code := watching.Stop(syscall.SIGINT); code != 0 || strings.Count(watching.Output(), "PREFIX") != 2 {
		t.Errorf("want the table twice, got exit code %d and\n%s", code, watching.Output())
	}

	for line, wanted := range map[string]string{"show r": "routes", "trace --port b": "blue1b", "monitor --reason t": "too_big", "run --port-hook x": "xdp"} {
		expectLines(t, s.h1.Run(append([]string{lab.Binary(), "__complete", "--netns", s.h1.Name}, strings.Fields(line)...)...), wanted)
	}
}

func TestShowReadsThePinsOfADeadAgent(t *testing.T) {
	s := start(t)
	tables := []string{"vteps", "fdb --vni 200 --device green1", "neighbors --ip 10.0.0.0/8", "routes --ip 10.4.0.0/16"}
	before := map[string]string{}
	for _, table := range tables {
		before[table] = vtepd(s.h1, "show "+table)
	}
	s.h1.Agent.Stop(syscall.SIGKILL)
	for _, table := range tables {
		remark, after, _ := strings.Cut(vtepd(s.h1, "show "+table), "\n")
		if diff := cmp.Diff(before[table], after); diff != "" || !strings.Contains(remark, "The agent is down") {
			t.Errorf("%s: %s\n%s", table, remark, diff)
		}
	}
	expectLines(t, vtepd(s.h1, "show ports"), `blue1 +port +100 +br100`, `up0 +uplink`)
	expectLines(t, vtepd(s.h1, "show vnis"), `100 +br100 +2 +vxlan100 192.0.2.1:4789 +default`)
	expectLines(t, vtepd(s.h1, "show stats"), `tc +bridged_encap`)
	expectRefusal(t, s.h1, "show flood", "no agent is running")
}

func TestPauseLosesNothingAndOutlastsARestart(t *testing.T) {
	s := start(t)
	streams := lab.Streams{s.blue1.StartStream(s.blue2.At(s.blue2.IPv4)), s.grey2.StartStream(s.blue1.At(s.blue1.IPv6))}
	expectFallback := func() {
		streams.Await(1)
		meter := s.h1.Meter()
		streams.Await(300)
		meter.ExpectFallback(model.ReasonNoLease)
	}
	vtepd(s.h1, "pause")
	expectFallback()
	expectLines(t, vtepd(s.h1, "status"), `Fast path: +paused`, `Packets: +\d+ on the fast path \(\d+\.\d%\), \d+ on the fallback \(no_lease \d+`)

	expectLines(t, vtepd(s.h1, "show stats --vni 100"), `- +no_lease +\d{3,} `, `The fast path is paused`)
	expectLines(t, vtepd(s.h1, "show stats --vni 5000"), `- +no_lease +\d{3,} `)

	// A hang-up is no reason to end.
	s.h1.Agent.Signal(syscall.SIGHUP)
	s.h1.Agent.AwaitOutput("paused")
	if code := s.h1.Agent.Stop(syscall.SIGTERM); code != 0 {
		t.Errorf("exit code %d", code)
	}
	expectLines(t, vtepd(s.h1, "doctor"), `warning +agent +the next one will start paused`)
	s.h1.StartAgent()
	expectFallback()
	expectLines(t, vtepd(s.h1, "status"), `Last \d+ s: +0 on the fast path \(0.0%\), \d+ on the fallback \(no_lease`)

	if status := decode[api.Status](t, vtepd(s.h1, "resume -o json")); status.Paused {
		t.Errorf("after resume: %+v", status)
	}
	streams.Await(50)
	lab.Measure(func() { streams.Await(300) }, s.h1)[0].ExpectFast("tc")
	streams.ExpectNoLoss()
}

func TestOnlyRootReachesTheSocketAndThePins(t *testing.T) {
	s := start(t)
	// The test's own build may be in a directory of root's.
	dir, err := os.MkdirTemp("/run", "public")
	lab.Check(t, err)
	lab.Check(t, os.Chmod(dir, 0o755))
	public := filepath.Join(dir, "vtepd")
	s.h1.Run("install", "-m", "755", lab.Binary(), public)
	asNobody := func(argv ...string) (string, error) {
		return s.h1.TryRun("", append([]string{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"}, argv...)...)
	}
	if _, err := asNobody(public, "version"); err != nil {
		t.Fatal(err)
	}
	expectDenial := func(argv ...string) {
		if output, err := asNobody(argv...); err == nil || !strings.Contains(strings.ToLower(output), "permission denied") {
			t.Errorf("%v: %v: %s", argv, err, output)
		}
	}
	for _, command := range []string{"status", "show fdb", "pause", "monitor", "trace --port blue1 --dst 10.1.0.12"} {
		expectDenial(append([]string{public, "--netns", s.h1.Name}, strings.Fields(command)...)...)
	}
	expectDenial("stat", api.SocketPath(s.h1.Name))
	expectDenial("stat", s.h1.PinDir()+"/fdb")
	expectDenial("ls", s.h1.PinDir())

	output, _ := asNobody(public, "doctor", "--netns", s.h1.Name)
	expectLines(t, output, `failure +privileges +missing privileges: run as root`)
}
