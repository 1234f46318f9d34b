package mirror

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/incremental/tabletest"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

func frame(kind uint16, body nlwire.Payload) []byte {
	header := binary.NativeEndian.AppendUint32(nil, uint32(unix.NLMSG_HDRLEN+len(body)))
	return append(append(binary.NativeEndian.AppendUint16(header, kind), make([]byte, 10)...), body...)
}

func routeBody(prefix string) nlwire.Payload {
	parsed := netip.MustParsePrefix(prefix)
	body := nlwire.Header(unix.AF_INET, unix.SizeofRtMsg)
	body[1], body[4], body[7] = uint8(parsed.Bits()), unix.RT_TABLE_MAIN, unix.RTN_BLACKHOLE
	return body.With(unix.RTA_DST, parsed.Addr().AsSlice())
}

// FuzzEvents checks that no datagram panics the decoders, or leaves a key that the planner cannot use.
func FuzzEvents(f *testing.F) {
	none, addr := nlwire.Payload(nil), []byte{10, 0, 0, 1}
	vxlan := none.With(unix.IFLA_INFO_KIND, []byte("vxlan")).With(unix.IFLA_INFO_DATA, none.WithU32(unix.IFLA_VXLAN_ID, 1))
	f.Add(frame(unix.RTM_NEWLINK, nlwire.LinkRequest(2).With(unix.IFLA_LINKINFO, vxlan)))
	f.Add(frame(unix.RTM_NEWLINK, nlwire.Header(unix.AF_BRIDGE, unix.SizeofIfInfomsg).With(unix.IFLA_PROTINFO, none.WithU32(unix.IFLA_BRPORT_STATE, 3))))
	f.Add(frame(unix.RTM_NEWVLAN, nlwire.DeviceHeader(2, sizeofDeviceHeader).With(vlanDBEntry, none.WithU32(vlanDBEntryInfo, 10<<16))))
	f.Add(frame(unix.RTM_NEWTUNNEL, nlwire.DeviceHeader(2, sizeofDeviceHeader).With(vniFilterEntry, none.WithU32(vniFilterEntryStart, 7))))
	f.Add(frame(unix.RTM_NEWNETCONF, nlwire.Header(unix.AF_INET, sizeofNetconfHeader).WithU32(netconfRPFilter, 2)))
	f.Add(frame(unix.RTM_NEWADDR, nlwire.Header(unix.AF_INET, unix.SizeofIfAddrmsg).With(unix.IFA_LOCAL, addr)))
	f.Add(frame(unix.RTM_NEWNEIGH, nlwire.Header(unix.AF_BRIDGE, unix.SizeofNdMsg).With(unix.NDA_DST, addr).WithU32(unix.NDA_MASTER, 2)))
	f.Add(frame(unix.RTM_NEWNEXTHOP, nlwire.Header(unix.AF_INET, unix.SizeofNhmsg).With(unix.NHA_GROUP, make([]byte, 16))))
	f.Add(frame(unix.RTM_NEWRULE, nlwire.Header(unix.AF_INET, unix.SizeofRtMsg).With(unix.FRA_DST, addr)))
	f.Add(append(frame(unix.RTM_NEWROUTE, routeBody("10.0.0.0/8").With(unix.RTA_MULTIPATH, []byte{8, 7: 0})), frame(unix.RTM_DELROUTE, routeBody("10.0.0.0/8"))...))

	f.Fuzz(func(t *testing.T, datagram []byte) {
		for _, dumping := range []bool{false, true} {
			tables := newTables(&model.Observed{})
			tables.dumping = dumping
			// A malformed datagram is an error, and what came before it stays applied.
			_ = nlwire.EachMessage(datagram, tables.apply)
			for route := range tables.Routes.All() {
				if !route.Key.IsValid() || route.Key != route.Key.Masked() {
					t.Errorf("a route to %v", route.Key)
				}
			}
			for neighbor := range tables.Neighbors.All() {
				if !neighbor.Key.IsValid() {
					t.Error("a neighbour without an address")
				}
			}
		}
	})
}

func TestRouteThatADumpMayHaveSkippedStillHides(t *testing.T) {
	apply := func(to *tables, kind uint16, prefix string) {
		if err := to.apply(nlwire.Message{Kind: kind, Body: routeBody(prefix)}); err != nil {
			t.Fatal(err)
		}
	}
	live := newTables(&model.Observed{})
	for _, prefix := range []string{"10.0.0.0/24", "10.0.0.0/16", "10.9.0.0/16"} {
		apply(live, unix.RTM_NEWROUTE, prefix)
	}
	live.adopt(sectionRoutes, newTables(&model.Observed{}))
	apply(live, unix.RTM_DELROUTE, "10.0.0.0/24")

	var wanted model.Observed
	wanted.Routes.Set(model.MainTable, netip.MustParsePrefix("10.0.0.0/16"), model.RouteSet{Unsure: true})
	if diff := tabletest.Diff(tabletest.Of(&wanted), tabletest.Of(live.Observed)); diff != "" || live.suspect != sectionRoutes {
		t.Errorf("suspect sections %b:\n%s", live.suspect, diff)
	}
}
