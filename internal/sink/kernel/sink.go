// Package kernel makes the devices and the static entries of declared networks, and removes them
// when they are no longer wanted. It removes nothing that it did not make.
package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/chores"
)

type step struct {
	record
	removes bool
}

// task is zero for a removal.
type task struct {
	put func(writer) error
	// takesOver says that it moves an address here. Done twice, it could undo a later move away.
	takesOver bool
	// replaces, unless zero, is in its place, and must be vtepd's own.
	replaces record
}

// Sink finds the differences in the agent's loop, and mends them in Run.
type Sink struct {
	view    *view
	keepers []interface{ update(*Sink) }
	wanted  incremental.Counts[record]
	// unwanted are the records to look at when the round ends.
	unwanted map[record]bool
	queue    *chores.Queue[step, task]

	// Owned by Run.
	writer writer
	ledger *ledger
	pace   pace
}

func open(ledgerPath string) (writer, *ledger, error) {
	w, err := openWriter()
	if err != nil {
		return w, nil, err
	}
	namespace, errCookie := w.NamespaceCookie()
	l, err := loadLedger(ledgerPath, namespace)
	if err := errors.Join(errCookie, err); err != nil {
		w.Close()
		return w, nil, err
	}
	return w, l, nil
}

// Open returns a sink for the current network namespace, which does nothing until Run.
func Open(ledgerPath string, wanted *model.Provision, p *plan.Plan, observed *model.Observed) (*Sink, error) {
	w, l, err := open(ledgerPath)
	if err != nil {
		return nil, err
	}
	v := newView(observed)
	s := &Sink{
		view: v, writer: w, ledger: l, wanted: incremental.Counts[record]{}, unwanted: maps.Clone(l.records), queue: chores.NewQueue[step, task](),
	}
	neighborRecord := func(key model.NeighborKey) record {
		return record{Kind: kindNeighbor, Device: key.Device, Addr: key.Addr}
	}
	s.keepers = append(s.keepers,
		keep(&wanted.Devices, func(name string, _ model.Device) record { return record{Kind: kindDevice, Name: name} },
			v.device, func(w writer, r record, l lack[model.Device]) error { return w.putDevice(r.Name, l.wanted, l.unfit) }),
		keep(&wanted.Attachments, func(device, bridge model.IfIndex) record {
			return record{Kind: kindAttachment, Device: device, Bridge: bridge}
		},
			v.attachment, func(w writer, r record, _ lack[model.IfIndex]) error { return w.attach(r.Device, r.Bridge) }),
		keep(&wanted.VLANs, vlanRecord,
			v.vlan, func(w writer, r record, l lack[model.VLANMember]) error { return w.putVLAN(r, l.wanted.Untagged) }),
		keep(&wanted.MACs, macRecord,
			v.mac, func(w writer, r record, l lack[model.StaticMAC]) error { return w.putMAC(r, l.rival) }),
		keep(&wanted.Neighbors, func(key model.NeighborKey, _ model.StaticNeighbor) record { return neighborRecord(key) },
			v.neighbor, func(w writer, r record, l lack[model.StaticNeighbor]) error { return w.putNeighbor(r, l.wanted.MAC) }),
		keep(&p.NextHops, func(key model.NeighborKey, _ struct{}) record { return neighborRecord(key) },
			v.nextHop, func(w writer, r record, _ lack[struct{}]) error { return w.manageNeighbor(r) }),
		keep(&wanted.Addresses, addressRecord, v.address, func(w writer, r record, _ lack[struct{}]) error { return w.putAddress(r) }),
		keep(&wanted.Routes, routeRecord, v.route, writer.putRoute),
		keep(&wanted.Rules, ruleRecord, v.rule, func(w writer, r record, _ lack[struct{}]) error { return w.putRule(r) }))
	return s, nil
}

func vlanRecord(key model.PortKey, member model.VLANMember) record {
	return record{Kind: kindVLAN, Device: key.Device, Bridge: member.Bridge, VLAN: key.VLAN, VNI: member.VNI}
}

func macRecord(key model.MACKey, entry model.StaticMAC) record {
	r := record{Kind: kindMAC, Device: entry.Device, VLAN: key.Domain.VLAN, MAC: key.MAC, Addr: entry.VTEP, VNI: entry.TunnelVNI}
	if entry.Device == key.Domain.Bridge {
		r.Bridge = entry.Device
	}
	return r
}

func (s *Sink) want(r record, delta int) {
	s.wanted.Add(r, delta)
	s.unwanted[r] = true
}

// Apply queues the work that one round of changes calls for. Removals wait for `mayRemove`.
func (s *Sink) Apply(mayRemove bool) { s.queue.Together(func() { s.apply(mayRemove) }) }

func (s *Sink) apply(mayRemove bool) {
	s.view.wake()
	for _, k := range s.keepers {
		k.update(s)
	}
	for _, change := range s.view.observed.Links.Changes() {
		if change.New.Own {
			s.unwanted[record{Kind: kindDevice, Name: change.New.Name}] = true
		}
	}
	for r := range s.unwanted {
		if isWanted := s.wanted[r] > 0; isWanted || mayRemove {
			s.queue.Put(step{r, true}, task{}, !isWanted)
			delete(s.unwanted, r)
		}
	}
}

// State returns the amount of queued work, and an error that holds some up.
func (s *Sink) State() (pending int, err error) { return s.queue.State() }

// Close releases the socket. Call it after Run.
func (s *Sink) Close() { s.writer.Close() }

func (s step) String() string {
	verb, device := "make", fmt.Sprint("device ", s.Device)
	if s.removes {
		verb = "remove"
	}
	if found, err := net.InterfaceByIndex(int(s.Device)); err == nil {
		device = found.Name
	}
	return verb + " " + map[kind]string{
		kindDevice:     "the device " + s.Name,
		kindAttachment: "the bridge port " + device,
		kindVLAN:       fmt.Sprintf("VLAN %d on %s", s.VLAN, device),
		kindAddress:    fmt.Sprintf("the address %s on %s", s.Prefix, device),
		kindRoute:      fmt.Sprintf("the route to %s in table %d", s.Prefix, s.Table),
		kindRule:       fmt.Sprintf("a rule for table %d", s.Table),
		kindMAC:        fmt.Sprintf("the FDB entry %s on %s", s.MAC, device),
		kindNeighbor:   fmt.Sprintf("the neighbour %s on %s", s.Addr, device),
	}[s.Kind]
}

// Clean removes all that a stopped agent made in the current network namespace.
func Clean(ledgerPath string) error {
	w, l, err := open(ledgerPath)
	if err != nil {
		return err
	}
	defer w.Close()
	err = errors.Join(w.deleteGroup(model.OwnGroup), w.deleteGroup(model.DoomedGroup))
	for r := range l.records {
		if failure := w.remove(r); failure != nil {
			err = cmp.Or(err, fmt.Errorf("%s: %w", step{r, true}, failure))
		}
	}
	if err != nil {
		return err
	}
	return os.RemoveAll(ledgerPath)
}
