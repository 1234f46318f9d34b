package hooks

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

// hookIsTaken is the one refusal that is tried again, as it costs no reset and may soon pass.
const hookIsTaken = "another program holds the XDP hook"

// device is what is attached to one device.
type device struct {
	plan.Device
	index   model.IfIndex
	wanted  bool
	tc, xdp attachment
	// inherited attachments still run an earlier process's programs.
	inherited bool
	// xdpRefusal is remembered, since each attempt can reset a NIC.
	xdpRefusal string
	choice     choice
}

func (d *device) adopt(p pin) error {
	adopted, err := p.open()
	if err != nil {
		return err
	}
	slot := &d.tc
	if p.mechanism == viaXDP {
		slot = &d.xdp
	}
	if *slot != nil {
		return adopted.detach()
	}
	*slot, d.Role, d.inherited = adopted, p.role, true
	return nil
}

func detach(slot *attachment) error {
	if *slot == nil {
		return nil
	}
	old := *slot
	*slot = nil
	return old.detach()
}

func (d *device) detachAll() error {
	d.xdpRefusal = ""
	return errors.Join(detach(&d.xdp), detach(&d.tc))
}

// dropLost forgets the attachments that went with their device, or that someone removed.
func (d *device) dropLost() (err error) {
	for _, slot := range []*attachment{&d.tc, &d.xdp} {
		if *slot != nil && !(*slot).holds() {
			err = errors.Join(err, detach(slot))
		}
	}
	return err
}

func (d *device) programs() (tc, xdp datapath.ProgramName) {
	switch d.Role {
	case plan.RoleUplink:
		return datapath.UplinkTC, datapath.UplinkXDP
	case plan.RoleResponder:
		return datapath.Responder, ""
	default:
		return datapath.PortTC, datapath.PortXDP
	}
}

// takeOver swaps this process's programs in, without a moment in which none is attached.
func (d *device) takeOver(path *datapath.Datapath) error {
	err := d.dropLost()
	replace := func(held attachment, name datapath.ProgramName) error {
		if held == nil {
			return nil
		}
		program, err := path.Program(name)
		if err != nil {
			return err
		}
		return held.replace(program)
	}
	tc, xdp := d.programs()
	err = errors.Join(err, replace(d.tc, tc), replace(d.xdp, xdp))
	d.inherited = err != nil
	return err
}

func (d *device) attachTC(pinDir string, program *ebpf.Program) (err error) {
	if d.tc != nil {
		return nil
	}
	d.tc, err = pin{pinDir, d.index, d.Role, viaTCX}.attach(program)
	if errors.Is(err, ebpf.ErrNotSupported) {
		d.tc, err = pin{pinDir, d.index, d.Role, viaClsact}.attach(program)
	}
	if err != nil {
		return fmt.Errorf("attach the TC program: %w", err)
	}
	return nil
}

// attachXDP falls back to TC alone if it fails.
func (d *device) attachXDP(pinDir string, program *ebpf.Program) {
	if d.xdp == nil && d.xdpRefusal == "" {
		var err error
		mustNotMerge := d.ReadByOVS && !mergesPackets(d.Name)
		switch d.xdp, err = (pin{pinDir, d.index, d.Role, viaXDP}).attach(program); {
		case err == nil && mustNotMerge && mergesPackets(d.Name):
			// A veth does so before Linux 6.9.
			d.xdpRefusal = "XDP would switch GRO on, and OVS would drop the merged packets"
			_ = detach(&d.xdp)
		case err == nil:
		case errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST):
			d.xdpRefusal = hookIsTaken
		default:
			errno, _ := errors.AsType[unix.Errno](err)
			d.xdpRefusal = "the driver refuses XDP: " + errno.Error()
		}
	}
	if d.xdp == nil {
		d.choice = choice{TC, d.xdpRefusal}
	}
}
