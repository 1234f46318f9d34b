// Package survey polls for what the kernel does not announce on rtnetlink: firewalls, IPsec
// policies, TC programs, path MTUs, sysctls, and the other ends of veths.
//
// It works in a goroutine of its own, so that none of this delays the maps. What it cannot read,
// it reports as a policy on all the traffic that might be affected.
package survey

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
	"github.com/vtepd/vtepd/internal/wake"
)

const (
	passInterval = 200 * time.Millisecond
	// A new device is inspected sooner. The pause gathers a burst of them.
	minPause = 10 * time.Millisecond
)

// Options adjust a survey.
type Options struct {
	Skip SkipFirewall
	// OwnPrograms are vtepd's, and so no policy.
	OwnPrograms []ebpf.ProgramID
}

// findings are the results that the agent has not collected yet.
type findings struct {
	// asOf is when the last complete pass began.
	asOf        time.Time
	defaults    model.Defaults
	firewall    model.List[model.Policy]
	ipsec       model.List[model.IPsecPolicy]
	inspections map[model.IfIndex]model.Inspection
	paths       map[netip.Addr]model.PathToVTEP
}

// Survey writes to a model.Observed, when asked to.
type Survey struct {
	wake, ready wake.Signal

	// Owned by Run.
	route    *nlwire.Socket
	firewall *firewall
	ipsec    *ipsec
	devices  *devices
	paths    rota[netip.Addr, model.PathToVTEP]

	mutex sync.Mutex
	// The queues say whether each device or VTEP is still wanted.
	deviceQueue map[model.IfIndex]bool
	vtepQueue   map[netip.Addr]bool
	working     bool
	found       findings
	err         error
}

// Open prepares a survey of the current network namespace.
func Open(options Options) (*Survey, error) {
	route, err := nlwire.Open(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	devices, err := openDevices(route, options.OwnPrograms)
	if err != nil {
		route.Close()
		return nil, err
	}
	return &Survey{
		wake: wake.New(), ready: wake.New(), working: true,
		route: route, firewall: &firewall{skip: options.Skip}, ipsec: &ipsec{}, devices: devices,
		deviceQueue: map[model.IfIndex]bool{}, vtepQueue: map[netip.Addr]bool{},
		found: findings{inspections: map[model.IfIndex]model.Inspection{}, paths: map[netip.Addr]model.PathToVTEP{}},
	}, nil
}

// Follow starts and ends the inspections of devices, after one round of observed changes.
func (s *Survey) Follow(observed *model.Observed) {
	for index, change := range observed.Links.Changes() {
		if !change.Has {
			observed.Inspections.Delete(index)
		}
		if change.Presence() != 0 {
			s.wantDevice(index, change.Has)
		}
	}
	// A device that took the index of a deleted one.
	for index, change := range observed.Inspections.Changes() {
		if !change.Has && observed.Links.Has(index) {
			s.wantDevice(index, true)
		}
	}
}

func (s *Survey) wantDevice(index model.IfIndex, wanted bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.deviceQueue[index], s.working = wanted, true
	s.wake.Send()
}

// WantVTEP starts or ends the lookups of the path to a VTEP.
func (s *Survey) WantVTEP(vtep netip.Addr, wanted bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.vtepQueue[vtep], s.working = wanted, true
	s.wake.Send()
}

// Ready delivers after each pass.
func (s *Survey) Ready() <-chan struct{} { return s.ready }

// Collect writes the new findings, and returns when they were last known to hold. That is the
// zero time before the first pass.
func (s *Survey) Collect(observed *model.Observed) (asOf time.Time, err error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	observed.Defaults.Set(struct{}{}, s.found.defaults)
	observed.Firewall.Set(struct{}{}, s.found.firewall)
	observed.IPsec.Set(struct{}{}, s.found.ipsec)
	for index, inspection := range s.found.inspections {
		observed.Inspections.Put(index, inspection, observed.Links.Has(index))
	}
	for vtep, path := range s.found.paths {
		observed.PathsToVTEPs.Put(vtep, path, path != model.PathToVTEP{})
	}
	s.found.inspections, s.found.paths = emptied(s.found.inspections), emptied(s.found.paths)
	return s.found.asOf, s.err
}

// emptied lets go of a large map, which would stay slow to walk.
func emptied[K comparable, V any](m map[K]V) map[K]V {
	if len(m) == 0 {
		return m
	}
	return map[K]V{}
}

// Working reports whether a device or VTEP still awaits its first findings, or their collection.
func (s *Survey) Working() bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.working || len(s.found.inspections)+len(s.found.paths) > 0
}

// Run works until the context ends, and then releases the sockets.
func (s *Survey) Run(ctx context.Context) {
	defer s.close()
	ticker := time.NewTicker(passInterval)
	defer ticker.Stop()
	for {
		s.pass()
		s.ready.Send()
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-s.wake:
			time.Sleep(minPause)
		}
	}
}

func (s *Survey) close() {
	s.route.Close()
	s.devices.events.Close()
	s.firewall.nftables.close()
	s.ipsec.close()
}

func (s *Survey) pass() {
	began := time.Now()
	s.mutex.Lock()
	deviceQueue, vtepQueue := s.deviceQueue, s.vtepQueue
	s.deviceQueue, s.vtepQueue = map[model.IfIndex]bool{}, map[netip.Addr]bool{}
	s.mutex.Unlock()

	defaults, errDefaults := readDefaults()
	firewall, ipsec := s.firewall.read(began), s.ipsec.read()
	inspections, errDevices := s.devices.inspect(deviceQueue, began)
	paths := s.lookUpPaths(vtepQueue)

	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.found.asOf, s.found.defaults, s.found.firewall, s.found.ipsec = began, defaults, firewall, ipsec
	maps.Copy(s.found.inspections, inspections)
	maps.Copy(s.found.paths, paths)
	s.working = len(s.deviceQueue)+len(s.vtepQueue) > 0
	s.err = errors.Join(s.err, errDefaults, errDevices)
}
