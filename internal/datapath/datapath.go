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
	maps.Decisions.MaxEntries = (decisionsPerCPU(c.Flows) + uint32(CWatcherWATCHER_TRACE)) * uint32(ebpf.MustPossibleCPU())
	maps.CountersVni.MaxEntries = maxVNICounters
}

// decisionsPerCPU shares the slots among the CPUs, as the NICs share the flows.
func decisionsPerCPU(total uint32) uint32 {
	const most = 1 << 15
	share := min(max(total/uint32(ebpf.MustPossibleCPU()), 1), most)
	return 1 << (bits.Len32(share) - 1)
}

// Options adjust Load.
type Options struct {
	Capacities Capacities
	// PinDir is searched for counters to continue, if it is not empty.
	PinDir string
}

// Datapath is the loaded programs and their maps.
type Datapath struct {
	CObjects
}

// Load loads the programs with empty tables and no lease. It attaches and pins nothing.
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

	counters := pinnedCounters(options.PinDir, specs.CountersTc, specs.CountersXdp, specs.CountersVni)
	defer closeAll(counters)

	var d Datapath
	if err := spec.LoadAndAssign(&d.CObjects, &ebpf.CollectionOptions{MapReplacements: counters}); err != nil {
		if verifier, ok := errors.AsType[*ebpf.VerifierError](err); ok {
			return nil, fmt.Errorf("this kernel's verifier refuses the programs: %w", verifier)
		}
		return nil, fmt.Errorf("load the BPF programs: %w", err)
	}
	return &d, nil
}
