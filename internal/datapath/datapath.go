// Package datapath loads the BPF programs and their maps. The types whose names begin with C are
// generated from headers/layouts.h.
package datapath

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/rlimit"
)

// ProgramPrefix begins the name of every program, which tells them from those of others.
const ProgramPrefix = "vtepd"

const (
	maxUplinks         = 1 << 10
	maxGuardedPrefixes = 1 << 20
	maxVNICounters     = 1 << 16
)

// Capacities are the most entries that the maps hold.
type Capacities struct {
	Ports, VNIs, MACs, Neighbors, Routes, NexthopGroups, VTEPs uint32
	// Flows is the number of cached decisions, over all CPUs. Their memory is taken at once.
	Flows uint32
}

// DefaultCapacities suit a large hypervisor. Only entries in use take memory, besides 16 bytes
// for each possible entry of a hash map.
func DefaultCapacities() Capacities {
	return Capacities{
		Ports: 1 << 16, VNIs: 1 << 14, MACs: 1 << 18, Neighbors: 1 << 18,
		Routes: 1 << 21, NexthopGroups: 1 << 16, VTEPs: 1 << 14, Flows: 1 << 17,
	}
}

// Capacities returns those of loaded maps, but for the cached decisions.
func (m *CMaps) Capacities() Capacities {
	return Capacities{
		Ports: m.Ports.MaxEntries(), VNIs: m.Vnis.MaxEntries(), MACs: m.Fdb.MaxEntries(), Neighbors: m.Neighbors.MaxEntries(),
		Routes: m.Routes4.MaxEntries(), NexthopGroups: m.NexthopGroups.MaxEntries(), VTEPs: m.Vteps.MaxEntries(),
	}
}

func (c Capacities) apply(maps *CMapSpecs) {
	maps.Ports.MaxEntries = c.Ports
	maps.Allowed.MaxEntries = c.Neighbors
	maps.Uplinks.MaxEntries = maxUplinks
	maps.XdpTargets.MaxEntries = c.Ports
	maps.Vnis.MaxEntries = c.VNIs
	maps.Peers.MaxEntries = c.MACs
	maps.Fdb.MaxEntries = c.MACs
	maps.VtepGroups.MaxEntries = c.VTEPs
	maps.Vteps.MaxEntries = c.VTEPs
	maps.Neighbors.MaxEntries = c.Neighbors
	maps.Routes4.MaxEntries = c.Routes
	maps.Routes6.MaxEntries = c.Routes
	maps.NexthopGroups.MaxEntries = c.NexthopGroups
	maps.Guarded.MaxEntries = maxGuardedPrefixes
	maps.Translated.MaxEntries = maxGuardedPrefixes
	maps.CountersVni.MaxEntries = maxVNICounters

	slots := decisionsPerCPU(c.Flows)
	maps.Decisions.MaxEntries = uint32(CWatcherWATCHER_TRACE) + 1 + slots
	maps.SlotBuckets.MaxEntries = max(slots/uint32(len(CSlotBucket{}.Hints)), 1)
	for _, ranges := range []*ebpf.MapSpec{maps.Decisions, maps.SlotBuckets, maps.Workspaces, maps.CountersFirst} {
		ranges.MaxEntries *= uint32(ebpf.MustPossibleCPU())
	}
}

// decisionsPerCPU shares the slots among the CPUs, as the NICs share the flows.
func decisionsPerCPU(total uint32) uint32 {
	// A hint has 24 bits for the slot, and the spare ones count too.
	const most, mostInAll = 1 << 15, 1 << 23
	share := min(max(min(total, mostInAll)/uint32(ebpf.MustPossibleCPU()), 1), most)
	return 1 << (bits.Len32(share) - 1)
}

// Options adjust Load.
type Options struct {
	Capacities Capacities
	// PinDir is searched for counters to continue, if it is not empty.
	PinDir string
}

// Datapath is the maps, and the programs that use them.
type Datapath struct {
	CMaps
	CVariables
	programs
}

// Load makes empty tables without a lease, and loads the TC programs. It attaches and pins nothing.
func Load(options Options) (*Datapath, error) {
	if err := rlimit.RemoveMemlock(); err != nil {
		return nil, fmt.Errorf("raise the limit on locked memory: %w", err)
	}
	if err := checkKernel(); err != nil {
		return nil, err
	}
	spec, err := LoadC()
	if err != nil {
		return nil, err
	}
	var specs CSpecs
	if err := spec.Assign(&specs); err != nil {
		return nil, err
	}
	options.Capacities.apply(&specs.CMapSpecs)
	// Assign returns copies of the variables, so they are set in the collection itself.
	err = errors.Join(
		spec.Variables[CVarKernelHasDecapFlags].Set(hasDecapFlags()),
		spec.Variables[CVarDecisionSlotMask].Set(decisionsPerCPU(options.Capacities.Flows)-1))
	if err != nil {
		return nil, err
	}

	counters := pinnedCounters(options.PinDir, specs.CountersTc, specs.CountersXdp, specs.CountersVni, specs.CountersFirst)
	defer func() { _ = closeAll(counters) }()

	var objects struct {
		CMaps
		CVariables
		Globals *ebpf.Map `ebpf:".bss"`
	}
	if err := spec.LoadAndAssign(&objects, &ebpf.CollectionOptions{MapReplacements: counters}); err != nil {
		return nil, fmt.Errorf("make the BPF maps: %w", err)
	}
	d := &Datapath{CMaps: objects.CMaps, CVariables: objects.CVariables}
	d.programs = programs{spec: spec, maps: d.shared(objects.Globals), loaded: map[ProgramName]*ebpf.Program{}, refused: map[ProgramName]error{}}
	if _, err := d.TCProgramIDs(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// shared returns, by name, all that the programs have in common.
func (m *CMaps) shared(globals *ebpf.Map) map[string]*ebpf.Map {
	maps := map[string]*ebpf.Map{
		".bss": globals, CMapWorkspaces: m.Workspaces, CMapSlotBuckets: m.SlotBuckets, CMapPaces: m.Paces,
		CMapWatches: m.Watches, CMapDrafts: m.Drafts, CMapReports: m.Reports,
	}
	for name, place := range m.pinned() {
		maps[name] = *place
	}
	return maps
}

// Close leaves what is attached or pinned.
func (d *Datapath) Close() error {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	return errors.Join(closeAll(d.loaded), closeAll(d.maps))
}

// SetXDPTarget says which XDP frames a device takes: none if the target is nil. Only one goroutine
// may call it.
func (d *Datapath) SetXDPTarget(device uint32, target *CXdpTarget) error {
	var old CXdpTarget
	err := d.XdpTargets.Lookup(device, &old)
	switch had := err == nil; {
	case !had && !errors.Is(err, ebpf.ErrKeyNotExist):
		return err
	case target == nil && !had, target != nil && had && old == *target:
		return nil
	case target == nil:
		err = d.XdpTargets.Delete(device)
	default:
		err = d.XdpTargets.Put(device, target)
	}
	var generation uint32
	return errors.Join(err, d.XdpGeneration.Get(&generation), d.XdpGeneration.Set(generation+1))
}
