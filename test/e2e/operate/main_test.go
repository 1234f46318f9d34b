// Package operate tests the commands and the endpoints by which an operator watches the agent.
package operate

import (
	"encoding/json"
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, prepare, lab.Machine, lab.Oldest) }

func prepare() error {
	prometheus := lab.Root{Suite: "trixie", Packages: []string{"promtool"}, Unpacked: true}
	return errors.Join(lab.PrepareOVS(), prometheus.Offer("usr/bin/promtool"))
}

// scene is two hosts back to back, whose workloads have met. Only h1 gets an agent.
type scene struct {
	*lab.Fabric
	h1                                  *lab.Host
	blue1, blue1b, green1, blue2, grey2 *lab.Workload
}

func build(t *testing.T, offloadsOff bool) scene {
	t.Parallel()
	topology := lab.Default().TwoHosts()
	topology.BackToBack, topology.OffloadsOff = true, offloadsOff
	f := lab.Build(t, topology)
	s := scene{f, f.Host("h1"), f.Workload("blue1"), f.Workload("blue1b"), f.Workload("green1"), f.Workload("blue2"), f.Workload("grey2")}
	f.AwaitHostRoutes()
	for _, other := range []*lab.Workload{s.blue1b, s.green1, s.blue2, s.grey2} {
		s.blue1.Reach(other.Addresses()...)
	}
	return s
}

// start is build with an agent, for a test in which the kernel makes no difference.
func start(t *testing.T, flags ...string) scene {
	lab.OnMachineOnly(t)
	s := build(t, false)
	s.h1.StartAgent(flags...)
	s.h1.AwaitFast(s.blue1.At(s.blue1.IPv4), s.blue2.At(s.blue2.IPv4))
	return s
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.NewDecoder(strings.NewReader(text)).Decode(&value); err != nil {
		t.Fatalf("%v:\n%s", err, text)
	}
	return value
}

func vtepd(h *lab.Host, line string) string { return h.Vtepd(strings.Fields(line)...) }

func launch(h *lab.Host, line string) *lab.Process {
	return h.Start(append([]string{lab.Binary(), "--netns", h.Name}, strings.Fields(line)...)...)
}

// expectLines fails unless each pattern matches from the start of some line.
func expectLines(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(`(?m)^` + pattern).MatchString(text) {
			t.Errorf("no line matches %q:\n%s", pattern, text)
		}
	}
}

func expectRefusal(t *testing.T, h *lab.Host, line, wanted string) {
	t.Helper()
	if output, err := h.TryVtepd(strings.Fields(line)...); err == nil || strings.Count(output, "\n") != 1 || !strings.Contains(output, wanted) {
		t.Errorf("%s: want a failure with one line about %q, got:\n%s", line, wanted, output)
	}
}
