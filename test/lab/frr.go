package lab

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
)

// RunDir holds the routers' sockets and configurations while they run.
const RunDir = "/run/vtepd-lab"

// enterRoot runs a command in the root at $1, with the router's directory at $2 in place of all
// the directories that FRR writes to. The shell stays, as root, to be a PID namespace's init.
const enterRoot = `set -e
root=$1 dir=$2
shift 2
for place in etc/frr var/lib/frr var/tmp run; do mount --bind "$dir" "$root/$place"; done
[ "$root" = / ] || mount -t proc proc "$root/proc"
chroot "$root" "$@"
exit`

// FRR is one router's daemons.
type FRR struct {
	namespace *Namespace
	dir       string
	names     []string
	daemons   []*Process
}

func newFRR(n *Namespace, config string, extraDaemons ...string) *FRR {
	t := n.t
	t.Helper()
	f := &FRR{
		namespace: n, dir: filepath.Join(RunDir, n.Name),
		names: append([]string{"mgmtd", "zebra", "bgpd"}, extraDaemons...),
	}
	Check(t, os.RemoveAll(f.dir))
	Check(t, os.MkdirAll(f.dir, 0o755))
	t.Cleanup(func() {
		Check(t, os.RemoveAll(f.dir))
		// It stays while other routers use it.
		_ = os.Remove(RunDir)
	})
	// The daemons run as a user that only the root knows.
	Check(t, os.Chmod(f.dir, 0o777))
	Check(t, os.WriteFile(filepath.Join(f.dir, "vtysh.conf"), nil, 0o644))
	f.Configure(config)
	// For people who explore the lab.
	vtysh := "#!/bin/sh\nexec '" + strings.Join(f.inRoot("vtysh"), "' '") + "' \"$@\"\n"
	Check(t, os.WriteFile(filepath.Join(f.dir, "vtysh"), []byte(vtysh), 0o755))
	return f
}

// StartFRR runs FRR, with BFD, in a namespace that is no part of a fabric's underlay.
func (n *Namespace) StartFRR(config string) *FRR {
	n.t.Helper()
	f := newFRR(n, config, "bfdd")
	f.Start()
	return f
}

// Configure replaces the configuration of the next Start.
func (f *FRR) Configure(config string) {
	Check(f.namespace.t, os.WriteFile(filepath.Join(f.dir, "lab.conf"), []byte(config), 0o644))
}

func (f *FRR) inRoot(argv ...string) []string {
	return append([]string{"unshare", "--mount", "sh", "-c", enterRoot, "sh", os.Getenv(rootVariable), f.dir}, argv...)
}

func (f *FRR) launch(name string) {
	Check(f.namespace.t, os.RemoveAll(f.socket(name)))
	// FRR changes its user, which cancels the signal at its parent's death. A PID namespace around
	// it keeps that promise.
	argv := append([]string{"unshare", "--pid", "--kill-child"},
		f.inRoot("/usr/lib/frr/"+name, "--vty_port", "0", "--log", "stdout", "--log-level", "warnings")...)
	if name == "zebra" {
		// It exits if its netlink socket overruns.
		argv = append(argv, "--nl-bufsize", "200000000")
	}
	daemon := startProcess(f.namespace.t, name+" in "+f.namespace.Name, detached(argv[0], argv[1:]...), f.namespace.Do)
	daemon.chatty = true
	f.daemons = append(f.daemons, daemon)
}

func (f *FRR) socket(daemon string) string { return filepath.Join(f.dir, "frr", daemon+".vty") }

func (f *FRR) awaitSocket(daemon string) {
	Eventually(f.namespace.t, daemon+" in "+f.namespace.Name, func() error {
		if f.daemons[len(f.daemons)-1].HasExited() {
			f.namespace.t.Fatalf("%s in %s has exited", daemon, f.namespace.Name)
		}
		_, err := os.Stat(f.socket(daemon))
		return err
	})
}

// Start starts the daemons and loads the configuration.
func (f *FRR) Start() { startAll([]*FRR{f}) }

// startAll starts routers side by side, and each one's daemons in order.
func startAll(routers []*FRR) {
	t := routers[0].namespace.t
	t.Helper()
	for _, name := range routers[0].names {
		for _, f := range routers {
			f.launch(name)
		}
		for _, f := range routers {
			f.awaitSocket(name)
		}
	}
	errs := make([]error, len(routers))
	var loading sync.WaitGroup
	for i, f := range routers {
		loading.Go(func() { _, errs[i] = f.namespace.TryRun("", f.inRoot("vtysh", "--inputfile", "/etc/frr/lab.conf")...) })
	}
	loading.Wait()
	Check(t, errors.Join(errs...))
}

// Kill ends the daemons, which leaves their entries in the kernel.
func (f *FRR) Kill() {
	for _, daemon := range f.daemons {
		daemon.Stop(syscall.SIGKILL)
	}
	f.daemons = nil
}

// Vtysh runs commands, and returns their output.
func (f *FRR) Vtysh(commands ...string) string {
	f.namespace.t.Helper()
	argv := []string{"vtysh"}
	for _, command := range commands {
		argv = append(argv, "-c", command)
	}
	return f.namespace.Run(f.inRoot(argv...)...)
}

// Script is the path of a shell script that runs vtysh on this router.
func (f *FRR) Script() string { return filepath.Join(f.dir, "vtysh") }
