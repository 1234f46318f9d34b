package main

import (
	"errors"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/test/lab"
)

const (
	megabyte = 1e6
	idleTime = 5 * time.Second
)

func (b *bench) cost(name, unit string, value float64) {
	b.Costs = append(b.Costs, cost{name, unit, value})
}

func attachedPrograms(t lab.T, h *lab.Host) (programs []*ebpf.Program) {
	ids, err := hooks.PinnedPrograms(h.PinDir() + "/links")
	for _, id := range ids {
		program, failure := ebpf.NewProgramFromID(id)
		programs, err = append(programs, program), errors.Join(err, failure)
		t.Cleanup(func() { program.Close() })
	}
	lab.Check(t, err)
	return programs
}

// timePrograms has the kernel time each program in a flood. Its two readings of the clock count too.
func (b *bench) timePrograms(f *lab.Fabric) {
	if !b.wants("the programs' time") {
		return
	}
	flood, programs := between(f, "sender", "routed"), slices.Concat(attachedPrograms(b.t, f.Host("h1")), attachedPrograms(b.t, f.Host("h2")))
	timing, err := ebpf.EnableStats(unix.BPF_STATS_RUN_TIME)
	lab.Check(b.t, err)
	sent := flood.Run(time.Second)
	lab.Check(b.t, timing.Close())
	for _, p := range programs {
		info, errInfo := p.Info()
		stats, err := p.Stats()
		lab.Check(b.t, errors.Join(errInfo, err))
		// The others have seen only stray packets.
		if verified, _ := info.VerifiedInstructions(); float64(stats.RunCount) > sent/2 {
			b.Programs = append(b.Programs, program{info.Name, float64(stats.Runtime) / float64(stats.RunCount), verified})
		}
	}
}

// weigh notes what an agent costs while nothing happens.
func (b *bench) weigh(circumstances string, h *lab.Host) {
	if !b.wants("idle costs, " + circumstances) {
		return
	}
	before := h.Agent.CPUTime()
	time.Sleep(idleTime)
	b.cost("idle CPU, "+circumstances, "% of a core", 100*float64(h.Agent.CPUTime()-before)/float64(idleTime))
	now, peak := h.Agent.Memory()
	b.cost("agent memory, "+circumstances, "MB", now/megabyte)
	b.cost("agent memory at its peak, "+circumstances, "MB", peak/megabyte)
	b.cost("kernel memory of the maps, "+circumstances, "MB", mapMemory(b.t, h)/megabyte)
}

func mapMemory(t lab.T, h *lab.Host) (bytes float64) {
	counted := map[ebpf.MapID]bool{}
	for _, p := range attachedPrograms(t, h) {
		info, err := p.Info()
		lab.Check(t, err)
		ids, _ := info.MapIDs()
		for _, id := range ids {
			m, err := ebpf.NewMapFromID(id)
			lab.Check(t, err)
			info, err := m.Info()
			lab.Check(t, errors.Join(err, m.Close()))
			if size, _ := info.Memlock(); !counted[id] {
				bytes, counted[id] = bytes+float64(size), true
			}
		}
	}
	return bytes
}
