package core

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func TestSignalsLoseNothing(t *testing.T) {
	inEachHook(t, twoHosts(), func(t *testing.T, fabric *lab.Fabric, hook string, flags []string) {
		h1, blue1 := fabric.Host("h1"), fabric.Workload("blue1")
		agent := h1.StartAgent(flags...)
		fabric.AwaitHostRoutes()
		var streams lab.Streams
		for _, name := range []string{"blue2", "grey2"} {
			far := fabric.Workload(name)
			blue1.Reach(far.Addresses()...)
			streams = append(streams, blue1.StartStream(far.At(far.IPv4)), far.StartStream(blue1.At(blue1.IPv6)))
		}
		links := attachments(t, h1)
		expectFast := func() {
			streams.Await(50)
			lab.Measure(func() { streams.Await(300) }, h1)[0].ExpectFast(hook)
		}
		expectFallback := func() {
			meter := h1.Meter()
			streams.Await(300)
			meter.ExpectFallback(model.ReasonNoLease)
		}
		expectFast()

		t.Log("SIGTERM ends the lease at once")
		if code := agent.Stop(syscall.SIGTERM); code != 0 {
			t.Errorf("exit code %d", code)
		}
		streams.Await(1)
		expectFallback()
		agent = h1.StartAgent(flags...)
		expectFast()

		t.Log("SIGSTOP")
		agent.Signal(syscall.SIGSTOP)
		h1.AwaitLapse()
		expectFallback()
		agent.Signal(syscall.SIGCONT)
		agent.AwaitReady()
		agent.AwaitOutput("the lease ran out")
		expectFast()

		t.Log("SIGKILL")
		agent.Stop(syscall.SIGKILL)
		h1.AwaitLapse()
		expectFallback()
		agent = h1.StartAgent(flags...)
		expectFast()

		t.Log("a restart within the lease")
		agent.Stop(syscall.SIGKILL)
		h1.StartAgent(flags...)
		expectFast()

		streams.ExpectNoLoss()
		if diff := cmp.Diff(links, attachments(t, h1)); diff != "" {
			t.Errorf("the restarts did not adopt the attachments:\n%s", diff)
		}
	})
}

// attachments returns the inode of each pin, which a new attachment would change.
func attachments(t *testing.T, h *lab.Host) map[string]uint64 {
	entries, err := os.ReadDir(filepath.Join(h.PinDir(), "links"))
	lab.Check(t, err)
	inodes := map[string]uint64{}
	for _, entry := range entries {
		var stat syscall.Stat_t
		lab.Check(t, syscall.Stat(filepath.Join(h.PinDir(), "links", entry.Name()), &stat))
		inodes[entry.Name()] = stat.Ino
	}
	if len(inodes) == 0 {
		t.Fatal("nothing is attached")
	}
	return inodes
}

func TestCleanupLeavesTheHostAsItWas(t *testing.T) {
	inEachHook(t, twoHosts(), func(t *testing.T, fabric *lab.Fabric, hook string, flags []string) {
		h1, blue1, blue2 := fabric.Host("h1"), fabric.Workload("blue1"), fabric.Workload("blue2")
		before := h1.Describe()
		agent := h1.StartAgent(flags...)
		if h1.Describe() == before {
			t.Fatal("the description does not show the programs")
		}
		fabric.ExpectFast(blue1, blue2, hook, bridged...)
		agent.Stop(syscall.SIGKILL)

		h1.Vtepd("cleanup")
		if diff := cmp.Diff(before, h1.Describe()); diff != "" {
			t.Errorf("the host has changed:\n%s", diff)
		}
		if _, err := os.Stat(h1.PinDir()); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the pins remain: %v", err)
		}
		if files, _ := filepath.Glob(filepath.Join(api.RunDir, h1.Name+".*")); len(files) > 0 {
			t.Errorf("%v remain", files)
		}
		blue1.Reach(blue2.Addresses()...)
		// A second time does no harm.
		h1.Vtepd("cleanup")
	})
}
