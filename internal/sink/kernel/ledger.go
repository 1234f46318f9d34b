package kernel

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
)

type kind string

const (
	kindDevice     kind = "device"
	kindAttachment kind = "attachment"
	kindVLAN       kind = "vlan"
	kindAddress    kind = "address"
	kindRoute      kind = "route"
	kindRule       kind = "rule"
	kindMAC        kind = "mac"
	kindNeighbor   kind = "neighbor"
)

// kinds are in the order in which they are made. A rule comes before its device routes.
var kinds = []kind{kindRule, kindDevice, kindAttachment, kindVLAN, kindAddress, kindRoute, kindMAC, kindNeighbor}

// record names a thing in the kernel, well enough to remove it. Later releases must read it.
type record struct {
	Kind   kind          `json:"kind"`
	Name   string        `json:"name,omitzero"`
	Device model.IfIndex `json:"device,omitzero"`
	Bridge model.IfIndex `json:"bridge,omitzero"`
	VLAN   model.VLAN    `json:"vlan,omitzero"`
	VNI    model.VNI     `json:"vni,omitzero"`
	MAC    model.MAC     `json:"mac,omitzero"`
	// Addr is a neighbour's, or a static MAC's VTEP.
	Addr netip.Addr `json:"addr,omitzero"`
	// Prefix is a route's, a device's address, or a rule's source.
	Prefix   netip.Prefix  `json:"prefix,omitzero"`
	Table    model.TableID `json:"table,omitzero"`
	Metric   uint32        `json:"metric,omitzero"`
	Protocol uint8         `json:"protocol,omitzero"`
	Family   model.Family  `json:"family,omitzero"`
	// Gateways tell a route from others with its prefix and metric. One without any has a Device, or
	// else discards.
	Gateways gateways `json:"gateways,omitzero"`
}

// ledger lists what vtepd has written that the kernel has no place to mark. It is saved before
// each write, and so survives a crash.
type ledger struct {
	path string
	// namespace tells a namespace from an earlier one of its name.
	namespace uint64
	records   map[record]bool
	changed   bool
}

type ledgerFile struct {
	Namespace uint64   `json:"namespace"`
	Records   []record `json:"records"`
}

func loadLedger(path string, namespace uint64) (*ledger, error) {
	l := &ledger{path: path, namespace: namespace, records: map[record]bool{}}
	var file ledgerFile
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &file)
	}
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("read %s: %w; without that file, vtepd leaves its earlier entries alone", path, err)
	}
	for _, r := range file.Records {
		l.put(r, file.Namespace == namespace)
	}
	return l, nil
}

func (l *ledger) put(r record, present bool) {
	if l.records[r] == present || r.Kind == kindDevice {
		return
	}
	if l.changed, l.records[r] = true, true; !present {
		delete(l.records, r)
	}
}

func (l *ledger) save() error {
	if !l.changed {
		return nil
	}
	data, err := json.Marshal(ledgerFile{l.namespace, slices.Collect(maps.Keys(l.records))})
	if err == nil {
		err = os.WriteFile(l.path+".new", data, 0o600)
	}
	if err == nil {
		err = os.Rename(l.path+".new", l.path)
	}
	l.changed = err != nil
	return err
}
