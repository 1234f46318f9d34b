package southbound

import (
	"cmp"
	"maps"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/ovsdb"
)

// scope is what the server is asked for.
type scope struct {
	chassis ovsdb.UUID
	locals  model.List[local]
	// peers are the far ends of their patch ports, and candidates the datapaths that may be local.
	peers      model.List[string]
	candidates model.List[ovsdb.UUID]
}

// local is a datapath of which all rows are wanted. Its learned MACs go by its key.
type local struct {
	row ovsdb.UUID
	key int64
}

func (s scope) conditions() map[string][]ovsdb.Clause {
	where := map[string][]ovsdb.Clause{}
	for table := range columns {
		if table != tableGlobal && table != tableChassis {
			where[table] = []ovsdb.Clause{ovsdb.Never()}
		}
	}
	add := func(table string, clause ovsdb.Clause) { where[table] = append(where[table], clause) }
	// A policy can come as a datapath's move to another group, whose flows must be here by then.
	add(tableFlows, ovsdb.Differs("logical_dp_group", ovsdb.Datum{}))
	if s.chassis != "" {
		add(tableBindings, ovsdb.Equals("chassis", ovsdb.Reference(s.chassis)))
	}
	for name := range s.peers.All() {
		add(tableBindings, ovsdb.Equals("logical_port", ovsdb.Text(name)))
	}
	for row := range s.candidates.All() {
		add(tableDatapaths, ovsdb.Equals("_uuid", ovsdb.Reference(row)))
	}
	for datapath := range s.locals.All() {
		row := ovsdb.Reference(datapath.row)
		add(tableFlows, ovsdb.Equals("logical_datapath", row))
		add(tableGroups, ovsdb.Includes("datapaths", row))
		add(tableFDB, ovsdb.Equals("dp_key", ovsdb.Number(datapath.key)))
		for _, table := range []string{tableBindings, tableNeighbors, tableStaticNeighbors, tableLearnedRoutes, tableAdvertisedRoutes, tableAdvertisedMACs} {
			add(table, ovsdb.Equals("datapath", row))
		}
	}
	return where
}

func watches(chassis string) map[string]ovsdb.Watch {
	where, all := scope{}.conditions(), map[string]ovsdb.Watch{}
	where[tableChassis] = []ovsdb.Clause{ovsdb.Equals("name", ovsdb.Text(chassis))}
	for table, names := range columns {
		all[table] = ovsdb.Watch{Columns: names, Where: where[table]}
	}
	return all
}

// link is a port that is bound here, or that joins two datapaths.
type link struct {
	name, peer string
	datapath   ovsdb.UUID
	here       bool
	// anchor is the port whose chassis has this one, if it is not on all.
	anchor string
}

type links map[ovsdb.UUID]link

// follow reports whether any has changed.
func (all links) follow(replica ovsdb.Replica, touched []ovsdb.UUID, chassis ovsdb.UUID) (changed bool) {
	for _, id := range touched {
		row := replica[tableBindings][id]
		l := link{
			name: row["logical_port"].Text(), peer: row["options"].Get("peer"), datapath: ovsdb.UUID(row["datapath"].Text()),
			here: isOurs(row["chassis"], chassis), anchor: row["options"].Get("chassis-redirect-port"),
		}
		if model.BindingType(row["type"].Text()) == model.BindingGateway {
			l.anchor = l.name
		}
		if old, had := all[id]; l.here || l.peer != "" {
			all[id], changed = l, changed || l != old
		} else if had {
			delete(all, id)
			changed = true
		}
	}
	return changed
}

// scope takes the datapaths with a port here, the routers that those switches reach on this chassis,
// and the routers' EVPN switches. The fast path goes no further.
func (all links) scope(replica ovsdb.Replica, chassis ovsdb.UUID) scope {
	byName, candidates, locals, peers := map[string]link{}, map[ovsdb.UUID]bool{}, map[ovsdb.UUID]model.Datapath{}, map[string]bool{}
	consider := func(id ovsdb.UUID, wanted func(model.Datapath) bool) {
		candidates[id] = true
		if row, ok := replica[tableDatapaths][id]; ok && wanted(readDatapath(row)) {
			locals[id] = readDatapath(row)
		}
	}
	for _, l := range all {
		if byName[l.name] = l; l.here && !candidates[l.datapath] {
			consider(l.datapath, func(model.Datapath) bool { return true })
		}
	}
	for _, fromRouters := range []bool{false, true} {
		for _, l := range all {
			from, isLocal := locals[l.datapath]
			far, known := byName[l.peer]
			if isLocal && from.IsRouter == fromRouters && known && (far.anchor == "" || byName[far.anchor].here) {
				consider(far.datapath, func(to model.Datapath) bool { return to.IsRouter != fromRouters && (to.IsRouter || to.VNI != 0) })
			}
		}
	}
	for _, l := range all {
		if _, isLocal := locals[l.datapath]; isLocal && l.peer != "" {
			peers[l.peer] = true
		}
	}

	var rows []local
	for id, datapath := range locals {
		rows = append(rows, local{id, int64(datapath.Key)})
	}
	slices.SortFunc(rows, func(a, b local) int { return cmp.Compare(a.row, b.row) })
	return scope{chassis, model.ListOf(rows...), model.ListOf(slices.Sorted(maps.Keys(peers))...), model.ListOf(slices.Sorted(maps.Keys(candidates))...)}
}
