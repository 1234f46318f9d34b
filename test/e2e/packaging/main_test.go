// Package packaging tests what `make install` and `make dist` give an operator.
package packaging

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.MainWithCargo(m, install, makeDebs, lab.Machine, lab.Newest) }

// inCopy runs its $0 in a copy of the source tree that is then deleted, with no C compiler. $1 is for the results.
const inCopy = `work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/source" "$work/path"
tar -C ../../.. --exclude=./.git --exclude=./bin --exclude=./dist -c . | tar -C "$work/source" -x
for compiler in clang clang-19 gcc cc; do ln -s /bin/false "$work/path/$compiler"; done
cd "$work/source"
unset MAKEFLAGS
PATH=$work/path:$PATH sh -ec "$0" sh "$1"`

func makeInCopy(script, results string) error {
	if output, err := exec.Command("sh", "-ec", inCopy, script, results).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", script, err, output)
	}
	return nil
}

const prefixVariable = "VTEPD_TEST_PREFIX"

func install() error {
	cache, err := lab.CacheDir()
	if err != nil {
		return err
	}
	prefix := filepath.Join(cache, "installed")
	return errors.Join(lab.Prepare(), os.RemoveAll(prefix), makeInCopy(`make install PREFIX="$1"`, prefix), os.Setenv(prefixVariable, prefix))
}

func makeDebs(dir string) error {
	return makeInCopy(`for version in 1.0 1.1; do make dist ARCHES=amd64 VERSION=$version; done; mv dist/*.deb "$1"`, dir)
}

func twoHosts() lab.Topology {
	blue := lab.Default().Blue
	return lab.Topology{BackToBack: true, Hosts: []lab.HostSpec{
		{Name: "h1", Workloads: []lab.WorkloadSpec{{Name: "near", Network: blue}}},
		{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "far", Network: blue}}},
	}}
}

func TestMakeInstall(t *testing.T) {
	lab.OnMachineOnly(t)
	prefix, f := os.Getenv(prefixVariable), lab.Build(t, twoHosts())
	t.Chdir("/")
	f.Host("h1").LaunchBinary(filepath.Join(prefix, "bin/vtepd")).AwaitReady()
	f.ExpectFast(f.Workload("near"), f.Workload("far"), "tc")

	for file, text := range map[string]string{
		"lib/systemd/system/vtepd.service": "ExecStart=" + prefix + "/bin/vtepd run", "share/bash-completion/completions/vtepd": "__start_vtepd",
		"share/man/man8/vtepd-trace.8": "--dst-port", "share/man/man8/vtepd-show-routes.8": "--watch", "share/man/man8/vtepd-reasons.8": "no_lease",
	} {
		f.Host("h1").Run("grep", "-qF", "--", text, filepath.Join(prefix, file))
	}
}
