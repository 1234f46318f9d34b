// Package hooks attaches the programs to the plan's devices, and pins the attachments.
//
// It works in a goroutine of its own: an attachment waits for an RCU grace period, or resets a
// NIC, and neither may delay the maps or the lease.
package hooks

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/cilium/ebpf"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/wake"
)

const (
	// Neither a lost attachment nor a change in a device's XDP features is announced.
	pollInterval   = time.Second
	pollsPerVerify = 5
)

// State is what became of a device.
type State struct {
	plan.Device
	Index model.IfIndex
	Hook  Hook
	Why   string
	Err   error
}

// Sink keeps the attachments. Only Run touches the kernel.
type Sink struct {
	datapath    *datapath.Datapath
	pinDir      string
	preferences Preferences
	log         *slog.Logger
	wake        wake.Signal

	// Owned by Run.
	devices map[model.IfIndex]*device
	nics    incremental.Counts[plan.Role]

	mutex sync.Mutex
	// queue is nil until the first plan. A zero Device is one that left the plan.
	queue   map[model.IfIndex]plan.Device
	working bool
	states  map[model.IfIndex]State
}

// New adopts the attachments that are pinned in a directory. They keep running their old programs
// until Run.
func New(d *datapath.Datapath, pinDir string, preferences Preferences, log *slog.Logger) (*Sink, error) {
	s := &Sink{
		datapath: d, pinDir: pinDir, preferences: preferences, log: log, wake: wake.New(),
		devices: map[model.IfIndex]*device{}, nics: incremental.Counts[plan.Role]{},
		working: true, states: map[model.IfIndex]State{},
	}
	if err := os.MkdirAll(pinDir, 0o700); err != nil {
		return nil, err
	}
	pins, err := listPins(pinDir)
	for _, p := range pins {
		err = errors.Join(err, s.device(p.device).adopt(p))
	}
	return s, err
}

