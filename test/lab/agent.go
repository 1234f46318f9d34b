package lab

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/vtepd/vtepd/pkg/api"
)

// Agent is a `vtepd run`.
type Agent struct {
	*Process
	Client    *api.Client
	namespace *Namespace
}

// LaunchAgent starts vtepd, and does not wait for it. Cleanup ends it, and runs `vtepd cleanup`.
func (n *Namespace) LaunchAgent(flags ...string) *Agent {
	n.t.Helper()
	return n.LaunchBinary(Binary(), flags...)
}

// LaunchBinary is LaunchAgent for another build of vtepd.
func (n *Namespace) LaunchBinary(binary string, flags ...string) *Agent {
	n.t.Helper()
	if n.Config != nil {
		flags = append(flags, "--config", n.ConfigPath())
	}
	if n.OVS != nil {
		flags = append(flags, "--ovs-rundir", n.OVS.Dir)
	}
	if n.OVS != nil && n.OVS.Controller != nil && n.Config == nil {
		flags = append(flags, "--ovn")
	}
	n.t.Cleanup(func() {
		// It fails if the test has deleted the namespace and cleaned up itself.
		_, _ = n.TryVtepd("cleanup")
	})
	command := detached("nice", append([]string{"-n", "-10", binary, "run", "--netns", n.Name}, flags...)...)
	process := startProcess(n.t, "vtepd in "+n.Name, command, func(start func() error) { Check(n.t, start()) })
	a := &Agent{Process: process, Client: api.NewClient(n.Name), namespace: n}
	n.Agent = a
	n.t.Cleanup(func() {
		if n.t.Failed() {
			a.Signal(syscall.SIGCONT)
			stats, _ := n.TryVtepd("show", "stats")
			n.t.Logf("counters of %s:\n%s", n.Name, stats)
		}
		if strings.Contains(a.Output(), "DATA RACE") {
			n.t.Fatalf("vtepd in %s has a data race:\n%s", n.Name, a.Output())
		}
	})
	return a
}

// StartAgent starts vtepd, and waits until it is attached and in sync.
func (n *Namespace) StartAgent(flags ...string) *Agent {
	n.t.Helper()
	a := n.LaunchAgent(flags...)
	a.AwaitReady()
	return a
}

// TryVtepd runs a command on this namespace's instance, and returns all its output.
func (n *Namespace) TryVtepd(args ...string) (string, error) {
	output, err := detached(Binary(), append(args, "--netns", n.Name)...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("vtepd %s in %s: %w: %s", strings.Join(args, " "), n.Name, err, output)
	}
	return string(output), err
}

// Vtepd is TryVtepd, and fails on an error.
func (n *Namespace) Vtepd(args ...string) string {
	n.t.Helper()
	output, err := n.TryVtepd(args...)
	Check(n.t, err)
	return output
}

// AwaitReady waits until the agent is attached and in sync.
func (a *Agent) AwaitReady() {
	a.t.Helper()
	Eventually(a.t, "vtepd in "+a.namespace.Name, func() error {
		if a.HasExited() {
			a.t.Fatalf("vtepd in %s has exited", a.namespace.Name)
		}
		status, err := a.Client.Status(a.t.Context())
		if err == nil && !status.Ready {
			err = errors.New(status.Problem)
		}
		return err
	})
}

// Ask calls a method of the agent's client, such as (*api.Client).Routes.
func Ask[Answer any](a *Agent, question func(*api.Client, context.Context) (Answer, error)) Answer {
	a.t.Helper()
	answer, err := question(a.Client, a.t.Context())
	Check(a.t, err)
	return answer
}
