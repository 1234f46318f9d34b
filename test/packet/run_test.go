// Package packet runs each program in the kernel on single frames, and compares whole frames.
package packet

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/internal/sink/maps"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.RequireRoot, lab.Machine, lab.Oldest, lab.Newest) }

// Small enough to fill.
const routeCapacity = 8

var load = sync.OnceValues(func() (*datapath.Datapath, error) {
	// Small maps are emptied sooner. Each CPU has one slot for flows, so that any two meet in it.
	const few = 64
	return datapath.Load(datapath.Options{Capacities: datapath.Capacities{
		Ports: few, VNIs: few, MACs: few, Neighbors: few, Routes: routeCapacity, NexthopGroups: few, VTEPs: few, Flows: 1,
	}})
})

// setting is one combination of a hook and the two families.
type setting struct {
	hook              hooks.Hook
	underlay, overlay model.Family
}

func (s setting) String() string { return fmt.Sprintf("%s/%s-in-%s", s.hook, s.overlay, s.underlay) }

// includes treats the zero fields of a pattern as wildcards.
func (s setting) includes(other setting) bool {
	return (s.hook == "" || s.hook == other.hook) && (s.underlay == 0 || s.underlay == other.underlay) &&
		(s.overlay == 0 || s.overlay == other.overlay)
}

// inEach runs a test in every setting that a pattern includes.
func inEach(t *testing.T, pattern setting, role plan.Role, test func(*testing.T, *host, hooks.Hook)) {
	for _, hook := range []hooks.Hook{hooks.TC, hooks.XDP} {
		for _, underlay := range model.Families() {
			for _, overlay := range model.Families() {
				if s := (setting{hook, underlay, overlay}); pattern.includes(s) {
					t.Run(s.String(), func(t *testing.T) { test(t, newHost(role, underlay, overlay), hook) })
				}
			}
		}
	}
}

// program is one of the four, with the maps filled for a host.
type program struct {
	*ebpf.Program
	t        *testing.T
	hook     hooks.Hook
	gsoSize  uint32
	datapath *datapath.Datapath
	sink     *maps.Sink
}

func (h *host) install(t *testing.T, hook hooks.Hook) program {
	d, err := load()
	checkVerified(t, err)
	for _, m := range d.Tables() {
		if m.Type() == ebpf.Hash || m.Type() == ebpf.LPMTrie {
			lab.Check(t, empty(m))
		}
	}
	// A new sink counts generations from the start.
	for slot := range d.Decisions.MaxEntries() {
		lab.Check(t, d.Decisions.Put(slot, &datapath.CDecision{}))
	}
	for cpu := range d.Workspaces.MaxEntries() {
		lab.Check(t, d.Workspaces.Put(cpu, &datapath.CWorkspace{}))
	}

	sink := maps.New(&d.CMaps)
	lab.Check(t, errors.Join(sink.Apply(&h.Plan), sink.Revoke()))
	if h.leased {
		lab.Check(t, sink.Renew(datapath.Now().Add(time.Hour)))
	}
	for _, device := range []model.IfIndex{ingress, bluePort, greenPort, spareDevice} {
		if !h.noXDPTargets {
			lab.Check(t, d.SetXDPTarget(uint32(device), &datapath.CXdpTarget{}))
		}
	}

	names := map[hooks.Hook]datapath.ProgramName{hooks.TC: datapath.PortTC, hooks.XDP: datapath.PortXDP}
	if h.uplink == ingress {
		names = map[hooks.Hook]datapath.ProgramName{hooks.TC: datapath.UplinkTC, hooks.XDP: datapath.UplinkXDP}
	}
	return program{mustLoad(t, d, names[hook]), t, hook, h.gsoSize, d, sink}
}

func mustLoad(t *testing.T, d *datapath.Datapath, name datapath.ProgramName) *ebpf.Program {
	t.Helper()
	loaded, err := d.Program(name)
	checkVerified(t, err)
	return loaded
}

func checkVerified(t *testing.T, err error) {
	t.Helper()
	if verifier, ok := errors.AsType[*ebpf.VerifierError](err); ok {
		t.Fatalf("%-40v", verifier)
	}
	lab.Check(t, err)
}

func empty(m *ebpf.Map) error {
	for {
		key, err := m.NextKeyBytes(nil)
		if key == nil || err != nil {
			return err
		}
		if err := m.Delete(key); err != nil {
			return err
		}
	}
}

// skbContext is the start of struct __sk_buff.
type skbContext struct {
	_       [176]byte
	gsoSize uint32
}

func (p program) run(in []byte) (verdict uint32, out []byte) {
	p.t.Helper()
	latestCounters = nil
	options := ebpf.RunOptions{Data: in, DataOut: make([]byte, len(in)+256)}
	if p.hook == hooks.TC {
		options.Context = skbContext{gsoSize: p.gsoSize}
	}
	// Always the same CPU, and so the same cache.
	lab.Check(p.t, lab.OnCPU(0, func() (err error) {
		verdict, err = p.Run(&options)
		return err
	}))
	return verdict, options.DataOut
}

// expect runs the program, checks its verdict and the reason that it counted, and returns the
// frame as it left it.
func (p program) expect(reason model.Reason, in []byte) []byte {
	p.t.Helper()
	const tcUnspec, tcRedirect, xdpPass, xdpTX, xdpRedirect = ^uint32(0), 7, 2, 3, 4
	passed, redirected := uint32(xdpPass), uint32(xdpRedirect)
	if p.hook == hooks.TC {
		passed, redirected = tcUnspec, tcRedirect
	} else if reason == model.ReasonARPAnswered || reason == model.ReasonNDAnswered {
		redirected = xdpTX
	}

	before := p.counters()
	verdict, out := p.run(in)
	counted := p.counters().Since(before).Counters
	if len(counted) != 1 || counted[0].Hook != string(p.hook) || string(counted[0].Reason) != reason.String() ||
		counted[0].Packets != 1 || counted[0].Bytes != uint64(len(in)) {
		p.t.Fatalf("counted %+v, want %s for %d bytes", counted, reason, len(in))
	}
	if wanted := map[bool]uint32{false: passed, true: redirected}[reason.Forwarded()]; verdict != wanted {
		p.t.Fatalf("verdict %d, want %d", verdict, wanted)
	}
	return out
}

// latestCounters holds until a program runs. Reading them takes longer than a run does.
var latestCounters *lab.Counters

func (p program) counters() lab.Counters {
	if latestCounters == nil {
		stats, err := inspect.Stats(&p.datapath.CMaps)
		lab.Check(p.t, err)
		latestCounters = (*lab.Counters)(&stats)
	}
	return *latestCounters
}

func sameFrame(t *testing.T, got, want []byte) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("frame (-want +got):\n%s\ngot %v", cmp.Diff(hex.Dump(want), hex.Dump(got)), decode(got))
	}
}

func decode(data []byte) gopacket.Packet {
	return gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Default)
}

// outerChoices returns the fields that a program is free to choose when it encapsulates.
func outerChoices(t *testing.T, data []byte) (id, sourcePort uint16) {
	t.Helper()
	packet := decode(data)
	if ip, ok := packet.NetworkLayer().(*layers.IPv4); ok {
		id = ip.Id
	}
	udp, ok := packet.TransportLayer().(*layers.UDP)
	if !ok || uint16(udp.SrcPort) < sourcePorts.Min || uint16(udp.SrcPort) >= sourcePorts.Max {
		t.Fatalf("want UDP from a port in %v, got %v", sourcePorts, packet)
	}
	return id, uint16(udp.SrcPort)
}
