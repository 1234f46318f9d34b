package hooks

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/datapath"
)

const (
	// After any other filter.
	filterPriority = 0xfffe
	filterHandle   = 1
	// A directory of this name in the pin says that the qdisc is ours too.
	ownQdiscMark = "qdisc"
)

// clsactFilter is a TC attachment for kernels before 6.6, which lack TCX. Its pin is a directory.
type clsactFilter struct{ pin pin }

func (c *clsactFilter) device() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(c.pin.device)}}
}

func (c *clsactFilter) qdisc() netlink.Qdisc {
	return &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: int(c.pin.device), Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}}
}

func (c *clsactFilter) filter() *netlink.BpfFilter {
	return &netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: int(c.pin.device), Parent: netlink.HANDLE_MIN_INGRESS,
			Handle: filterHandle, Priority: filterPriority, Protocol: unix.ETH_P_ALL,
		},
		Name: datapath.ProgramPrefix, DirectAction: true,
	}
}

func (c *clsactFilter) holds() bool {
	filters, err := netlink.FilterList(c.device(), netlink.HANDLE_MIN_INGRESS)
	return err == nil && slices.ContainsFunc(filters, func(filter netlink.Filter) bool {
		bpf, ok := filter.(*netlink.BpfFilter)
		return ok && bpf.Priority == filterPriority && bpf.Name == datapath.ProgramPrefix
	})
}

func (c *clsactFilter) replace(program *ebpf.Program) error {
	if err := os.MkdirAll(c.pin.path(), 0o700); err != nil {
		return err
	}
	err := netlink.QdiscAdd(c.qdisc())
	if err == nil {
		err = os.MkdirAll(filepath.Join(c.pin.path(), ownQdiscMark), 0o700)
	}
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("add a clsact qdisc: %w", err)
	}

	filter := c.filter()
	filter.Fd = program.FD()
	if c.holds() {
		return netlink.FilterReplace(filter)
	}
	return netlink.FilterAdd(filter)
}

func (c *clsactFilter) detach() error {
	if c.holds() {
		if err := netlink.FilterDel(c.filter()); err != nil {
			return err
		}
		if err := c.removeOwnQdisc(); err != nil {
			return err
		}
	}
	return os.RemoveAll(c.pin.path())
}

func (c *clsactFilter) removeOwnQdisc() error {
	if _, err := os.Stat(filepath.Join(c.pin.path(), ownQdiscMark)); errors.Is(err, os.ErrNotExist) {
		return nil
	}
	for _, parent := range []uint32{netlink.HANDLE_MIN_INGRESS, netlink.HANDLE_MIN_EGRESS} {
		if others, err := netlink.FilterList(c.device(), parent); err != nil || len(others) > 0 {
			return err
		}
	}
	return netlink.QdiscDel(c.qdisc())
}

func (*clsactFilter) release() {}

func (*clsactFilter) program() ebpf.ProgramID { return 0 }
