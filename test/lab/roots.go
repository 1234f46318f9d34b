package lab

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	rootVariable   = "VTEPD_LAB_ROOT"
	binaryVariable = "VTEPD_BINARY"
)

// Root is a Debian system in a directory. FRR runs from one, so that the lab installs no service.
type Root struct {
	Suite    string
	Packages []string
	// Unpacked packages are only extracted, and run no scripts.
	Unpacked bool
}

var (
	stableRoot = Root{Suite: "trixie", Packages: []string{"frr"}}
	// It is the guests' system too.
	newestRoot = Root{Suite: "sid", Packages: []string{
		"frr", "iproute2", "kmod", "mount", "ebtables", "ethtool", "bpftool", "nftables", "iptables", "ipvsadm",
		"openvswitch-switch", "ovn-central", "ovn-host",
	}}
)

// Prepare fetches the FRR of Debian stable and builds vtepd. Build needs both.
func Prepare() error { return errors.Join(useRoot(stableRoot), prepareBinary()) }

// PrepareNewest is Prepare with the FRR of Debian sid, which has IPv6 VTEPs.
func PrepareNewest() error { return errors.Join(useRoot(newestRoot), prepareBinary()) }

func useRoot(root Root) error {
	if os.Getenv(rootVariable) != "" {
		return nil
	}
	dir, err := root.Ensure()
	return errors.Join(err, os.Setenv(rootVariable, dir))
}

func prepareBinary() error {
	if os.Getenv(binaryVariable) != "" {
		return nil
	}
	dir, err := CacheDir()
	if err != nil {
		return err
	}
	binary := filepath.Join(dir, "vtepd")
	if output, err := exec.Command("go", "build", "-o", binary, "github.com/vtepd/vtepd/cmd/vtepd").CombinedOutput(); err != nil {
		return fmt.Errorf("build vtepd: %w\n%s", err, output)
	}
	return os.Setenv(binaryVariable, binary)
}

// Binary is the path of the vtepd under test.
func Binary() string { return os.Getenv(binaryVariable) }

// CacheDir holds what the lab downloads and builds. Removing it is safe.
func CacheDir() (string, error) {
	base, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(base, "vtepd-lab")
	return dir, os.MkdirAll(dir, 0o755)
}

// Cached returns the path of a file or directory in the cache. If it is missing, `build` makes it
// at a temporary path. A change to `recipe` makes a new one.
func Cached(name, recipe string, build func(path string) error) (string, error) {
	dir, err := CacheDir()
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, fmt.Sprintf("%s-%.4x", name, sha256.Sum256([]byte(recipe))))
	lock, err := os.Create(path + ".lock")
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", err
	}
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}

	partial := path + ".partial"
	if err := os.RemoveAll(partial); err != nil {
		return "", err
	}
	if err := build(partial); err != nil {
		return "", errors.Join(err, os.RemoveAll(partial))
	}
	return path, os.Rename(partial, path)
}

// Ensure returns the root's directory, and installs it there the first time.
func (r Root) Ensure() (string, error) {
	packages := strings.Join(r.Packages, ",")
	variant := "--variant=apt"
	if r.Unpacked {
		variant = "--variant=extract"
	}
	return Cached(r.Suite, packages, func(dir string) error {
		fmt.Fprintf(os.Stderr, "Installing %s from Debian %s into the lab's cache. This takes a few minutes, once.\n", packages, r.Suite)
		// In a mount namespace, so that an interruption leaves nothing mounted in the directory.
		command := exec.Command("unshare", "--mount", "mmdebstrap", variant, "--include="+packages,
			`--aptopt=Acquire::Check-Valid-Until "false"`, `--aptopt=Acquire::Retries "3"`,
			"--dpkgopt=path-exclude=/usr/share/doc/*", "--dpkgopt=path-exclude=/usr/share/locale/*", r.Suite, dir)
		output, err := command.StderrPipe()
		if err := errors.Join(err, command.Start()); err != nil {
			return fmt.Errorf("run mmdebstrap: %w", err)
		}
		log := relayProgress(output)
		if err := command.Wait(); err != nil {
			return fmt.Errorf("mmdebstrap: %w\n%s", err, log)
		}
		return nil
	})
}

// makeWrappers writes scripts into $2 that run programs with the libraries of the root at $1.
const makeWrappers = `mkdir "$2"
cd "$1"
loader=$(find "$1/usr/lib" -type f -name 'ld-linux*')
for program in PROGRAMS; do
	printf '#!/bin/sh\nexec "%s" --library-path "%s" "%s" "$@"\n' "$loader" "${loader%/*}" "$1/$program" >"$2/${program##*/}"
done
chmod +x "$2"/*`

// Offer puts some of the root's programs in the PATH. Their paths may be patterns.
func (r Root) Offer(programs ...string) error {
	wrappers, err := derive("bin", r, strings.Replace(makeWrappers, "PROGRAMS", strings.Join(programs, " "), 1))
	return errors.Join(err, os.Setenv("PATH", wrappers+":"+os.Getenv("PATH")))
}

// relayProgress prints mmdebstrap's steps, and returns all that it wrote.
func relayProgress(output io.Reader) string {
	var log strings.Builder
	for lines := bufio.NewScanner(io.TeeReader(output, &log)); lines.Scan(); {
		if step, ok := strings.CutPrefix(lines.Text(), "I: "); ok && strings.HasSuffix(step, "...") {
			fmt.Fprintln(os.Stderr, " ", step)
		}
	}
	return log.String()
}
