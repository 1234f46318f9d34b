package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/cilium/ebpf"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// Compare names each entry in which these maps differ from others, which were just filled from the
// kernel's tables.
func (t Tables) Compare(fresh Tables) ([]string, error) {
	c := comparison{live: t, fresh: fresh}
	device := func(index uint32) string { return t.Names.device(model.IfIndex(index)) }
	compareEntries(&c, t.Maps.Ports, fresh.Maps.Ports, func(key datapath.CPortKey, _ datapath.CPort) string {
		return strings.TrimSuffix(fmt.Sprintf("port %s vlan %d", device(key.Ifindex), key.Vlan), " vlan 0")
	})
	compareEntries(&c, t.Maps.Allowed, fresh.Maps.Allowed, func(key datapath.CAllowedKey, _ bool) string {
		return fmt.Sprintf("the port security of %s for %s", device(key.Ifindex), model.MAC(key.Mac))
	})
	compareEntries(&c, t.Maps.Uplinks, fresh.Maps.Uplinks, func(index uint32, _ datapath.CUplink) string { return "uplink " + device(index) })
	compareEntries(&c, t.Maps.Vnis, fresh.Maps.Vnis, func(key datapath.CVniKey, _ datapath.CTunnel) string {
		return fmt.Sprintf("the IPv%d tunnel of VNI %d", key.Family, key.Vni)
	})
	compareEntries(&c, t.Maps.Peers, fresh.Maps.Peers, func(key datapath.CPeerKey, _ datapath.CPeer) string {
		return fmt.Sprintf("peer %s in VNI %d", key.Vtep.Addr(), key.Vni)
	})
	compareEntries(&c, t.Maps.Guarded, fresh.Maps.Guarded, func(key datapath.CGuardedKey, _ datapath.CGuardedPrefix) string {
		return fmt.Sprintf("the policy on %s in table %d", key.Ip.Addr(), key.Vrf)
	})
	compareEntries(&c, t.Maps.Translated, fresh.Maps.Translated, func(key datapath.CTranslatedKey, _ bool) string {
		return fmt.Sprintf("the NAT of %s in table %d", key.Ip.Addr(), key.Vrf)
	})

	// These maps also hold times, and numbers that each agent chooses anew.
	compareRows(&c, Tables.VTEPs, func(row api.VTEP) vtepKey { return vtepKey{row.IP, fmt.Sprint(row.VNIs)} },
		func(row api.VTEP) (string, string) {
			return "VTEP " + row.IP.String(), fmt.Sprint(row.Paths, " mtu ", row.MTU, " ", row.Reason)
		})
	compareRows(&c, Tables.FDB, func(row api.FDBEntry) rowKey { return rowKey{in: row.Switch, name: string(row.MAC)} },
		func(row api.FDBEntry) (string, string) {
			return fmt.Sprintf("MAC %s on %s", row.MAC, row.Bridge), fmt.Sprintln(row.Kind, cmp.Or(row.Port, fmt.Sprint(row.VTEPs)), row.Reason)
		})
	compareRows(&c, Tables.Neighbors, func(row api.Neighbor) rowKey { return rowKey{row.Switch, row.Device, row.IP} },
		func(row api.Neighbor) (string, string) {
			return fmt.Sprintf("neighbour %s on %s", row.IP, row.Device), string(row.MAC)
		})
	compareRows(&c, Tables.Routes, func(row api.Route) routeKey { return routeKey{row.Table, row.Prefix} },
		func(row api.Route) (string, string) {
			return fmt.Sprintf("route %s in table %d", row.Prefix, row.Table), fmt.Sprintf("%+v %s", row.Nexthops, row.Reason)
		})
	slices.Sort(c.differences)
	return c.differences, c.err
}

type (
	vtepKey struct {
		ip   netip.Addr
		vnis string
	}
	rowKey struct {
		in   api.Switch
		name string
		ip   netip.Addr
	}
	routeKey struct {
		table  uint32
		prefix netip.Prefix
	}
)

type comparison struct {
	live, fresh Tables
	differences []string
	err         error
}

// compareEntries needs a value only for its type.
func compareEntries[K comparable, V any](c *comparison, live, fresh *ebpf.Map, name func(K, V) string) {
	held, errLive := readMap[K, V](live)
	wanted, errFresh := readMap[K, V](fresh)
	c.err = errors.Join(c.err, errLive, errFresh)
	compare(c, held, wanted, func(key K, value V) (string, string) { return name(key, value), fmt.Sprintf("%+v", value) })
}

func compareRows[K comparable, Row any](c *comparison, table func(Tables) ([]Row, error), key func(Row) K, describe func(Row) (name, value string)) {
	read := func(t Tables) map[K]Row {
		rows, err := table(t)
		c.err = errors.Join(c.err, err)
		byKey := make(map[K]Row, len(rows))
		for _, row := range rows {
			byKey[key(row)] = row
		}
		return byKey
	}
	compare(c, read(c.live), read(c.fresh), func(_ K, row Row) (string, string) { return describe(row) })
}

func compare[K comparable, V any](c *comparison, held, wanted map[K]V, describe func(K, V) (name, value string)) {
	for key, value := range wanted {
		found, ok := held[key]
		if ok && reflect.DeepEqual(found, value) {
			continue
		}
		name, right := describe(key, value)
		text := name + " is missing from the maps"
		if ok {
			_, wrong := describe(key, found)
			text = fmt.Sprintf("%s is %s in the maps, and should be %s", name, strings.TrimSpace(wrong), strings.TrimSpace(right))
		}
		c.differences = append(c.differences, text)
	}
	for key, value := range held {
		if _, ok := wanted[key]; !ok {
			name, _ := describe(key, value)
			c.differences = append(c.differences, name+" is only in the maps")
		}
	}
}
