package datapath

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cilium/ebpf"
)

// pinned returns, by name, the places of the maps that are worth pinning.
func (m *CMaps) pinned() map[string]**ebpf.Map {
	return map[string]**ebpf.Map{
		CMapPorts: &m.Ports, CMapAllowed: &m.Allowed, CMapUplinks: &m.Uplinks, CMapXdpTargets: &m.XdpTargets, CMapVnis: &m.Vnis,
		CMapPeers: &m.Peers, CMapFdb: &m.Fdb, CMapVtepGroups: &m.VtepGroups, CMapVteps: &m.Vteps,
		CMapNeighbors: &m.Neighbors, CMapRoutes4: &m.Routes4, CMapRoutes6: &m.Routes6,
		CMapNexthopGroups: &m.NexthopGroups, CMapGuarded: &m.Guarded, CMapTranslated: &m.Translated,
		CMapLease: &m.Lease, CMapDecisions: &m.Decisions,
		CMapCountersTc: &m.CountersTc, CMapCountersXdp: &m.CountersXdp, CMapCountersVni: &m.CountersVni,
		CMapCountersFirst: &m.CountersFirst,
	}
}

// Tables lists the maps that are pinned.
func (m *CMaps) Tables() (tables []*ebpf.Map) {
	for _, place := range m.pinned() {
		tables = append(tables, *place)
	}
	return tables
}

// OpenPinned opens an agent's maps for reading. It fails with os.ErrNotExist if there are none.
func OpenPinned(dir string) (*CMaps, error) {
	spec, err := LoadC()
	if err != nil {
		return nil, err
	}
	maps := new(CMaps)
	for name, m := range maps.pinned() {
		*m, err = ebpf.LoadPinnedMap(filepath.Join(dir, name), &ebpf.LoadPinOptions{ReadOnly: true})
		if err == nil && ((*m).KeySize() != spec.Maps[name].KeySize || (*m).ValueSize() != spec.Maps[name].ValueSize) {
			err = errors.New("another version of vtepd has pinned it")
		}
		if err != nil {
			maps.Close()
			return nil, fmt.Errorf("open the %s map in %s: %w", name, dir, err)
		}
	}
	return maps, nil
}

// Pin makes the maps the only ones pinned in a directory. Each name is replaced atomically.
func (d *Datapath) Pin(dir string) error {
	maps := d.pinned()
	for name, m := range maps {
		if err := replacePin(*m, filepath.Join(dir, name)); err != nil {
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

func closeAll[Name comparable, Object io.Closer](objects map[Name]Object) (err error) {
	for _, object := range objects {
		err = errors.Join(err, object.Close())
	}
	return err
}
