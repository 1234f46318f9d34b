package faults

import (
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/test/lab"
)

// buildOtherLayout compiles the sources in $1 with a field in front of most keys and values.
const buildOtherLayout = `cp -r "$1"/bpf "$1"/cmd "$1"/docs "$1"/headers "$1"/internal "$1"/pkg "$1"/go.* .
sed -i -E 's/^struct (lease|port|tunnel|fdb_entry|neighbor|route|vtep|counter) \{$/& __u64 added;/' headers/layouts.h
sed -i -E 's/^struct (port_key|fdb_key) \{$/& __u32 added;/' headers/layouts.h
BPF2GO_CFLAGS=-I/usr/include/$(uname -m)-linux-gnu go generate ./internal/datapath
go build -o vtepd ./cmd/vtepd`

func TestUpgradeToAnotherLayout(t *testing.T) {
	sources, err := filepath.Abs("../../..")
	build := exec.Command("sh", "-ec", buildOtherLayout, "sh", sources)
	build.Dir = t.TempDir()
	if output, errBuild := build.CombinedOutput(); err != nil || errBuild != nil {
		t.Fatalf("%v, %v:\n%s", err, errBuild, output)
	}

	fabric, agent := start(t, lab.Default().TwoHosts())
	h1, green1, grey2, blue1, blue2 := fabric.Host("h1"), fabric.Workload("green1"), fabric.Workload("grey2"), fabric.Workload("blue1"), fabric.Workload("blue2")
	blue1.Reach(blue2.IPv6)
	streams := lab.Streams{green1.StartStream(grey2.At(grey2.IPv4)), blue2.StartStream(blue1.At(blue1.IPv6))}
	keySize := func() uint32 {
		fdb, err := ebpf.LoadPinnedMap(filepath.Join(h1.PinDir(), datapath.CMapFdb), nil)
		lab.Check(t, err)
		defer fdb.Close()
		return fdb.KeySize()
	}

	for _, binary := range []string{filepath.Join(build.Dir, "vtepd"), lab.Binary()} {
		before := keySize()
		agent.Stop(syscall.SIGKILL)
		agent = h1.LaunchBinary(binary)
		agent.AwaitReady()
		kernel := h1.Received("vxlan100")
		tunnelled := kernel()
		streams.Await(500)
		if keySize() == before || kernel()-tunnelled > 20 {
			t.Errorf("%s: the key has %d bytes after %d, and the kernel carried %d packets", binary, keySize(), before, kernel()-tunnelled)
		}
	}
	streams.ExpectNoLoss()
	agent.AwaitAgreement()
}
