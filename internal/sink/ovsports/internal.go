package ovsports

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/ovsdb"
	"github.com/vtepd/vtepd/internal/vswitch"
	"github.com/vtepd/vtepd/pkg/config"
)

const internalPoll = time.Second

// internalMark differs from the mark of the ports that go with vtepd's own flows.
var internalMark = ovsdb.Map(map[string]string{vswitch.Mark + "-internal": "true"})

// Internal keeps the internal ports that join another program's br-int to Linux bridges. It polls, as
// most hosts never have OVS.
type Internal struct {
	runDir string

	mutex sync.Mutex
	// wanted gives each interface's iface-id.
	wanted map[string]string
	// isTidy says that no port is wanted, and that OVS has none.
	isTidy bool
	err    error
}

// NewInternal returns a sink that does nothing until Run.
func NewInternal(runDir string) *Internal {
	return &Internal{runDir: runDir, wanted: map[string]string{}, isTidy: true}
}

// Apply follows one round of changes.
func (s *Internal) Apply(wanted *model.Provision) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for name, change := range wanted.OVSInternalPorts.Changes() {
		if s.wanted[name], s.isTidy = change.New, false; !change.Has {
			delete(s.wanted, name)
		}
	}
}

// Err says why a port cannot be made.
func (s *Internal) Err() error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.err
}

// Run works until the context ends.
func (s *Internal) Run(ctx context.Context) {
	for ticks := time.Tick(internalPoll); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		s.mutex.Lock()
		wanted, isTidy := maps.Clone(s.wanted), s.isTidy
		s.mutex.Unlock()
		if isTidy {
			continue
		}
		err := KeepInternal(ctx, s.runDir, wanted)
		s.mutex.Lock()
		s.err, s.isTidy = err, err == nil && len(wanted)+len(s.wanted) == 0
		s.mutex.Unlock()
	}
}

// KeepInternal makes vtepd's internal ports the wanted ones, if there is an OVS with that bridge.
func KeepInternal(ctx context.Context, runDir string, wanted map[string]string) error {
	const bridge = string(config.DefaultBridge)
	c, err := vswitch.Database(runDir).Dial(ctx)
	if err != nil {
		return nil //nolint:nilerr // The host has no OVS.
	}
	defer c.Close()
	// A bridge that is not secure would switch between the networks.
	rows, err := c.Transact(ovsdb.Select("Bridge", []string{"name"}, named(bridge), ovsdb.Equals("fail_mode", ovsdb.Text("secure"))),
		ovsdb.Select("Port", []string{"_uuid", "name", "external_ids"}, ovsdb.Includes("external_ids", internalMark)))
	if err != nil {
		return err
	}
	missing := maps.Clone(wanted)
	if len(rows[0]) == 0 {
		missing = nil
	}
	for _, port := range rows[1] {
		if name := port["name"].Text(); missing[name] == port["external_ids"].Get("iface-id") {
			delete(missing, name)
			err = errors.Join(err, setUp(name))
		} else {
			err = errors.Join(err, transact(c, ovsdb.Mutate("Bridge", ovsdb.Remove("ports", port["_uuid"]), named(bridge))))
		}
	}
	for name, ifaceID := range missing {
		ids := ovsdb.Map(map[string]string{vswitch.Mark + "-internal": "true", "iface-id": ifaceID})
		if errAdd := transact(c,
			ovsdb.Insert("Interface", "interface", ovsdb.Row{"name": ovsdb.Text(name), "type": ovsdb.Text("internal"), "external_ids": ids}),
			ovsdb.Insert("Port", "port", ovsdb.Row{"name": ovsdb.Text(name), "interfaces": ovsdb.Inserted("interface"), "external_ids": ids}),
			ovsdb.Mutate("Bridge", ovsdb.Add("ports", ovsdb.Inserted("port")), named(bridge))); errAdd != nil {
			err = errors.Join(err, fmt.Errorf("%s in OVS: %w", name, errAdd))
		}
	}
	return err
}

// setUp passes over a device that ovs-vswitchd has yet to make.
func setUp(name string) error {
	socket, errSocket := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if errSocket != nil {
		return errSocket
	}
	defer unix.Close(socket)
	request, err := unix.NewIfreq(name)
	if err != nil {
		return err
	}
	if unix.IoctlIfreq(socket, unix.SIOCGIFFLAGS, request) != nil || request.Uint16()&unix.IFF_UP != 0 {
		return nil //nolint:nilerr // See above.
	}
	request.SetUint16(request.Uint16() | unix.IFF_UP)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
}
