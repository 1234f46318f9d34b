package southbound

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/lflow"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/ovsdb"
)

// session is one connection. Once it monitors, only the client's goroutine uses the fields.
type session struct {
	*Observer
	server   string
	settings model.OVNSettings
	ctx      context.Context
	conn     *ovsdb.Client

	decoder
	links links
	// The server has all the rows of `granted`, and works on `asked` while the two differ.
	granted, asked, wanted scope
	requests               chan scope

	// held are the edits that wait until the copy is whole for the first time.
	held  []edit
	whole bool
}

func (s *session) run(ctx context.Context, progress *ovsdb.Progress) (err error) {
	endpoint := ovsdb.Endpoint{Address: s.server, Database: "OVN_Southbound", Probe: max(s.settings.Probe, ovsdb.DefaultProbe), Heartbeat: heartbeat}
	if strings.HasPrefix(s.server, "ssl:") {
		if endpoint.TLS, err = loadTLS(s.settings.TLS); err != nil {
			return fmt.Errorf("%s: %w", s.server, err)
		}
	}
	if s.conn, err = endpoint.Dial(ctx); err != nil {
		return err
	}
	defer s.conn.Close()
	if err := s.conn.ExpectCurrent(progress); err != nil {
		return fmt.Errorf("%s: %w", s.server, err)
	}

	s.ctx, s.links, s.requests, s.held = ctx, links{}, make(chan scope, 1), []edit{(*model.Southbound).Clear}
	monitor, err := s.conn.Monitor(watches(s.settings.Chassis), s.changed)
	for err == nil {
		select {
		case <-s.conn.Ended().Done():
			err = context.Cause(s.conn.Ended())
		case next := <-s.requests:
			err = monitor.Choose(next.conditions(), func(replica ovsdb.Replica) {
				s.granted = next
				s.publish(replica, true)
			})
		}
	}
	return err
}

func (s *session) changed(replica ovsdb.Replica, touched ovsdb.Touched) {
	chassis, row := readChassis(replica, s.settings.Chassis)
	if chassis.Northd != s.chassis.Northd {
		s.catalog, touched[tableFlows] = lflow.For(chassis.Northd), allRows(replica, touched, tableFlows)
	}
	if s.catalog != nil {
		chassis.SwitchDefaults, chassis.RouterDefaults = s.catalog.Defaults()
	}
	rescope := row != s.chassisRow || len(touched[tableDatapaths]) > 0
	if row != s.chassisRow {
		touched[tableBindings] = allRows(replica, touched, tableBindings)
	}
	s.chassis, s.chassisRow = chassis, row
	s.held = append(s.held, func(into *model.Southbound) { into.Chassis.Set(struct{}{}, chassis) })
	s.held = append(s.held, s.decode(replica, touched)...)

	if relinked := s.links.follow(replica, touched[tableBindings], row); relinked || rescope {
		s.wanted, rescope = s.links.scope(replica, row), true
	}
	s.publish(replica, rescope)
}

func allRows(replica ovsdb.Replica, touched ovsdb.Touched, table string) []ovsdb.UUID {
	return slices.AppendSeq(touched[table], maps.Keys(replica[table]))
}

// publish asks for what is missing, and hands the edits over.
func (s *session) publish(replica ovsdb.Replica, rescoped bool) {
	if s.asked == s.granted && s.wanted != s.granted {
		s.asked = s.wanted
		s.requests <- s.asked
	}
	if rescoped {
		s.held = append(s.held, s.completeDatapaths(replica))
	}
	fetching := s.asked != s.granted
	if s.whole = s.whole || !fetching; s.whole {
		s.update(s.ctx, func() {
			s.edits, s.problem, s.client, s.state = append(s.edits, s.held...), nil, s.conn, State{Server: s.server, Fetching: fetching}
		})
		s.held = nil
	}
}

// completeDatapaths lists those that the server has sent whole, and is not about to drop.
func (s *session) completeDatapaths(replica ovsdb.Replica) edit {
	kept, complete := map[local]bool{}, map[model.RowID]model.Datapath{}
	for datapath := range s.asked.locals.All() {
		kept[datapath] = true
	}
	for datapath := range s.granted.locals.All() {
		if row, ok := replica[tableDatapaths][datapath.row]; ok && kept[datapath] && row["tunnel_key"].Int() == datapath.key {
			complete[model.RowID(datapath.row)] = readDatapath(row)
		}
	}
	return func(into *model.Southbound) { into.Datapaths.Replace(incremental.TableOf(complete)) }
}
