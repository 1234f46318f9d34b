package northd

import (
	"testing"

	"github.com/vtepd/vtepd/internal/lflow"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, lab.PrepareOVN, lab.Machine) }

func TestTheLabsNorthdIsKnown(t *testing.T) {
	output := Compile(t, Scenes)
	catalog := lflow.For(output.Version)
	if catalog == nil {
		t.Fatalf("there is no catalog for %s: run `make ovn-shapes`", output.Version)
	}
	for _, fault := range output.Faults(catalog) {
		t.Error(fault)
	}
	if catalog.Version == output.Version && catalog.String() != output.Catalog().String() {
		t.Error("the catalog is out of date: run `make ovn-shapes`")
	}
}
