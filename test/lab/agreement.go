package lab

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/google/go-cmp/cmp"

	"github.com/vtepd/vtepd/pkg/api"
)

// AwaitAgreement waits until the maps hold the kernel's MACs, neighbours and routes, and no others.
// It reads the kernel through iproute2, which shares no code with the agent.
func (a *Agent) AwaitAgreement() {
	a.t.Helper()
	Eventually(a.t, "the maps of "+a.namespace.Name+" to equal the kernel's tables", func() error {
		inMaps, inKernel := a.mapRows(), a.kernelRows()
		slices.Sort(inMaps)
		slices.Sort(inKernel)
		if inKernel = slices.Compact(inKernel); !slices.Equal(inMaps, inKernel) {
			return fmt.Errorf("-kernel +maps: %.3000s", cmp.Diff(inKernel, inMaps))
		}
		return nil
	})
}

func (a *Agent) mapRows() (rows []string) {
	for _, entry := range Ask(a, (*api.Client).FDB) {
		slices.SortFunc(entry.VTEPs, netip.Addr.Compare)
		rows = append(rows, fmt.Sprintln("mac", entry.Bridge, entry.VLAN, entry.MAC, entry.Port, entry.VTEPs))
	}
	for _, neighbor := range Ask(a, (*api.Client).Neighbors) {
		rows = append(rows, fmt.Sprintln("neighbor", neighbor.Device, neighbor.IP, neighbor.MAC))
	}
	for _, route := range Ask(a, (*api.Client).Routes) {
		var gateways []netip.Addr
		for _, hop := range route.Nexthops {
			gateways = append(gateways, hop.Via)
		}
		if route.Reason != "for_host" {
			rows = append(rows, routeRow(route.Prefix, gateways))
		}
	}
	return rows
}

func routeRow(prefix netip.Prefix, gateways []netip.Addr) string {
	gateways = slices.DeleteFunc(gateways, func(addr netip.Addr) bool { return !addr.IsValid() })
	slices.SortFunc(gateways, netip.Addr.Compare)
	return fmt.Sprintln("route", prefix, gateways)
}

// kernelEntry has the fields of all the tables that iproute2 prints.
type kernelEntry struct {
	MAC, Ifname, Master, Dst, Dev, Lladdr string
	VLAN, ID, Nhid                        uint32
	SrcVNI                                uint32 `json:"src_vni"`
	Group                                 []struct{ ID uint32 }
	State                                 json.RawMessage
	Gateway                               netip.Addr
	Nexthops                              []struct{ Gateway netip.Addr }
}

func (a *Agent) list(argv ...string) (entries []kernelEntry) {
	Check(a.t, json.Unmarshal([]byte(a.namespace.Run(argv...)), &entries))
	return entries
}

func (a *Agent) kernelMACs() (rows []string) {
	objects := map[uint32]kernelEntry{}
	for _, object := range a.list("ip", "-json", "nexthop") {
		objects[object.ID] = object
	}
	fdb, vteps := a.list("bridge", "-json", "fdb"), map[string][]netip.Addr{}
	for _, entry := range fdb {
		key := fmt.Sprint(entry.Ifname, entry.MAC, entry.SrcVNI%vniToVLAN)
		if entry.Dst != "" {
			vteps[key] = []netip.Addr{netip.MustParseAddr(entry.Dst)}
		}
		for _, member := range objects[entry.Nhid].Group {
			vteps[key] = append(vteps[key], objects[member.ID].Gateway)
		}
		slices.SortFunc(vteps[key], netip.Addr.Compare)
	}
	for _, entry := range fdb {
		port := entry.Ifname
		if string(entry.State) == `"permanent"` || strings.HasPrefix(port, "vxlan") {
			port = ""
		}
		if entry.Master != "" && (entry.Master != SingleBridge || entry.VLAN != 0) {
			rows = append(rows, fmt.Sprintln("mac", entry.Master, entry.VLAN, entry.MAC, port, vteps[fmt.Sprint(entry.Ifname, entry.MAC, entry.VLAN)]))
		}
	}
	return rows
}

// kernelRows knows only the default VRF.
func (a *Agent) kernelRows() []string {
	rows := a.kernelMACs()
	for _, entry := range a.list("ip", "-json", "neighbor", "show", "nud", "all") {
		onBridge := strings.HasPrefix(entry.Dev, "br") || strings.HasPrefix(entry.Dev, "local")
		if onBridge && strings.HasPrefix(entry.Lladdr, "02:") {
			rows = append(rows, fmt.Sprintln("neighbor", entry.Dev, entry.Dst, entry.Lladdr))
		}
	}
	return append(rows, a.kernelRoutes()...)
}

func (a *Agent) kernelRoutes() (rows []string) {
	best := map[netip.Prefix]bool{}
	for _, entry := range append(a.list("ip", "-json", "-4", "route"), a.list("ip", "-json", "-6", "route")...) {
		prefix, err := netip.ParsePrefix(entry.Dst)
		if err != nil {
			addr := netip.MustParseAddr(entry.Dst)
			prefix = netip.PrefixFrom(addr, addr.BitLen())
		}
		gateways := []netip.Addr{entry.Gateway}
		for _, hop := range entry.Nexthops {
			gateways = append(gateways, hop.Gateway)
		}
		if !best[prefix] && !prefix.Addr().IsLinkLocalUnicast() {
			best[prefix], rows = true, append(rows, routeRow(prefix, gateways))
		}
	}
	return rows
}
