package config

import (
	"encoding"
	"fmt"
	"reflect"
	"strings"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"
)

// decoder fills a Config from YAML nodes. Unlike the library's, it goes on after an error, and
// reads every scalar as text, so that quotes change nothing.
type decoder struct {
	report
	values int
}

func newDecoder() *decoder { return &decoder{report: report{places: map[field]place{}}} }

func (d *decoder) spend() bool {
	d.values++
	return d.values <= MaxValues
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return resolve(node).ShortTag() == "!!null" }

func isScalar(kind reflect.Type) bool {
	return kind.Kind() == reflect.Bool || reflect.PointerTo(kind).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func (d *decoder) decode(node *yaml.Node, into reflect.Value, path string) {
	if !d.spend() {
		return
	}
	at := place{node.Line, path}
	d.places[fieldOf(into)] = at
	switch node = resolve(node); {
	case into.Kind() == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		d.decode(node, into.Elem(), path)
	case isScalar(into.Type()):
		d.decodeScalar(node, into, at)
	case into.Kind() == reflect.Slice:
		d.decodeList(node, into, at)
	default:
		d.decodeStruct(node, into, at)
	}
}

func (d *decoder) decodeScalar(node *yaml.Node, into reflect.Value, at place) {
	if node.Kind != yaml.ScalarNode || isNull(node) {
		d.fail(at, "want a single value")
		return
	}
	var err error
	text := strings.TrimSpace(node.Value)
	switch target := into.Addr().Interface().(type) {
	case *bool:
		*target, err = parseBool(text)
	case encoding.TextUnmarshaler:
		err = target.UnmarshalText([]byte(text))
	}
	if err != nil {
		d.fail(at, "%s: %v", quote(text), err)
	}
}

func (d *decoder) decodeList(node *yaml.Node, into reflect.Value, at place) {
	items, ofScalars := node.Content, isScalar(into.Type().Elem())
	switch {
	case node.Kind == yaml.ScalarNode && ofScalars:
		items = []*yaml.Node{node}
	case node.Kind != yaml.SequenceNode:
		d.fail(at, "want a list")
		return
	}
	if ofScalars {
		items = d.splitAtCommas(items)
	}
	if len(items) == 0 || d.values+len(items) > MaxValues {
		d.values += len(items)
		return
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i, item := range items {
		d.decode(item, into.Index(i), fmt.Sprintf("%s[%d]", at.path, i))
	}
}

func (d *decoder) splitAtCommas(nodes []*yaml.Node) (items []*yaml.Node) {
	for _, node := range nodes {
		text := resolve(node).Value
		if resolve(node).Kind != yaml.ScalarNode {
			items = append(items, node)
		}
		// By its length, since an alias can repeat a long text that holds no item.
		if d.values += 1 + len(text)/8; d.values > MaxValues {
			return nil
		}
		for _, word := range splitList(text) {
			items = append(items, &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: word, Line: node.Line})
		}
	}
	return items
}

func keyOf(f reflect.StructField) string {
	key, _, _ := strings.Cut(f.Tag.Get("yaml"), ",")
	return key
}

func (p place) below(key string, line int) place {
	return place{line, strings.TrimPrefix(p.path+"."+key, ".")}
}

func (d *decoder) decodeStruct(node *yaml.Node, into reflect.Value, at place) {
	if node.Kind != yaml.MappingNode {
		d.fail(at, "want keys and values, such as %s", keyOf(into.Type().Field(0)))
		return
	}
	filled := map[string]bool{}
	d.decodeKeys(node, into, at, filled, 0)
	for f, value := range into.Fields() {
		if _, ok := d.places[fieldOf(value)]; !ok && f.Tag.Get("required") != "" {
			d.fail(at, "%s is missing", keyOf(f))
		}
	}
}

// decodeKeys leaves the keys that are filled already, as a merge with << must.
func (d *decoder) decodeKeys(mapping *yaml.Node, into reflect.Value, at place, filled map[string]bool, depth int) {
	var merges []*yaml.Node
	lines := map[string]int{}
	for i := 0; i+1 < len(mapping.Content) && d.spend(); i += 2 {
		key, line, value := strings.TrimSpace(resolve(mapping.Content[i]).Value), mapping.Content[i].Line, mapping.Content[i+1]
		target, known := fieldByKey(into.Type(), key)
		switch {
		case key == "<<":
			merges = append(merges, value)
		case !known:
			d.fail(place{line, at.path}, "unknown key %s%s", quote(key), suggest(key, into.Type()))
		case lines[key] != 0:
			d.fail(at.below(key, line), "given twice, here and on line %d", lines[key])
		case !filled[key] && !isNull(value):
			d.decode(value, into.FieldByIndex(target.Index), at.below(key, line).path)
		}
		if known {
			lines[key], filled[key] = line, true
		}
	}
	d.merge(merges, into, at, filled, depth+1)
}

func (d *decoder) merge(nodes []*yaml.Node, into reflect.Value, at place, filled map[string]bool, depth int) {
	const maxDepth = 32
	for _, node := range nodes {
		switch merged := resolve(node); {
		case !d.spend():
			return
		case depth > maxDepth:
			d.fail(place{node.Line, at.path}, "merges are nested more than %d deep", maxDepth)
		case merged.Kind == yaml.SequenceNode:
			d.merge(merged.Content, into, at, filled, depth+1)
		case merged.Kind == yaml.MappingNode:
			d.decodeKeys(merged, into, at, filled, depth)
		default:
			d.fail(place{node.Line, at.path}, "<< needs keys and values to merge")
		}
	}
}

func fieldByKey(kind reflect.Type, key string) (reflect.StructField, bool) {
	for f := range kind.Fields() {
		if keyOf(f) == key {
			return f, true
		}
	}
	return reflect.StructField{}, false
}

// suggest also knows OVN's full names, and keys that belong one level further in.
func suggest(key string, kind reflect.Type) string {
	const longestGuessed = 64
	key = strings.ReplaceAll(strings.ToLower(key[:min(len(key), longestGuessed)]), "_", "-")
	key = strings.TrimPrefix(strings.TrimPrefix(key, "dynamic-routing-"), "ovn-evpn-")
	var keys []string
	best, least := "", len(key)/3+1
	for f := range kind.Fields() {
		keys = append(keys, keyOf(f))
		if distance := levenshtein.ComputeDistance(key, keyOf(f)); distance <= least {
			best, least = keyOf(f), distance-1
		}
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		if inner.Kind() == reflect.Struct && !isScalar(inner) {
			if _, ok := fieldByKey(inner, key); ok {
				return fmt.Sprintf(": did you mean %s, under %s?", key, keyOf(f))
			}
		}
	}
	if best == "" {
		return ": the keys here are " + strings.Join(keys, ", ")
	}
	return fmt.Sprintf(": did you mean %s?", best)
}
