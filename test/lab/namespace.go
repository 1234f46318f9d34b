package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/vtepd/vtepd/pkg/config"
)

// Namespace is a named network namespace.
type Namespace struct {
	Name   string
	t      T
	handle netns.NsHandle
	// These are nil until the namespace has them. Agent is the latest.
	Agent  *Agent
	OVS    *OVS
	Config *config.Config
}

var lastPrefix atomic.Uint32

// UniquePrefix keeps the names of parallel tests' namespaces apart.
func UniquePrefix() string { return fmt.Sprintf("t%d-", lastPrefix.Add(1)) }

// NewNamespace makes a namespace that lasts until cleanup.
func NewNamespace(t T, name string) *Namespace {
	t.Helper()
	if err := t.Context().Err(); err != nil {
		t.Fatalf("%v", err)
	}
	n := &Namespace{Name: name, t: t}
	if output, err := detached("ip", "netns", "add", name).CombinedOutput(); err != nil {
		t.Fatalf("ip netns add %s: %v: %s", name, err, output)
	}
	t.Cleanup(n.Delete)

	var err error
	n.handle, err = netns.GetFromName(name)
	Check(t, err)
	n.IP("link set lo up")
	// Without duplicate address detection, IPv6 is usable in a moment.
	n.Sysctl("ipv6/conf/all/accept_dad=0", "ipv6/conf/default/accept_dad=0", "ipv6/conf/default/router_solicitations=0")
	// A new namespace inherits these from the machine.
	n.Sysctl("ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0", "ipv4/ip_forward=0")
	return n
}

// Delete removes the namespace. It does nothing the second time.
func (n *Namespace) Delete() {
	if n.handle.IsOpen() {
		Check(n.t, errors.Join(n.handle.Close(), detached("ip", "netns", "delete", n.Name).Run()))
	}
}

// detached returns a command that Ctrl-C does not reach, so that the lab can end things in order.
// It dies with the program.
func detached(name string, args ...string) *exec.Cmd {
	command := exec.Command(name, args...)
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	return command
}

// Try calls a function on a thread in the namespace. Sockets and processes made there stay there.
func (n *Namespace) Try(f func() error) error {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer home.Close()
	if err = netns.Set(n.handle); err == nil {
		err = f()
	}
	if err := netns.Set(home); err != nil {
		// The thread stays locked, and so is never reused.
		return err
	}
	runtime.UnlockOSThread()
	return err
}

// Do is Try, and fails on an error.
func (n *Namespace) Do(f func() error) {
	n.t.Helper()
	if err := n.Try(f); err != nil {
		n.t.Fatalf("in %s: %v", n.Name, err)
	}
}

// TryRun runs a command in the namespace, and returns all its output.
func (n *Namespace) TryRun(input string, argv ...string) (string, error) {
	command := detached(argv[0], argv[1:]...)
	command.Stdin = strings.NewReader(input)
	var output []byte
	err := n.Try(func() (err error) {
		output, err = command.CombinedOutput()
		return err
	})
	if err != nil {
		err = fmt.Errorf("in %s: %s: %w\n%s%.600s", n.Name, strings.Join(argv, " "), err, output, input)
	}
	return string(output), err
}

// Run is TryRun without input, and fails on an error.
func (n *Namespace) Run(argv ...string) string {
	n.t.Helper()
	return n.feed(nil, argv...)
}

func (n *Namespace) feed(lines []string, argv ...string) string {
	n.t.Helper()
	output, err := n.TryRun(strings.Join(lines, "\n")+"\n", argv...)
	Check(n.t, err)
	return output
}

// IP runs commands of ip(8).
func (n *Namespace) IP(commands ...string) string {
	n.t.Helper()
	output := n.feed(commands, "ip", "-batch", "-")
	if slices.ContainsFunc(commands, addsIPv6Address) {
		n.awaitAddresses()
	}
	return output
}

// Bridge runs commands of bridge(8).
func (n *Namespace) Bridge(commands ...string) string {
	n.t.Helper()
	return n.feed(commands, "bridge", "-batch", "-")
}

// Sysctl sets values under /proc/sys/net, each given as "path=value".
func (n *Namespace) Sysctl(settings ...string) {
	n.t.Helper()
	n.Do(func() (err error) {
		for _, setting := range settings {
			path, value, _ := strings.Cut(setting, "=")
			err = errors.Join(err, os.WriteFile("/proc/sys/net/"+path, []byte(value), 0o644))
		}
		return err
	})
}

// SetFeatures changes a device's offloads, by the names that `ethtool -k` gives the single ones.
func (n *Namespace) SetFeatures(device string, features map[string]bool) {
	n.t.Helper()
	n.Do(func() error {
		tool, err := ethtool.NewEthtool()
		if err != nil {
			return err
		}
		defer tool.Close()
		return tool.Change(device, features)
	})
}

// Link returns a device's settings and statistics.
func (n *Namespace) Link(device string) (attributes *netlink.LinkAttrs) {
	n.t.Helper()
	n.Do(func() error {
		link, err := netlink.LinkByName(device)
		if err == nil {
			attributes = link.Attrs()
		}
		return err
	})
	return attributes
}

// DisableBridgeNetfilter matters where it is built in. It would slow the kernel's path, and so
// flatter the benchmarks.
func (n *Namespace) DisableBridgeNetfilter() {
	if _, err := os.Stat("/proc/sys/net/bridge"); err == nil {
		n.Sysctl("bridge/bridge-nf-call-iptables=0", "bridge/bridge-nf-call-ip6tables=0", "bridge/bridge-nf-call-arptables=0")
	}
}
