package southbound

import (
	"cmp"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/lflow"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/ovsdb"
)

const (
	tableGlobal           = "SB_Global"
	tableChassis          = "Chassis"
	tableDatapaths        = "Datapath_Binding"
	tableGroups           = "Logical_DP_Group"
	tableFlows            = "Logical_Flow"
	tableBindings         = "Port_Binding"
	tableFDB              = "FDB"
	tableNeighbors        = "MAC_Binding"
	tableStaticNeighbors  = "Static_MAC_Binding"
	tableLearnedRoutes    = "Learned_Route"
	tableAdvertisedRoutes = "Advertised_Route"
	tableAdvertisedMACs   = "Advertised_MAC_Binding"
)

var columns = map[string][]string{
	tableGlobal:    {"options"},
	tableChassis:   {"other_config"},
	tableDatapaths: {"tunnel_key", "type", "external_ids"},
	tableGroups:    {"datapaths"},
	tableFlows:     {"logical_datapath", "logical_dp_group", "priority", "match", "actions", "tags", "external_ids"},
	tableBindings: {
		"logical_port", "type", "datapath", "tunnel_key", "options", "chassis", "up", "mac", "port_security",
		"parent_port", "mirror_rules", "requested_chassis", "additional_chassis", "requested_additional_chassis",
	},
	tableFDB:              {"dp_key", "port_key", "mac"},
	tableNeighbors:        {"datapath", "logical_port", "ip", "mac"},
	tableStaticNeighbors:  {"datapath", "logical_port", "ip", "mac", "override_dynamic_mac"},
	tableLearnedRoutes:    {"datapath", "logical_port", "ip_prefix", "nexthop"},
	tableAdvertisedRoutes: {"datapath", "logical_port", "ip_prefix", "tracked_port"},
	tableAdvertisedMACs:   {"datapath", "logical_port", "ip", "mac"},
}

// decoder puts rows in the model's terms.
type decoder struct {
	chassis    model.Chassis
	chassisRow ovsdb.UUID
	// catalog is nil for an unknown northd.
	catalog *lflow.Catalog
}

type table[V comparable] = incremental.Table[model.RowID, V]

// convert leaves out the rows that read as zero.
func convert[V comparable](rows map[ovsdb.UUID]ovsdb.Row, touched []ovsdb.UUID, read func(ovsdb.Row) V, into func(*model.Southbound) *table[V]) edit {
	var zero V
	values := make([]V, len(touched))
	for i, id := range touched {
		if row, ok := rows[id]; ok {
			values[i] = read(row)
		}
	}
	return func(s *model.Southbound) {
		for i, id := range touched {
			into(s).Put(model.RowID(id), values[i], values[i] != zero)
		}
	}
}

func (d *decoder) decode(replica ovsdb.Replica, touched ovsdb.Touched) (edits []edit) {
	type sb = *model.Southbound
	for name, ids := range touched {
		var e edit
		switch rows := replica[name]; name {
		case tableGroups:
			e = convert(rows, ids, readGroup, func(s sb) *table[model.List[model.RowID]] { return &s.Groups })
		case tableFlows:
			e = convert(rows, ids, d.readFlow, func(s sb) *table[model.LogicalFlow] { return &s.Flows })
		case tableBindings:
			e = convert(rows, ids, d.readBinding, func(s sb) *table[model.Binding] { return &s.Bindings })
		case tableFDB:
			e = convert(rows, ids, readLearnedMAC, func(s sb) *table[model.LearnedMAC] { return &s.FDB })
		case tableNeighbors:
			e = convert(rows, ids, readNeighbor, func(s sb) *table[model.MACBinding] { return &s.MACBindings })
		case tableStaticNeighbors:
			e = convert(rows, ids, readStaticNeighbor, func(s sb) *table[model.MACBinding] { return &s.MACBindings })
		case tableLearnedRoutes:
			e = convert(rows, ids, readRoute, func(s sb) *table[model.ExchangedRoute] { return &s.LearnedRoutes })
		case tableAdvertisedRoutes:
			e = convert(rows, ids, readRoute, func(s sb) *table[model.ExchangedRoute] { return &s.AdvertisedRoutes })
		case tableAdvertisedMACs:
			e = convert(rows, ids, readAdvertisedMAC, func(s sb) *table[model.AdvertisedMAC] { return &s.AdvertisedMACs })
		default:
			continue
		}
		edits = append(edits, e)
	}
	return edits
}

func readChassis(replica ovsdb.Replica, name string) (chassis model.Chassis, id ovsdb.UUID) {
	chassis.Name = name
	for _, row := range replica[tableGlobal] {
		chassis.Northd = row["options"].Get("northd_internal_version")
		chassis.MonitorMAC, _ = model.ParseMAC(row["options"].Get("svc_monitor_mac"))
	}
	for own, row := range replica[tableChassis] {
		id, chassis.Registered, chassis.LocalIPs = own, true, row["other_config"].Get("ovn-evpn-local-ip")
	}
	return chassis, id
}

func number(text string, bits int) uint32 {
	value, err := strconv.ParseUint(text, 10, bits)
	if err != nil {
		return 0
	}
	return uint32(value)
}

