package hooks

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

// attachment is a program on a device's hook. It outlives the process.
type attachment interface {
	// holds reports whether it is still on the device that has its index in this namespace.
	holds() bool
	// program is the ID of a link's program, or 0.
	program() ebpf.ProgramID
	replace(*ebpf.Program) error
	detach() error
	// release lets go of it without detaching it.
	release()
}

// mechanism is a way to attach.
type mechanism string

const (
	viaXDP    mechanism = "xdp"
	viaTCX    mechanism = "tcx"
	viaClsact mechanism = "clsact"
)

// pin is the record of an attachment, as a name in bpffs.
type pin struct {
	dir       string
	device    model.IfIndex
	role      plan.Role
	mechanism mechanism
}

func (p pin) path() string {
	return filepath.Join(p.dir, fmt.Sprintf("%d-%s-%s", p.device, p.role, p.mechanism))
}

func listPins(dir string) ([]pin, error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	var pins []pin
	for _, entry := range entries {
		fields := strings.Split(entry.Name(), "-")
		index, err := strconv.ParseUint(fields[0], 10, 32)
		if err != nil || len(fields) != 3 {
			continue
		}
		p := pin{dir: dir, device: model.IfIndex(index), role: plan.RolePort, mechanism: mechanism(fields[2])}
		for _, role := range []plan.Role{plan.RoleUplink, plan.RoleResponder} {
			if fields[1] == role.String() {
				p.role = role
			}
		}
		pins = append(pins, p)
	}
	return pins, nil
}

// open returns the attachment that an earlier process made.
func (p pin) open() (attachment, error) {
	if p.mechanism == viaClsact {
		return &clsactFilter{p}, nil
	}
	l, err := link.LoadPinnedLink(p.path(), nil)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", p.path(), err)
	}
	return &bpfLink{l, p}, nil
}

func (p pin) attach(program *ebpf.Program) (attachment, error) {
	var (
		l   link.Link
		err error
	)
	switch p.mechanism {
	case viaClsact:
		filter := &clsactFilter{p}
		if err := filter.replace(program); err != nil {
			return nil, errors.Join(err, filter.detach())
		}
		return filter, nil
	case viaTCX:
		// Last, so that other programs see every packet first.
		l, err = link.AttachTCX(link.TCXOptions{
			Interface: int(p.device), Program: program, Attach: ebpf.AttachTCXIngress, Anchor: link.Tail(),
		})
	case viaXDP:
		// Generic XDP is slower than TC.
		l, err = link.AttachXDP(link.XDPOptions{Interface: int(p.device), Program: program, Flags: link.XDPDriverMode})
	}
	if err != nil {
		return nil, err
	}
	if err := l.Pin(p.path()); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return &bpfLink{l, p}, nil
}

type bpfLink struct {
	link link.Link
	pin  pin
}

func (l *bpfLink) holds() bool {
	info, err := l.link.Info()
	if err != nil {
		return false
	}
	if xdp := info.XDP(); xdp != nil {
		device, err := netlink.LinkByIndex(int(l.pin.device))
		return err == nil && xdp.Ifindex == uint32(l.pin.device) &&
			device.Attrs().Xdp != nil && device.Attrs().Xdp.ProgId == uint32(info.Program)
	}
	present, err := link.QueryPrograms(link.QueryOptions{Target: int(l.pin.device), Attach: ebpf.AttachTCXIngress})
	return err == nil && slices.ContainsFunc(present.Programs, func(program link.AttachedProgram) bool {
		id, _ := program.LinkID()
		return id == info.ID
	})
}

func (l *bpfLink) program() ebpf.ProgramID {
	if info, err := l.link.Info(); err == nil {
		return info.Program
	}
	return 0
}

func (l *bpfLink) replace(program *ebpf.Program) error { return l.link.Update(program) }

func (l *bpfLink) detach() error {
	// Closing alone would detach it only some time later.
	return errors.Join(l.link.Detach(), l.link.Unpin(), l.link.Close())
}

func (l *bpfLink) release() { l.link.Close() }
