package lab

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

const placesVariable = "VTEPD_LAB_PLACES"

// Place is a kernel that tests run on.
type Place string

// The places. The guests have VRFs, VLANs and bonds, which the machine's own kernel may lack.
const (
	Machine Place = "machine"
	Newest  Place = "newest"
	Oldest  Place = "oldest"
)

// Main is a suite's TestMain. It runs the tests in each of the places, unless $VTEPD_LAB_PLACES
// leaves that place out. `prepare` runs before the machine's turn.
func Main(m *testing.M, prepare func() error, places ...Place) {
	MainWithCargo(m, prepare, nil, places...)
}

// CargoDir is where a guest finds its cargo.
const CargoDir = "/job/cargo"

// MainWithCargo is Main, with a function that fills a directory for each guest.
func MainWithCargo(m *testing.M, prepare func() error, load func(dir string) error, places ...Place) {
	if inSandbox() || InGuest() {
		Sandbox(m.Run)
	}
	chosen := strings.FieldsFunc(os.Getenv(placesVariable), func(r rune) bool { return r == ',' })
	worst := 0
	for _, place := range places {
		var code int
		var err error
		switch {
		case len(chosen) > 0 && !slices.Contains(chosen, string(place)):
		case place == Machine:
			code, err = runSandboxed(prepare)
		default:
			code, err = runInGuest(place, load)
		}
		if err != nil {
			code = 1
			fmt.Fprintln(os.Stderr, "lab:", err)
		}
		if code != 0 {
			fmt.Fprintf(os.Stderr, "lab: the tests failed with %s=%s\n", placesVariable, place)
		}
		worst = max(worst, code)
	}
	os.Exit(worst)
}

// OnMachineOnly spares the slow guest a test in which the kernel makes no difference.
func OnMachineOnly(t *testing.T) {
	if InGuest() {
		t.Skip("it runs on the machine")
	}
}
