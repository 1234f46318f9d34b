package tabletest

import (
	"flag"
	"os"
	"strconv"
	"testing"
)

// Main is the TestMain of seeded property tests. The command line can override rapid's flags, to
// search further.
func Main(m *testing.M, checks int) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(checks), "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}
