package instance

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// NamedNamespaces is the directory of `ip netns`.
	NamedNamespaces = "/run/netns"
	ownNamespace    = "/proc/self/ns/net"
)

// ErrNoNamespace says that the instance's namespace does not exist.
var ErrNoNamespace = errors.New("no such network namespace")

// CheckNamespace fails with ErrNoNamespace, or not at all.
func (i Instance) CheckNamespace() error {
	if _, err := os.Stat(filepath.Join(NamedNamespaces, i.Netns)); i.Netns != "" && errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("--netns %s: %w; `ip netns list` shows the names", i.Netns, ErrNoNamespace)
	}
	return nil
}

// Enter moves the whole process into the instance's namespace. A thread can move only itself, so
// this executes the program again from its start, with the same process ID, and returns nil there.
func (i Instance) Enter() error {
	if err := i.CheckNamespace(); i.Netns == "" || err != nil {
		return err
	}
	target, err := os.Open(filepath.Join(NamedNamespaces, i.Netns))
	if err != nil {
		return err
	}
	defer target.Close()

	wanted, errWanted := target.Stat()
	current, errCurrent := os.Stat(ownNamespace)
	if err := errors.Join(errWanted, errCurrent); err != nil || os.SameFile(wanted, current) {
		return err
	}

	program, err := os.Executable()
	if err != nil {
		return err
	}
	runtime.LockOSThread()
	if err := unix.Setns(int(target.Fd()), unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("enter the network namespace %s: %w", i.Netns, err)
	}
	return unix.Exec(program, os.Args, os.Environ())
}

// CheckPrivileges names the capabilities that the process lacks.
func (i Instance) CheckPrivileges() error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("read this process's capabilities: %w", err)
	}
	has := func(capability int) bool { return sets[capability/32].Effective&(1<<(capability%32)) != 0 }
	admin := has(unix.CAP_SYS_ADMIN)

	var missing []string
	for _, need := range []struct {
		name string
		met  bool
	}{
		{"CAP_NET_ADMIN", has(unix.CAP_NET_ADMIN)},
		{"CAP_BPF", admin || has(unix.CAP_BPF)},
		{"CAP_PERFMON", admin || has(unix.CAP_PERFMON)},
		{"CAP_SYS_ADMIN (for --netns)", admin || i.Netns == ""},
	} {
		if !need.met {
			missing = append(missing, need.name)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("missing privileges: run as root, or grant %s", strings.Join(missing, ", "))
	}
	return nil
}
