package operate

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/vtepd/vtepd/deploy"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

const metricsAddress = "127.0.0.1:9489"

func get(t *testing.T, n *lab.Namespace, path string) (code int, body string) {
	t.Helper()
	dial := func(_ context.Context, network, address string) (connection net.Conn, err error) {
		err = n.Try(func() (err error) {
			connection, err = net.Dial(network, address)
			return err
		})
		return connection, err
	}
	client := http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	response, err := client.Get("http://" + metricsAddress + path)
	lab.Check(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	lab.Check(t, err)
	return response.StatusCode, string(text)
}

func valueOf(metrics, series string) float64 {
	_, rest, _ := strings.Cut(metrics, "\n"+series+" ")
	line, _, _ := strings.Cut(rest, "\n")
	value, _ := strconv.ParseFloat(line, 64)
	return value
}

func TestMetrics(t *testing.T) {
	s := start(t, "--metrics-address", metricsAddress)
	scrape := func() string {
		_, text := get(t, s.h1.Namespace, "/metrics")
		return text
	}
	s.h1.Bridge("link set dev blue1b isolated on")
	s.h1.AwaitFast(s.green1.At(s.green1.IPv4), s.grey2.At(s.grey2.IPv4))
	lab.AwaitText(t, scrape, true, `vtepd_declined_objects{reason="port_isolated"} 1`, "vtepd_ready 1", `vtepd_devices{hook="tc",role="port"} 3`, "vtepd_vnis 3")

	before := scrape()
	const pings = 100
	lab.Check(t, s.green1.Ping(s.grey2.IPv4, pings, lab.Patience))
	after := scrape()
	for _, series := range []string{
		`vtepd_packets_total{hook="tc",path="fast",reason="routed_encap"}`,
		`vtepd_vni_packets_total{path="fast",reason="routed_encap",vni="200"}`, `vtepd_vni_packets_total{path="fast",reason="routed_decap",vni="5000"}`,
	} {
		if grown := valueOf(after, series) - valueOf(before, series); grown < 0.9*pings || grown > pings {
			t.Errorf("%s grew by %v in %d pings", series, grown, pings)
		}
	}
	if valueOf(after, "vtepd_event_delay_seconds_count") == 0 {
		t.Error("no event was timed")
	}
	lab.Eventually(t, "the fill of the FDB", func() error {
		if fill, rows := valueOf(scrape(), `vtepd_map_entries{map="fdb"}`), len(lab.Ask(s.h1.Agent, (*api.Client).FDB)); fill != float64(rows) {
			return fmt.Errorf("it is %v, with %d rows", fill, rows)
		}
		return nil
	})

	if output, err := s.h1.TryRun(after, "promtool", "check", "metrics"); err != nil {
		t.Errorf("promtool refuses the metrics: %s", output)
	}
	checkQueries(t, s.h1, after)

	t.Log("a stranger's VNI gets no label, and a deleted one loses its own")
	stranger := decode[api.Trace](t, vtepd(s.h1, "trace -o json --vtep 192.0.2.2 --vni 999 --src 10.1.0.13 --dst 10.1.0.11 --dst-mac "+s.blue1.MAC+" --src-mac "+s.blue2.MAC))
	lab.Check(t, s.Host("h2").OpenPacketSocket("up0", 0).Send(stranger.Verdict.Data))
	lab.AwaitText(t, scrape, true, `reason="unknown_vni"`)
	if strings.Contains(scrape(), `vni="999"`) {
		t.Error("VNI 999 has a label")
	}
	s.h1.IP("link delete vxlan200", "link delete br200")
	lab.AwaitText(t, scrape, false, `vni="200"`)
}

// checkQueries has promtool parse the rules and the dashboard's queries, and finds each metric that they use.
func checkQueries(t *testing.T, h *lab.Host, metrics string) {
	alerts, err := deploy.Files.ReadFile("monitoring/alerts.yaml")
	lab.Check(t, err)
	dashboard, err := deploy.Files.ReadFile("monitoring/dashboard.json")
	lab.Check(t, err)
	var board struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	lab.Check(t, json.Unmarshal(dashboard, &board))
	rules, queries := string(alerts)+"  - name: dashboard\n    rules:\n", 0
	for _, panel := range board.Panels {
		for _, target := range panel.Targets {
			queries++
			rules += fmt.Sprintf("      - {record: query%d, expr: %q}\n", queries, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	path := filepath.Join(t.TempDir(), "rules.yaml")
	lab.Check(t, os.WriteFile(path, []byte(rules), 0o600))
	expectLines(t, h.Run("promtool", "check", "rules", "--lint-fatal", path), fmt.Sprintf(` +SUCCESS: %d rules found`, queries+strings.Count(rules, "- alert:")))

	for _, name := range regexp.MustCompile(`(vtepd|process)_\w+`).FindAllString(string(alerts)+string(dashboard), -1) {
		if !regexp.MustCompile(`(?m)^` + name + `[ {]`).MatchString(metrics) {
			t.Errorf("there is no metric %s", name)
		}
	}
}

func TestHealthChecks(t *testing.T) {
	lab.OnMachineOnly(t)
	t.Parallel()
	bare := lab.NewNamespace(t, lab.UniquePrefix()+"bare")
	bare.IP("link set lo up")
	quiet := bare.LaunchAgent()
	quiet.AwaitOutput("no EVPN device")
	if listeners := bare.Run("ss", "-Hltn"); listeners != "" {
		t.Errorf("by default it listens on %s", listeners)
	}
	quiet.Stop(syscall.SIGTERM)

	awaitCode := func(n *lab.Namespace, path string, wanted int) {
		lab.Eventually(t, fmt.Sprint(path, " to give ", wanted), func() error {
			if code, body := get(t, n, path); code != wanted {
				return fmt.Errorf("%d: %s", code, body)
			}
			return nil
		})
	}
	bare.LaunchAgent("--metrics-address", metricsAddress).AwaitOutput("started")
	awaitCode(bare, "/readyz", http.StatusOK)
	awaitCode(bare, api.PathFDB, http.StatusNotFound)

	waiting := lab.NewNamespace(t, lab.UniquePrefix()+"waiting")
	waiting.IP("link set lo up")
	waiting.WriteConfig(lab.ParseConfig(t, "version: 1\nfallback: ovs\n"))
	waiting.LaunchAgent("--metrics-address", metricsAddress, "--ovs-rundir", t.TempDir()).AwaitOutput("waiting for OVS")
	awaitCode(waiting, "/healthz", http.StatusOK)
	awaitCode(waiting, "/readyz", http.StatusServiceUnavailable)
}
