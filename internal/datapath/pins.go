package datapath

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/cilium/ebpf"
)

// Maps returns, by name, the maps that are worth pinning.
func (d *Datapath) Maps() map[string]*ebpf.Map {
	return map[string]*ebpf.Map{
		CMapPorts: d.Ports, CMapUplinks: d.Uplinks, CMapXdpTargets: d.XdpTargets, CMapVnis: d.Vnis,
		CMapPeers: d.Peers, CMapFdb: d.Fdb, CMapVtepGroups: d.VtepGroups, CMapVteps: d.Vteps,
		CMapNeighbors: d.Neighbors, CMapRoutes4: d.Routes4, CMapRoutes6: d.Routes6,
		CMapNexthopGroups: d.NexthopGroups, CMapGuarded: d.Guarded, CMapTranslated: d.Translated,
		CMapLease: d.Lease, CMapDecisions: d.Decisions,
		CMapCountersTc: d.CountersTc, CMapCountersXdp: d.CountersXdp,
	}
}

// Pin makes the maps the only ones pinned in a directory. Each name is replaced atomically.
func (d *Datapath) Pin(dir string) error {
	maps := d.Maps()
	for name, m := range maps {
		if err := replacePin(m, filepath.Join(dir, name)); err != nil {
			return fmt.Errorf("pin the %s map: %w", name, err)
		}
	}

	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if !entry.IsDir() && maps[entry.Name()] == nil {
			err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

func replacePin(m *ebpf.Map, path string) error {
	// Continued counters are there already.
	if m.IsPinned() {
		return nil
	}
	temporary := path + "_new"
	if err := os.Remove(temporary); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := m.Pin(temporary); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}

func pinnedCounters(dir string, specs ...*ebpf.MapSpec) map[string]*ebpf.Map {
	found := map[string]*ebpf.Map{}
	if dir == "" {
		return found
	}
	for _, spec := range specs {
		m, err := ebpf.LoadPinnedMap(filepath.Join(dir, spec.Name), nil)
		if err != nil {
			continue
		}
		if spec.Compatible(m) != nil {
			m.Close()
			continue
		}
		found[spec.Name] = m
	}
	return found
}

func closeAll(maps map[string]*ebpf.Map) {
	for _, m := range maps {
		m.Close()
	}
}
