package config_test

import (
	"encoding"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/vtepd/vtepd/pkg/config"
)

func compileSchema(t *testing.T) *jsonschema.Schema {
	schema, err := jsonschema.NewCompiler().Compile("schema.json")
	if err != nil {
		t.Fatal(err)
	}
	return schema
}

func TestSchemaHasTheSameKeys(t *testing.T) {
	expectSameKeys(t, compileSchema(t), reflect.TypeFor[config.Config]())
}

func expectSameKeys(t *testing.T, schema *jsonschema.Schema, kind reflect.Type) {
	if kind.Kind() == reflect.Pointer {
		kind = kind.Elem()
	}
	if kind.Kind() == reflect.Slice {
		schema, kind = schema.Items2020, kind.Elem()
	}
	if kind.Kind() != reflect.Struct || reflect.PointerTo(kind).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return
	}
	var keys, required []string
	for field := range kind.Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if keys = append(keys, key); field.Tag.Get("required") != "" {
			required = append(required, key)
		}
		if property := schema.Properties[key]; property != nil {
			expectSameKeys(t, property, field.Type)
		}
	}
	if slices.Sort(keys); !slices.Equal(keys, slices.Sorted(maps.Keys(schema.Properties))) || !slices.Equal(required, schema.Required) {
		t.Errorf("%s: want the keys %v, and %v required", schema.Location, keys, required)
	}
}

func TestSchemaAgreesWithTheParser(t *testing.T) {
	schema, forms := compileSchema(t), savedForms()
	files := map[string]bool{
		clean: true, forms["quoted"]: true, forms["comma-separated strings"]: true, forms["MAC with dots"]: true,
		with("vni: 1000", "vni: 16777216"): false, with("p0", "a-very-long-interface"): false, with("ips", "addresses"): false,
	}
	for _, data := range examples(t) {
		files[string(data)] = true
	}
	for text, valid := range files {
		var document any
		if err := yaml.Unmarshal([]byte(text), &document); err != nil {
			t.Fatal(err)
		}
		_, byParser := config.Parse("f", []byte(text))
		if bySchema := schema.Validate(document); (bySchema == nil) != valid || (byParser == nil) != valid {
			t.Errorf("the schema: %v\nthe parser: %v\n%s", bySchema, byParser, text)
		}
	}
}
