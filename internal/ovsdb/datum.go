package ovsdb

import (
	"cmp"
	"encoding/json"
	"fmt"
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

func (a atom) compare(b atom) int {
	return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.text, b.text))
}

// element has no value in a set.
type element struct{ key, value atom }

// Datum is a column's value: a set or a map. A scalar is a set of one. The zero value is empty,
// and reads as each type's default.
type Datum struct {
	// They are in the order of their keys.
	elements []element
	isMap    bool
}

func newDatum(elements []element, isMap bool) Datum {
	slices.SortFunc(elements, func(a, b element) int { return a.key.compare(b.key) })
	return Datum{slices.CompactFunc(elements, func(a, b element) bool { return a.key == b.key }), isMap}
}

func scalar(a atom) Datum { return Datum{elements: []element{{key: a}}} }

func (d Datum) find(key atom) (value atom, ok bool) {
	at, ok := slices.BinarySearchFunc(d.elements, key, func(e element, key atom) int { return e.key.compare(key) })
	if ok {
		value = d.elements[at].value
	}
	return value, ok
}

// Number is an integer.
func Number(value int64) Datum { return scalar(atom{kindLiteral, strconv.FormatInt(value, 10)}) }

// Text is a string.
func Text(text string) Datum { return scalar(atom{kindString, text}) }

// Reference names a row.
func Reference(row UUID) Datum { return scalar(atom{kindUUID, string(row)}) }

// Inserted names a row that the same transaction inserts.
func Inserted(name string) Datum { return scalar(atom{kindNamedUUID, name}) }

// Map is a map of strings.
func Map(pairs map[string]string) Datum {
	var elements []element
	for key, value := range pairs {
		elements = append(elements, element{atom{kindString, key}, atom{kindString, value}})
	}
	return newDatum(elements, true)
}

// Len is the number of elements.
func (d Datum) Len() int { return len(d.elements) }

// Text returns a scalar.
func (d Datum) Text() string {
	if len(d.elements) == 0 {
		return ""
	}
	return d.elements[0].key.text
}

// Int returns a scalar.
func (d Datum) Int() int64 {
	value, _ := strconv.ParseInt(d.Text(), 10, 64)
	return value
}

// Bool returns a scalar.
func (d Datum) Bool() bool { return d.Text() == "true" }

// Keys returns a set's elements or a map's keys, in order.
func Keys[T ~string](d Datum) (keys []T) {
	for _, e := range d.elements {
		keys = append(keys, T(e.key.text))
	}
	return keys
}

// UUIDs returns a set of references, in order.
func (d Datum) UUIDs() []UUID { return Keys[UUID](d) }

// Has looks in a set of strings.
func (d Datum) Has(text string) bool {
	_, ok := d.find(atom{kindString, text})
	return ok
}

// Get looks in a map of strings.
func (d Datum) Get(key string) string {
	value, _ := d.find(atom{kindString, key})
	return value.text
}

// MarshalJSON implements json.Marshaler.
func (d Datum) MarshalJSON() ([]byte, error) {
	atoms, pairs := []atom{}, [][2]atom{}
	for _, e := range d.elements {
		atoms, pairs = append(atoms, e.key), append(pairs, [2]atom{e.key, e.value})
	}
	if d.isMap {
		return tuple(encode("map"), encode(pairs)), nil
	}
	return tuple(encode("set"), encode(atoms)), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (d *Datum) UnmarshalJSON(data []byte) (err error) {
	var tagged [2]json.RawMessage
	var pairs [][2]atom
	var atoms []atom
	if data[0] == '[' {
		err = json.Unmarshal(data, &tagged)
	}
	isMap := string(tagged[0]) == `"map"`
	switch {
	case err != nil:
	case isMap:
		err = json.Unmarshal(tagged[1], &pairs)
	case string(tagged[0]) == `"set"`:
		err = json.Unmarshal(tagged[1], &atoms)
	default:
		atoms = make([]atom, 1)
		err = json.Unmarshal(data, &atoms[0])
	}
	elements := make([]element, 0, len(pairs)+len(atoms))
	for _, pair := range pairs {
		elements = append(elements, element{pair[0], pair[1]})
	}
	for _, a := range atoms {
		elements = append(elements, element{key: a})
	}
	*d = newDatum(elements, isMap)
	return err
}

// patched applies the difference that an update2 notification gives for a set or a map: an
// element that is there already goes, and any other is set.
func (d Datum) patched(diff Datum) Datum {
	if d.Len() == 0 {
		return diff
	}
	var elements []element
	for _, e := range d.elements {
		if _, named := diff.find(e.key); !named {
			elements = append(elements, e)
		}
	}
	for _, e := range diff.elements {
		if old, had := d.find(e.key); !had || old != e.value {
			elements = append(elements, e)
		}
	}
	return newDatum(elements, diff.isMap)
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
