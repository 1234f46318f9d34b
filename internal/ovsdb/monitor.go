package ovsdb

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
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
	defer func() { c.Close(); <-c.silent }()

	m := monitor{replica: Replica{}}
	if err := c.call("get_schema", tuple(encode(e.Database)), func(data json.RawMessage) error { return json.Unmarshal(data, &m.schema) }); err != nil {
		return err
	}
	apply := func(updates json.RawMessage) error {
		err := m.apply(updates)
		if err == nil {
			changed(m.replica)
		}
		return err
	}
	c.mutex.Lock()
	c.notify = func(notification message) {
		var params [2]json.RawMessage
		if notification.Method != "update2" {
			c.end(errors.New("the server sent " + notification.Method))
		} else if err := errors.Join(json.Unmarshal(notification.Params, &params), apply(params[1])); err != nil {
			c.end(err)
		}
	}
	c.mutex.Unlock()
	if err := c.call("monitor_cond", tuple(encode(e.Database), encode("replica"), encode(tables)), apply); err != nil {
		return err
	}
	<-c.ended.Done()
	return context.Cause(c.ended)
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

type monitor struct {
	schema struct {
		Tables map[string]struct {
			Columns map[string]struct{ Type columnType }
		}
	}
	replica Replica
}

func (m *monitor) apply(data json.RawMessage) error {
	var updates map[string]map[UUID]map[string]Row
	if err := json.Unmarshal(data, &updates); err != nil {
		return err
	}
	for table, rows := range updates {
		if m.replica[table] == nil {
			m.replica[table] = map[UUID]Row{}
		}
		for id, update := range rows {
			for kind, row := range update {
				m.applyRow(table, id, kind, row)
			}
		}
	}
	return nil
}

func (m *monitor) applyRow(table string, id UUID, kind string, row Row) {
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
