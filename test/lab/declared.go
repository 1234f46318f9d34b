package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/vtepd/vtepd/internal/sink/kernel"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

// TempDir makes a directory that lasts until cleanup. Its path is short enough for sockets.
func (n *Namespace) TempDir(purpose string) string {
	n.t.Helper()
	dir := filepath.Join(RunDir+"-"+purpose, n.Name)
	Check(n.t, os.MkdirAll(dir, 0o755))
	n.t.Cleanup(func() { Check(n.t, os.RemoveAll(dir)) })
	return dir
}

// ConfigPath is where WriteConfig writes.
func (n *Namespace) ConfigPath() string { return filepath.Join(n.TempDir("config"), "vtepd.yaml") }

// WriteConfig replaces the config file in one step. The namespace's agents will use it.
func (n *Namespace) WriteConfig(c *config.Config) {
	n.t.Helper()
	data, err := config.Marshal(c)
	path := n.ConfigPath()
	Check(n.t, errors.Join(err, os.WriteFile(path+".new", data, 0o644), os.Rename(path+".new", path)))
	n.Config = c
}

// Reconfigure edits the config file, and waits until the agent has applied it.
func (a *Agent) Reconfigure(edit func(*config.Config)) {
	a.t.Helper()
	edit(a.namespace.Config)
	written := time.Now()
	a.namespace.WriteConfig(a.namespace.Config)
	a.Signal(syscall.SIGHUP)
	Eventually(a.t, "the new config in "+a.namespace.Name, func() error {
		if status := Ask(a, (*api.Client).Status).Config; status.Loaded.Before(written) {
			return errors.New(strings.Join(status.Errors, "\n"))
		}
		return nil
	})
	a.AwaitReady()
}

// ParseConfig fails on a bad file.
func ParseConfig(t T, text string) *config.Config {
	t.Helper()
	c, err := config.Parse("the test's file", []byte(text))
	Check(t, err)
	return c
}

// HasVRFs reports whether the kernel has VRF devices.
func (n *Namespace) HasVRFs() (has bool) {
	n.Do(func() error {
		has = kernel.HasVRFs()
		return nil
	})
	return has
}

// printedFRRConfig adds only what makes the lab quick.
func (h *Host) printedFRRConfig() string {
	args := []string{"check", "--frr", h.ConfigPath(), "--asn", fmt.Sprint(h.AS)}
	for _, peer := range h.peers {
		args = append(args, "--peer", peer)
	}
	if !h.HasVRFs() {
		args = append(args, "--no-vrfs")
	}
	defaults, rest, _ := strings.Cut(h.Vtepd(args...), "\n")
	return fmt.Sprintf("%s\nbgp route-map delay-timer 1\n%srouter bgp %d\n coalesce-time 0\n neighbor fabric timers 10 60\n neighbor fabric timers connect 1\nexit\n", defaults, rest, h.AS)
}

// ParseMAC is for the lab's own addresses.
func ParseMAC(text string) (mac config.MAC) {
	if err := mac.UnmarshalText([]byte(text)); err != nil {
		panic(err)
	}
	return mac
}

// Declaration describes the workload as a port.
func (w *Workload) Declaration() config.Port {
	return config.Port{Name: config.Name(w.Port), MAC: ParseMAC(w.MAC), IPs: []config.IP{{Addr: w.IPv4}, {Addr: w.IPv6}}}
}

// Declaration describes the network as a switch, with all the fabric's workloads on it.
func (f *Fabric) Declaration(network Network) config.Switch {
	s := config.Switch{Name: config.Name(fmt.Sprintf("net%d-%d", network.N, network.VNI))}
	if network.VNI != 0 {
		s.DynamicRouting = config.SwitchRouting{
			VNI: config.VNI(network.VNI), Redistribute: []config.Redistribution{config.RedistributeFDB, config.RedistributeIP},
		}
	}
	for _, w := range f.workloads {
		if w.Network == network {
			s.Ports = append(s.Ports, w.Declaration())
		}
	}
	return s
}

func (h *Host) declare() {
	f := h.fabric
	if h.spec.File != "" {
		h.WriteConfig(ParseConfig(h.t, strings.ReplaceAll(h.spec.File, "$VTEP", h.VTEP.String())))
		h.LaunchAgent()
		return
	}
	c := &config.Config{Version: config.Version, Fallback: config.FallbackLinux, EVPN: config.EVPN{
		LocalIPs: config.LocalIPs{{Addr: h.VTEP}}, VxlanPorts: []config.UDPPort{config.UDPPort(f.UDPPort)}, SingleDevice: f.SingleDevice,
	}}
	if h.spec.Kind == DeclaredOVS {
		c.Fallback = config.FallbackOVS
	}
	for _, network := range h.spec.networks() {
		if c.Switches = append(c.Switches, f.Declaration(network)); network.VTEP != MainVTEP {
			c.EVPN.LocalIPs = append(c.EVPN.LocalIPs, config.LocalIP{VNI: config.VNI(network.VNI), Addr: h.VTEPOf(network.VTEP)})
		}
	}
	h.WriteConfig(c)
	h.LaunchAgent()
}

// Mode is a state of a host's agent.
type Mode string

// The modes.
const (
	Accelerated Mode = "accelerated"
	Killed      Mode = "killed"
	FastPathOff Mode = "with the fast path off"
)

// InEachMode runs a check while the hosts' agents run, once they are killed, and while they run
// with --fast-path=off. It leaves them running as at first.
func InEachMode(check func(Mode), hosts ...*Host) {
	t := hosts[0].t
	t.Helper()
	restart := func(flags ...string) {
		for _, h := range hosts {
			h.Agent.Stop(syscall.SIGTERM)
			h.LaunchAgent(flags...)
		}
		for _, h := range hosts {
			h.Agent.AwaitReady()
		}
	}
	run := func(mode Mode) {
		t.Logf("%s", mode)
		meters := map[*Host]Meter{}
		for _, h := range hosts {
			meters[h] = h.Meter()
		}
		check(mode)
		for h, meter := range meters {
			if carried := meter.Counters().FastPath; mode != Accelerated && carried > 0 {
				t.Fatalf("%s, %s: the fast path carried %d packets", h.Name, mode, carried)
			}
		}
	}

	run(Accelerated)
	for _, h := range hosts {
		h.Agent.Stop(syscall.SIGKILL)
	}
	for _, h := range hosts {
		h.AwaitLapse()
	}
	run(Killed)
	restart("--fast-path=off")
	run(FastPathOff)
	restart()
}
