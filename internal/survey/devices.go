package survey

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

const (
	// For the sysctls, which are never announced.
	inspectionsPerPass = 16
	eventBuffer        = 1 << 20
)

// deviceState is an inspection in the parts that are read at different times.
type deviceState struct {
	link     linkFacts
	tc, tcx  tcFacts
	anything model.Decline
}

func (s deviceState) inspection() model.Inspection {
	return model.Inspection{
		Filter: cmp.Or(s.anything, s.tc.filter, s.tcx.filter), Shaper: cmp.Or(s.anything, s.tc.shaper, s.tcx.shaper),
		RunsXDP: s.link.runsXDP, IPv6MTU: s.link.ipv6MTU, Peer: s.link.peer,
	}
}

// devices inspects each device when an event suggests it, and in turn.
type devices struct {
	route, events *nlwire.Socket
	ownPrograms   []ebpf.ProgramID
	states        rota[model.IfIndex, deviceState]
	qdiscs        map[model.IfIndex]qdiscFacts
	tcx           tcxTurns
	// unreadable devices are tried again in each pass.
	unreadable []model.IfIndex
}

func openDevices(route *nlwire.Socket, ownPrograms []ebpf.ProgramID) (*devices, error) {
	events, err := nlwire.Open(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	groups := []int{unix.RTNLGRP_LINK, unix.RTNLGRP_TC, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF}
	if err := events.Subscribe(eventBuffer, groups); err != nil {
		events.Close()
		return nil, err
	}
	// Without CAP_NET_BROADCAST a change to a veth's other end waits for the device's turn.
	_ = events.HearPeers()
	return &devices{route: route, events: events, ownPrograms: ownPrograms}, nil
}

// suspicion is what the waiting events may have changed. It need not be exact: those of other
// namespaces only cause needless inspections.
type suspicion struct {
	devices            map[model.IfIndex]bool
	all, peers, qdiscs bool
}

func (s *suspicion) note(m nlwire.Message) error {
	switch device := m.Body.From(4).IfIndex(); m.Kind {
	case unix.RTM_NEWLINK:
		s.devices[device] = true
		s.devices[m.Body.From(unix.SizeofIfInfomsg).Attribute(unix.IFLA_LINK).IfIndex()] = true
	case unix.RTM_NEWQDISC, unix.RTM_DELQDISC:
		s.devices[device], s.qdiscs = true, true
	case unix.RTM_NEWTFILTER, unix.RTM_DELTFILTER, unix.RTM_NEWCHAIN, unix.RTM_DELCHAIN:
		s.devices[device], s.all = true, s.all || device == sharedBlock
	case unix.RTM_NEWNETCONF:
		// A new device announces all its settings at once, and a change only the one.
		attributes := m.Body.From(sizeofNetconfHeader)
		s.peers = s.peers || attributes.Attribute(netconfForwarding) != nil && attributes.Attribute(netconfProxyNeighbor) == nil
	}
	return nil
}

func (d *devices) suspect() (suspicion, error) {
	s := suspicion{devices: map[model.IfIndex]bool{}, qdiscs: d.qdiscs == nil}
	for {
		datagram, err := d.events.Receive()
		switch {
		case errors.Is(err, nlwire.ErrWouldBlock):
			return s, nil
		case errors.Is(err, unix.ENOBUFS) || err == nil && nlwire.EachMessage(datagram, s.note) != nil:
			s.all, s.qdiscs = true, true
		case err != nil:
			return s, fmt.Errorf("read netlink events: %w", err)
		}
	}
}

// inspect returns the inspections that have changed, and those of the wanted devices in the queue.
func (d *devices) inspect(queue map[model.IfIndex]bool, now time.Time) (map[model.IfIndex]model.Inspection, error) {
	s, err := d.suspect()
	if err != nil {
		return nil, err
	}
	for index, wanted := range queue {
		// A new device may come from another namespace, with its qdiscs and without an event.
		s.qdiscs = s.qdiscs || wanted && !d.states.has(index)
		d.tcx.set(index, wanted)
		if d.states.forget(index); wanted {
			d.states.record(index, deviceState{})
			s.devices[index] = true
		}
	}
	var errQdiscs error
	if s.qdiscs {
		d.qdiscs, errQdiscs = readQdiscs(d.route)
	}

	changed, manners := map[model.IfIndex]model.Inspection{}, newManners()
	record := func(index model.IfIndex, state deviceState) {
		if d.states.record(index, state) || queue[index] {
			changed[index] = state.inspection()
		}
	}
	for index, known := range d.due(s, errQdiscs != nil) {
		manners.pause()
		state := d.inspectOne(index, known, errQdiscs)
		if record(index, state); state.anything != (model.Decline{}) {
			d.unreadable = append(d.unreadable, index)
		}
	}
	for index := range d.tcx.due(now) {
		manners.pause()
		if state, tcx := d.states.known[index], readTCX(index, d.ownPrograms); tcx != state.tcx {
			state.tcx = tcx
			record(index, state)
		}
	}
	return changed, nil
}

// due returns the devices to inspect in full, and what is still known of their offloads.
func (d *devices) due(s suspicion, all bool) map[model.IfIndex]offloads {
	due := map[model.IfIndex]offloads{}
	add := func(index model.IfIndex) {
		switch state, known := d.states.known[index]; {
		case known && (s.all || s.devices[index]):
			due[index] = offloadsUnknown
		case known:
			due[index] = state.link.offloads
		}
	}
	for _, index := range append(d.states.next(inspectionsPerPass), d.unreadable...) {
		add(index)
	}
	for index := range s.devices {
		add(index)
	}
	if all = all || s.all; all || s.peers {
		for index, state := range d.states.known {
			if all || state.link.hasPeer {
				add(index)
			}
		}
	}
	d.unreadable = nil
	return due
}

func (d *devices) inspectOne(index model.IfIndex, known offloads, errQdiscs error) deviceState {
	link, errLink := readLink(d.route, index, known)
	if d.qdiscs[index].queues {
		link.peer = model.Peer{}
	}
	tc, errFilters := readFilters(d.route, index, d.qdiscs[index])
	state := deviceState{link: link, tc: tc, tcx: readTCX(index, d.ownPrograms)}
	if err := errors.Join(errQdiscs, errLink, errFilters); err != nil {
		state.anything = model.Decline{Reason: model.ReasonResyncing, Detail: err.Error()}
	}
	return state
}
