package ovsdb

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"
)

const reconnectPause = 100 * time.Millisecond

// Watch chooses a table's columns, and the rows that meet any of the conditions. Without
// conditions it chooses all rows.
type Watch struct {
	Columns []string `json:"columns"`
	Where   []Clause `json:"where,omitempty"`
}

// Replica is a copy of the watched tables.
type Replica map[string]map[UUID]Row

// Touched lists, by table, the rows that a transaction has added, changed or removed.
type Touched map[string][]UUID

// Follow keeps a replica until the context ends, and connects again whenever it must. It calls
// `changed` after each whole transaction, and `lost` after each failure, never at the same time.
// The replica is valid only during the call.
func (e Endpoint) Follow(ctx context.Context, tables map[string]Watch, changed func(Replica), lost func(error)) {
	for {
		err := e.followOnce(ctx, tables, changed)
		if ctx.Err() != nil {
			return
		}
		lost(err)
		select {
		case <-ctx.Done():
		case <-time.After(reconnectPause):
		}
	}
}

func (e Endpoint) followOnce(ctx context.Context, tables map[string]Watch, changed func(Replica)) error {
	c, err := e.Dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	if _, err := c.Monitor(tables, func(replica Replica, _ Touched) { changed(replica) }); err != nil {
		return err
	}
	<-c.ended.Done()
	return context.Cause(c.ended)
}

// Monitor keeps a replica for as long as the connection lasts.
type Monitor struct {
	client *Client
	id     json.RawMessage
	schema struct {
		Version string
		Tables  map[string]struct {
			Columns map[string]struct{ Type columnType }
		}
	}
	replica Replica
}

// Monitor calls `changed` with the first rows before it returns, and then after each whole transaction.
// The calls come from one goroutine, and the replica is valid only during one.
func (c *Client) Monitor(tables map[string]Watch, changed func(Replica, Touched)) (*Monitor, error) {
	return c.monitor(c.database, tables, func(replica Replica, touched Touched) error {
		changed(replica, touched)
		return nil
	})
}

func (c *Client) monitor(database string, tables map[string]Watch, changed func(Replica, Touched) error) (*Monitor, error) {
	m := &Monitor{client: c, id: encode(database), replica: Replica{}}
	if err := c.call("get_schema", tuple(m.id), func(data json.RawMessage) error { return json.Unmarshal(data, &m.schema) }); err != nil {
		return nil, err
	}
	for _, table := range slices.Sorted(maps.Keys(tables)) {
		for _, column := range tables[table].Columns {
			if _, ok := m.schema.Tables[table].Columns[column]; !ok {
				return nil, fmt.Errorf("version %s of %s is too old: it has no %s.%s", m.schema.Version, database, table, column)
			}
		}
	}
	update := func(updates json.RawMessage) error {
		touched, err := m.apply(updates)
		if err != nil {
			return err
		}
		return changed(m.replica, touched)
	}
	c.mutex.Lock()
	c.monitors[string(m.id)] = update
	c.mutex.Unlock()
	return m, c.call("monitor_cond", tuple(m.id, m.id, encode(tables)), update)
}

// Choose replaces some tables' conditions. It calls `done` as it does `changed`, once the replica has
// all the rows that meet them.
func (m *Monitor) Choose(where map[string][]Clause, done func(Replica)) error {
	type request struct {
		Where []Clause `json:"where"`
	}
	requests := map[string][]request{}
	for table, clauses := range where {
		requests[table] = []request{{clauses}}
	}
	return m.client.call("monitor_cond_change", tuple(m.id, m.id, encode(requests)), func(json.RawMessage) error {
		done(m.replica)
		return nil
	})
}

// columnType knows only whether a column can hold several elements, whose updates are differences.
type columnType struct{ composite bool }

func (t *columnType) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		return nil
	}
	var full struct{ Max json.RawMessage }
	err := json.Unmarshal(data, &full)
	t.composite = full.Max != nil && string(full.Max) != "1"
	return err
}

func (m *Monitor) apply(data json.RawMessage) (Touched, error) {
	var updates map[string]map[UUID]map[string]Row
	if err := json.Unmarshal(data, &updates); err != nil {
		return nil, err
	}
	touched := Touched{}
	for table, rows := range updates {
		if m.replica[table] == nil {
			m.replica[table] = map[UUID]Row{}
		}
		touched[table] = slices.Collect(maps.Keys(rows))
		for id, update := range rows {
			for kind, row := range update {
				m.applyRow(table, id, kind, row)
			}
		}
	}
	return touched, nil
}

func (m *Monitor) applyRow(table string, id UUID, kind string, row Row) {
	rows := m.replica[table]
	if kind == "delete" {
		delete(rows, id)
		return
	}
	if rows[id] == nil || kind != "modify" {
		rows[id] = Row{}
	}
	for column, diff := range row {
		if m.schema.Tables[table].Columns[column].Type.composite {
			row[column] = rows[id][column].patched(diff)
		}
	}
	maps.Copy(rows[id], row)
}
