// Package tabletest compares structs of tables, for tests. It finds the tables by reflection, so
// that a new one cannot be left out.
package tabletest

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// Snapshot holds each row's value by its table and key, as text.
type Snapshot map[string]string

func each[Tables any](tables *Tables, method string, visit func(key string, value reflect.Value)) {
	for field, table := range reflect.ValueOf(tables).Elem().Fields() {
		for key, value := range table.Addr().MethodByName(method).Call(nil)[0].Seq2() {
			visit(fmt.Sprintf("%s[%+v]", field.Name, key), value)
		}
	}
}

// Of returns the rows of a struct's tables.
func Of[Tables any](tables *Tables) Snapshot {
	rows := Snapshot{}
	each(tables, "All", func(key string, value reflect.Value) { rows[key] = fmt.Sprintf("%+v", value) })
	return rows
}

// Follow applies the tables' changes, as a sink would.
func Follow[Tables any](rows Snapshot, tables *Tables) {
	each(tables, "Changes", func(key string, change reflect.Value) {
		if delete(rows, key); change.FieldByName("Has").Bool() {
			rows[key] = fmt.Sprintf("%+v", change.FieldByName("New"))
		}
	})
}

// Diff lists the rows that differ, and is empty if none does.
func Diff(want, got Snapshot) string {
	all := maps.Clone(want)
	maps.Copy(all, got)
	var diff strings.Builder
	for _, key := range slices.Sorted(maps.Keys(all)) {
		if want[key] != got[key] {
			fmt.Fprintf(&diff, "%s\n  want %s\n  got  %s\n", key, want[key], got[key])
		}
	}
	return diff.String()
}