func readDatapath(row ovsdb.Row) model.Datapath {
	const vniBits = 24
	ids := row["external_ids"]
	d := model.Datapath{Name: ids.Get("name"), Key: model.TunnelKey(row["tunnel_key"].Int()), IsRouter: row["type"].Text() == "logical-router"}
	d.Ageing = time.Duration(number(cmp.Or(ids.Get("fdb_age_threshold"), ids.Get("mac_binding_age_threshold")), 32)) * time.Second
	if d.IsRouter {
		d.VRF = model.TableID(cmp.Or(number(ids.Get("dynamic-routing-vrf-id"), 32), uint32(d.Key)))
	} else if d.VNI = model.VNI(number(ids.Get("dynamic-routing-vni"), vniBits)); d.VNI != 0 {
		d.SVI, d.PrefersLocalNeighbors = ids.Get("dynamic-routing-bridge-ifname"), strings.EqualFold(ids.Get("dynamic-routing-arp-prefer-local"), "true")
		d.Vxlans = model.ListOf(strings.FieldsFunc(ids.Get("dynamic-routing-vxlan-ifname"), func(r rune) bool { return r == ',' })...)
	}
	return d
}

func readGroup(row ovsdb.Row) model.List[model.RowID] {
	return model.ListOf(ovsdb.Keys[model.RowID](row["datapaths"])...)
}

// ReadFlow takes a row of Logical_Flow.
func ReadFlow(row ovsdb.Row) lflow.Flow {
	return lflow.Flow{
		Stage: lflow.Stage(row["external_ids"].Get("stage-name")), Priority: uint16(row["priority"].Int()),
		Match: row["match"].Text(), Actions: row["actions"].Text(), Port: model.LogicalPort(row["tags"].Get("in_out_port")),
	}
}

func (d *decoder) readFlow(row ovsdb.Row) (flow model.LogicalFlow) {
	if d.catalog != nil {
		flow.Facts = model.ListOf(d.catalog.Read(ReadFlow(row))...)
	}
	if !flow.Facts.Empty() {
		flow.Owner = cmp.Or(reference(row, "logical_datapath"), reference(row, "logical_dp_group"))
	}
	return flow
}

func reference(row ovsdb.Row, column string) model.RowID { return model.RowID(row[column].Text()) }

func isOurs(column ovsdb.Datum, chassis ovsdb.UUID) bool {
	return chassis != "" && column.Text() == string(chassis)
}

func (d *decoder) readBinding(row ovsdb.Row) model.Binding {
	options := row["options"]
	texts := func(column string) model.List[string] { return model.ListOf(ovsdb.Keys[string](row[column])...) }
	return model.Binding{
		Name: model.LogicalPort(row["logical_port"].Text()), Type: model.BindingType(row["type"].Text()),
		Datapath: reference(row, "datapath"), Key: model.TunnelKey(row["tunnel_key"].Int()),
		Here: isOurs(row["chassis"], d.chassisRow), Up: row["up"].Bool(),
		Leaving: options.Get("requested-chassis") != "" && !isOurs(row["requested_chassis"], d.chassisRow),
		Peer:    model.LogicalPort(options.Get("peer")), StandsFor: model.LogicalPort(options.Get("distributed-port")),
		Addresses: texts("mac"), Security: texts("port_security"), Options: texts("options"), IfaceIDVersion: options.Get("iface-id-ver"),
		HasParent: row["parent_port"].Text() != "", Mirrored: row["mirror_rules"].Len() > 0,
		Migrating: row["additional_chassis"].Len()+row["requested_additional_chassis"].Len() > 0,
	}
}

func addresses(row ovsdb.Row) (netip.Addr, model.MAC) {
	ip, _ := netip.ParseAddr(row["ip"].Text())
	mac, _ := model.ParseMAC(row["mac"].Text())
	return ip.Unmap(), mac
}

func readLearnedMAC(row ovsdb.Row) model.LearnedMAC {
	_, mac := addresses(row)
	return model.LearnedMAC{Datapath: model.TunnelKey(row["dp_key"].Int()), Port: model.TunnelKey(row["port_key"].Int()), MAC: mac}
}

func readNeighbor(row ovsdb.Row) model.MACBinding {
	ip, mac := addresses(row)
	return model.MACBinding{Datapath: reference(row, "datapath"), Port: model.LogicalPort(row["logical_port"].Text()), IP: ip, MAC: mac, Rank: model.RankLearned}
}

func readStaticNeighbor(row ovsdb.Row) model.MACBinding {
	neighbor := readNeighbor(row)
	if neighbor.Rank = model.RankStatic; row["override_dynamic_mac"].Bool() {
		neighbor.Rank = model.RankOverriding
	}
	return neighbor
}

func readRoute(row ovsdb.Row) model.ExchangedRoute {
	route := model.ExchangedRoute{Datapath: reference(row, "datapath"), Port: reference(row, "logical_port"), TrackedPort: reference(row, "tracked_port")}
	route.Nexthop, _ = netip.ParseAddr(row["nexthop"].Text())
	if route.Prefix, _ = netip.ParsePrefix(row["ip_prefix"].Text()); !route.Prefix.IsValid() {
		host, _ := netip.ParseAddr(row["ip_prefix"].Text())
		route.Prefix = model.HostPrefix(host)
	}
	return route
}

func readAdvertisedMAC(row ovsdb.Row) model.AdvertisedMAC {
	ip, mac := addresses(row)
	return model.AdvertisedMAC{Datapath: reference(row, "datapath"), Port: reference(row, "logical_port"), IP: ip, MAC: mac}
}
