package mirror

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

const loopbackIndex = 1

type dumpRequest struct {
	section section
	name    string
	kind    uint16
	body    []byte
	// optional tables are missing from kernels built without VLAN filtering, vxlan or IPv6.
	optional bool
}

var dumpRequests = []dumpRequest{
	{sectionLinks, "links", unix.RTM_GETLINK, nlwire.LinkRequest(0), false},
	{sectionLinks, "bridge ports", unix.RTM_GETLINK, nlwire.Header(unix.AF_BRIDGE, unix.SizeofIfInfomsg), false},
	{sectionLinks, "VLANs", unix.RTM_GETVLAN, nlwire.Header(unix.AF_BRIDGE, sizeofDeviceHeader), true},
	{sectionLinks, "VNI filters", unix.RTM_GETTUNNEL, nlwire.Header(unix.AF_BRIDGE, sizeofDeviceHeader), true},
	{sectionLinks, "IPv4 settings", unix.RTM_GETNETCONF, nlwire.Header(unix.AF_INET, sizeofNetconfHeader), false},
	{sectionLinks, "IPv6 settings", unix.RTM_GETNETCONF, nlwire.Header(unix.AF_INET6, sizeofNetconfHeader), true},
	{sectionAddresses, "addresses", unix.RTM_GETADDR, nlwire.Header(unix.AF_UNSPEC, unix.SizeofIfAddrmsg), false},
	{sectionFDB, "FDB", unix.RTM_GETNEIGH, nlwire.Header(unix.AF_BRIDGE, unix.SizeofNdMsg), false},
	{sectionNeighbors, "neighbours", unix.RTM_GETNEIGH, nlwire.Header(unix.AF_UNSPEC, unix.SizeofNdMsg), false},
	{sectionNexthops, "nexthop objects", unix.RTM_GETNEXTHOP, nlwire.Header(unix.AF_UNSPEC, unix.SizeofNhmsg), false},
	{sectionRules, "rules", unix.RTM_GETRULE, nlwire.Header(unix.AF_UNSPEC, unix.SizeofRtMsg), true},
	{sectionRoutes, "routes", unix.RTM_GETROUTE, nlwire.Header(unix.AF_UNSPEC, unix.SizeofRtMsg), false},
}

// dump reads a section into new tables. It may fail with nlwire.ErrInterrupted.
func dump(s *nlwire.Socket, wanted section) (*tables, error) {
	dumped := newTables(&model.Observed{})
	dumped.dumping = true
	for _, request := range dumpRequests {
		if request.section != wanted {
			continue
		}
		err := s.Request(request.kind, unix.NLM_F_DUMP, request.body, dumped.apply)
		if err != nil && (!request.optional || !errors.Is(err, unix.EOPNOTSUPP)) {
			return nil, fmt.Errorf("read the kernel's %s: %w", request.name, err)
		}
	}
	return dumped, nil
}

// awaitKernel waits for the change that is under way, if any. The kernel announces a link or an
// address before it removes the routes, and a route dump does not wait for its lock. This does.
func awaitKernel(s *nlwire.Socket) error {
	return s.Request(unix.RTM_GETLINK, unix.NLM_F_ACK, nlwire.LinkRequest(loopbackIndex), func(nlwire.Message) error { return nil })
}
