// Genshapes prints the catalog of a northd's flows, for internal/lflow/shapes.
package main

import (
	"flag"
	"fmt"
	"os"
	"strings"

	"github.com/vtepd/vtepd/test/lab"
	"github.com/vtepd/vtepd/test/northd"
)

func main() {
	schemas := flag.String("schemas", "", "use the OVN in the PATH, whose schemas are in this `directory`")
	flag.Parse()
	prepare := lab.PrepareOVN
	if *schemas != "" {
		prepare = func() error { return os.Setenv(lab.OVNSchemasVariable, *schemas) }
	}
	lab.Sandbox(func() int { return lab.Run(generate) }, prepare)
}

func generate(t lab.T) {
	output := northd.Compile(t, northd.Scenes)
	catalog := output.Catalog()
	if faults := output.Faults(catalog); len(faults) > 0 {
		t.Fatalf("internal/lflow cannot read this northd's flows:\n%s", strings.Join(faults, "\n"))
	}
	fmt.Print(catalog)
}
