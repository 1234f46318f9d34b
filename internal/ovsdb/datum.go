package ovsdb

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
)

// UUID identifies a row.
type UUID string

type atomKind uint8

const (
	kindString atomKind = iota
	// kindLiteral is a number or a boolean, as JSON writes it.
	kindLiteral
	kindUUID
	kindNamedUUID
)

var referenceTags = map[atomKind]string{kindUUID: "uuid", kindNamedUUID: "named-uuid"}

type atom struct {
	kind atomKind
	text string
}

func (a atom) MarshalJSON() ([]byte, error) {
	switch a.kind {
	case kindString:
		return json.Marshal(a.text)
	case kindLiteral:
		return []byte(a.text), nil
	default:
		return json.Marshal([2]string{referenceTags[a.kind], a.text})
	}
}

func (a *atom) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case '"':
		a.kind = kindString
		return json.Unmarshal(data, &a.text)
	case '[':
		var pair [2]string
		if err := json.Unmarshal(data, &pair); err != nil || pair[0] != referenceTags[kindUUID] {
			break
		}
		*a = atom{kindUUID, pair[1]}
		return nil
	case '{':
	default:
		*a = atom{kindLiteral, string(data)}
		return nil
	}
	return fmt.Errorf("not an OVSDB atom: %.60s", data)
}

// Datum is a column's value: a set or a map. A scalar is a set of one. The zero value is empty,
// and reads as each type's default.
type Datum struct {
	pairs map[atom]atom
	isMap bool
}

func scalar(a atom) Datum { return Datum{pairs: map[atom]atom{a: {}}} }

// Text is a string.
func Text(text string) Datum { return scalar(atom{kindString, text}) }

// Reference names a row.
func Reference(row UUID) Datum { return scalar(atom{kindUUID, string(row)}) }

// Inserted names a row that the same transaction inserts.
func Inserted(name string) Datum { return scalar(atom{kindNamedUUID, name}) }

// Map is a map of strings.
func Map(pairs map[string]string) Datum {
	d := Datum{pairs: map[atom]atom{}, isMap: true}
	for key, value := range pairs {
		d.pairs[atom{kindString, key}] = atom{kindString, value}
	}
	return d
}

// Len is the number of elements.
func (d Datum) Len() int { return len(d.pairs) }

// Text returns a scalar.
func (d Datum) Text() string {
	for a := range d.pairs {
		return a.text
	}
	return ""
}

// Int returns a scalar.
func (d Datum) Int() int64 {
	value, _ := strconv.ParseInt(d.Text(), 10, 64)
	return value
}

// Bool returns a scalar.
func (d Datum) Bool() bool { return d.Text() == "true" }

// UUIDs returns a set of references, in order.
func (d Datum) UUIDs() (rows []UUID) {
	for a := range d.pairs {
		rows = append(rows, UUID(a.text))
	}
	slices.Sort(rows)
	return rows
}

// Has looks in a set of strings.
func (d Datum) Has(text string) bool {
	_, ok := d.pairs[atom{kindString, text}]
	return ok
}

// Get looks in a map of strings.
func (d Datum) Get(key string) string { return d.pairs[atom{kindString, key}].text }

// MarshalJSON implements json.Marshaler.
func (d Datum) MarshalJSON() ([]byte, error) {
	if !d.isMap {
		return tuple(encode("set"), encode(append([]atom{}, slices.Collect(maps.Keys(d.pairs))...))), nil
	}
	pairs := [][2]atom{}
	for key, value := range d.pairs {
		pairs = append(pairs, [2]atom{key, value})
	}
	return tuple(encode("map"), encode(pairs)), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (d *Datum) UnmarshalJSON(data []byte) (err error) {
	var tagged [2]json.RawMessage
	var pairs [][2]atom
	var atoms []atom
	if data[0] == '[' {
		err = json.Unmarshal(data, &tagged)
	}
	*d = Datum{pairs: map[atom]atom{}, isMap: string(tagged[0]) == `"map"`}
	switch {
	case err != nil:
	case d.isMap:
		err = json.Unmarshal(tagged[1], &pairs)
	case string(tagged[0]) == `"set"`:
		err = json.Unmarshal(tagged[1], &atoms)
	default:
		atoms = make([]atom, 1)
		err = json.Unmarshal(data, &atoms[0])
	}
	for _, pair := range pairs {
		d.pairs[pair[0]] = pair[1]
	}
	for _, a := range atoms {
		d.pairs[a] = atom{}
	}
	return err
}

// patched applies the difference that an update2 notification gives for a set or a map: an
// element that is there already goes, and any other is set.
func (d Datum) patched(diff Datum) Datum {
	pairs := maps.Clone(diff.pairs)
	for key, value := range d.pairs {
		if changed, ok := diff.pairs[key]; !ok {
			pairs[key] = value
		} else if changed == value {
			delete(pairs, key)
		}
	}
	return Datum{pairs, diff.isMap}
}

// encode is for this package's own types, which always encode.
func encode[T any](value T) json.RawMessage {
	data, _ := json.Marshal(value)
	return data
}

// tuple is a JSON array of mixed types.
func tuple(items ...json.RawMessage) json.RawMessage {
	return encode(append([]json.RawMessage{}, items...))
}
