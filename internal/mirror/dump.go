package mirror

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

const (
	filterSkipStats = 1 << 3
	loopbackIndex   = 1
)

type dumpRequest struct {
	section section
	name    string
	kind    uint16
	body    []byte
	// optional tables are missing from kernels built without VLAN filtering, vxlan or IPv6.
	optional bool
}

func header(family uint8, size int) []byte {
	body := make([]byte, size)
	body[0] = family
	return body
}

func withoutStatistics(body []byte) []byte {
	body = binary.NativeEndian.AppendUint16(body, unix.SizeofRtAttr+4)
	body = binary.NativeEndian.AppendUint16(body, unix.IFLA_EXT_MASK)
	return binary.NativeEndian.AppendUint32(body, filterSkipStats)
}

var dumpRequests = []dumpRequest{
	{sectionLinks, "links", unix.RTM_GETLINK, withoutStatistics(header(unix.AF_UNSPEC, unix.SizeofIfInfomsg)), false},
	{sectionLinks, "bridge ports", unix.RTM_GETLINK, header(unix.AF_BRIDGE, unix.SizeofIfInfomsg), false},
	{sectionLinks, "VLANs", unix.RTM_GETVLAN, header(unix.AF_BRIDGE, sizeofDeviceHeader), true},
	{sectionLinks, "VNI filters", unix.RTM_GETTUNNEL, header(unix.AF_BRIDGE, sizeofDeviceHeader), true},
	{sectionLinks, "IPv4 settings", unix.RTM_GETNETCONF, header(unix.AF_INET, sizeofNetconfHeader), false},
	{sectionLinks, "IPv6 settings", unix.RTM_GETNETCONF, header(unix.AF_INET6, sizeofNetconfHeader), true},
	{sectionAddresses, "addresses", unix.RTM_GETADDR, header(unix.AF_UNSPEC, unix.SizeofIfAddrmsg), false},
	{sectionFDB, "FDB", unix.RTM_GETNEIGH, header(unix.AF_BRIDGE, unix.SizeofNdMsg), false},
	{sectionNeighbors, "neighbours", unix.RTM_GETNEIGH, header(unix.AF_UNSPEC, unix.SizeofNdMsg), false},
	{sectionNexthops, "nexthop objects", unix.RTM_GETNEXTHOP, header(unix.AF_UNSPEC, unix.SizeofNhmsg), false},
	{sectionRoutes, "routes", unix.RTM_GETROUTE, header(unix.AF_UNSPEC, unix.SizeofRtMsg), false},
}

// dump reads a section into new tables. It may fail with errInterrupted.
func (s *socket) dump(wanted section) (*tables, error) {
	dumped := newTables(&model.Observed{})
	dumped.dumping = true
	for _, request := range dumpRequests {
		if request.section != wanted {
			continue
		}
		err := s.request(request.kind, unix.NLM_F_DUMP, request.body, dumped.apply)
		if err != nil && (!request.optional || !errors.Is(err, unix.EOPNOTSUPP)) {
			return nil, fmt.Errorf("read the kernel's %s: %w", request.name, err)
		}
	}
	return dumped, nil
}

// awaitKernel waits for the change that is under way, if any. The kernel announces a link or an
// address before it removes the routes, and a route dump does not wait for its lock. This does.
func (s *socket) awaitKernel() error {
	body := header(unix.AF_UNSPEC, unix.SizeofIfInfomsg)
	binary.NativeEndian.PutUint32(body[4:], loopbackIndex)
	return s.request(unix.RTM_GETLINK, unix.NLM_F_ACK, body, func(message) error { return nil })
}
