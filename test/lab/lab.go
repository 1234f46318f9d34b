// Package lab builds EVPN fabrics out of network namespaces and real FRR, for the tests, the
// benchmarks and the demo. No namespace has a route out of the lab.
//
//	fabric := lab.Build(t, lab.Topology{Hosts: []lab.HostSpec{
//		{Name: "h1", Workloads: []lab.WorkloadSpec{{Name: "a", Network: blue}}},
//		{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "b", Network: blue}}},
//	}})
//	fabric.Host("h1").StartAgent()
//	fabric.Workload("a").Reach(fabric.Workload("b").IPv4)
package lab

import (
	"context"
	"os"
	"strconv"
	"time"
)

// T is what the lab needs of a *testing.T. Run provides it to programs.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
	Logf(format string, args ...any)
	Failed() bool
	Cleanup(func())
	Context() context.Context
}

var (
	// Patience bounds every wait.
	Patience = Stretch(30 * time.Second)
	// In a guest, a poll that starts a process takes its time from what it waits for.
	pollInterval = map[bool]time.Duration{false: 20 * time.Millisecond, true: 200 * time.Millisecond}[InGuest()]
)

// Stretch lengthens a time in a guest, which may be emulated.
func Stretch(native time.Duration) time.Duration {
	if InGuest() {
		return 4 * native
	}
	return native
}

// Eventually waits until a condition returns nil.
func Eventually(t T, what string, condition func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for {
		err := condition()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s: %v", what, err)
		}
		select {
		case <-t.Context().Done():
			t.Fatalf("interrupted while waiting for %s", what)
		case <-time.After(pollInterval):
		}
	}
}

// Briefly waits for a condition that holds within a moment, or never.
func Briefly(condition func() error) error {
	deadline := time.Now().Add(Stretch(500 * time.Millisecond))
	err := condition()
	for ; err != nil && time.Now().Before(deadline); err = condition() {
		time.Sleep(pollInterval)
	}
	return err
}

// Check fails on an error.
func Check(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Scale multiplies the size of a random test by $VTEPD_TEST_SCALE, to search further.
func Scale(size int) int {
	factor, _ := strconv.Atoi(os.Getenv("VTEPD_TEST_SCALE"))
	return size * max(factor, 1)
}