// Programs lists the TC programs that are vtepd's: the adopted ones, and this process's. Call it
// before Run.
func (s *Sink) Programs() ([]ebpf.ProgramID, error) {
	ids, err := s.datapath.TCProgramIDs()
	for _, d := range s.devices {
		if d.tc != nil {
			ids = append(ids, d.tc.program())
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids), err
}

// PinnedPrograms lists the programs of the attachments that are pinned in a directory.
func PinnedPrograms(pinDir string) (ids []ebpf.ProgramID, err error) {
	pins, err := listPins(pinDir)
	for _, p := range pins {
		// A running agent may have just removed it.
		if pinned, err := p.open(); err == nil {
			ids = append(ids, pinned.program())
			pinned.release()
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids), err
}

// DetachAll removes the attachments that are pinned in a directory.
func DetachAll(pinDir string) (detached int, err error) {
	pins, err := listPins(pinDir)
	for _, p := range pins {
		pinned, failure := p.open()
		if failure == nil {
			failure = pinned.detach()
		}
		err = errors.Join(err, failure)
	}
	return len(pins), err
}

// Apply queues the plan's latest changes, and returns at once. Without the fast path, only the
// responder is attached.
func (s *Sink) Apply(p *plan.Plan, fastPath bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.queue == nil {
		s.queue = map[model.IfIndex]plan.Device{}
	}
	for index, change := range p.Devices.Changes() {
		if fastPath || cmp.Or(change.New.Role, change.Old.Role) == plan.RoleResponder {
			s.queue[index], s.working = change.New, true
		}
	}
	if s.working {
		s.wake.Send()
	}
}

// States lists the plan's devices, uplinks first, and reports whether work is still queued.
func (s *Sink) States() (states []State, working bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.SortedFunc(maps.Values(s.states), compareStates), s.working
}

func compareStates(a, b State) int {
	return cmp.Or(cmp.Compare(b.Role, a.Role), cmp.Compare(a.Name, b.Name))
}

// Run works until the context ends, and leaves everything attached.
func (s *Sink) Run(ctx context.Context) {
	defer s.release()
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for polls := 1; ; {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
			s.drainQueue(ctx)
		case <-ticker.C:
			s.poll(ctx, polls%pollsPerVerify == 0)
			polls++
		}
	}
}

func (s *Sink) release() {
	for _, d := range s.devices {
		for _, held := range []attachment{d.tc, d.xdp} {
			if held != nil {
				held.release()
			}
		}
	}
}

func (s *Sink) device(index model.IfIndex) *device {
	if s.devices[index] == nil {
		s.devices[index] = &device{index: index}
	}
	return s.devices[index]
}

func (s *Sink) drainQueue(ctx context.Context) {
	s.mutex.Lock()
	queue := s.queue
	s.queue = map[model.IfIndex]plan.Device{}
	s.mutex.Unlock()

	// The first plan settles the fate of every adopted attachment, and a NIC that comes or goes
	// can change the choice for the others.
	reviewAll := false
	for index, wanted := range queue {
		d := s.device(index)
		reviewAll = reviewAll || d.Kind == model.KindNIC || wanted.Kind == model.KindNIC
		s.want(d, wanted)
	}
	for index, d := range s.devices {
		if _, queued := queue[index]; ctx.Err() == nil && (queued || d.inherited || reviewAll && d.Kind == model.KindNIC) {
			s.reconcile(d)
		}
	}

	s.mutex.Lock()
	s.working = len(s.queue) > 0
	s.mutex.Unlock()
}

func (s *Sink) want(d *device, wanted plan.Device) {
	d.wanted = wanted != plan.Device{}
	if !d.wanted {
		return
	}
	if d.Role != wanted.Role {
		s.warnIf(d, d.detachAll())
	}
	s.countNIC(d, -1)
	d.Device = wanted
	s.countNIC(d, +1)
}

func (s *Sink) countNIC(d *device, delta int) {
	// An adopted device has no name, and no known kind, until it is wanted.
	if d.Name != "" && d.Kind == model.KindNIC {
		s.nics.Add(d.Role, delta)
	}
}

func (s *Sink) poll(ctx context.Context, verify bool) {
	for _, d := range s.devices {
		if ctx.Err() != nil || (d.inherited && !d.wanted) {
			continue
		}
		if verify {
			s.warnIf(d, d.dropLost())
		}
		retries := d.xdpRefusal == hookIsTaken
		if retries {
			d.xdpRefusal = ""
		}
		if d.tc == nil || d.inherited || d.choice.hook == XDP || retries {
			s.reconcile(d)
		}
	}
}

func (s *Sink) warnIf(d *device, err error) {
	if err != nil {
		s.log.Warn("cannot detach", "device", d.Name, "error", err)
	}
}

func (s *Sink) reconcile(d *device) {
	// An uplink leaves the plan whenever the routes over it do. Its XDP program stays, and passes
	// everything, so that the NIC is not reset just as BGP is coming back.
	parked := d.xdp != nil && d.Role == plan.RoleUplink && s.preferences.Uplink != TC
	if !d.wanted && !parked {
		s.warnIf(d, errors.Join(s.setXDPTarget(d, false), d.detachAll()))
		s.countNIC(d, -1)
		delete(s.devices, d.index)
		s.publish(d, nil)
		return
	}

	var err error
	if d.inherited {
		err = d.takeOver(s.datapath)
	}
	if d.wanted && err == nil {
		err = s.attach(d)
	}
	s.publish(d, err)
}

func (s *Sink) attach(d *device) error {
	d.choice = choose(d.Device, s.preferences, surroundingsOf(d.Device, s.nics))

	tcName, xdpName := d.programs()
	tc, err := s.datapath.Program(tcName)
	if err == nil {
		err = d.attachTC(s.pinDir, tc)
	}
	if err != nil {
		return err
	}
	if d.choice.hook != XDP {
		return errors.Join(s.setXDPTarget(d, false), detach(&d.xdp))
	}
	xdp, err := s.datapath.Program(xdpName)
	if err != nil {
		d.xdpRefusal = err.Error()
	}
	d.attachXDP(s.pinDir, xdp)
	return s.setXDPTarget(d, d.xdp != nil)
}

// setXDPTarget lists a device as a target only while it runs XDP, which most drivers require.
func (s *Sink) setXDPTarget(d *device, runsXDP bool) error {
	if runsXDP {
		if takesFrames, takesFrags := xdpTarget(d.index, d.Kind); takesFrames {
			return s.datapath.SetXDPTarget(uint32(d.index), &datapath.CXdpTarget{TakesFrags: takesFrags})
		}
		d.choice.why += "; it takes no XDP frames, so TC sends to it"
	}
	return s.datapath.SetXDPTarget(uint32(d.index), nil)
}

func (s *Sink) publish(d *device, err error) {
	state := State{Device: d.Device, Index: d.index, Hook: d.choice.hook, Why: d.choice.why, Err: err}
	if d.ReadByOVS && state.Hook == TC {
		state.Why += "; OVS reads it before TC, so nothing is accelerated"
	}
	s.mutex.Lock()
	old, known := s.states[d.index]
	if s.states[d.index] = state; !d.wanted {
		delete(s.states, d.index)
	}
	s.mutex.Unlock()

	switch {
	case !d.wanted && known:
		s.log.Info("released", "device", d.Name)
	case !d.wanted:
	case err != nil && old.Err == nil:
		s.log.Warn("cannot attach", "device", d.Name, "error", err)
	case err == nil && state != old:
		s.log.Info("attached", "device", d.Name, "role", d.Role, "hook", state.Hook, "why", state.Why)
	}
}
