package lab

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Process is a daemon that runs until cleanup at the latest. Its output is shown after a failure.
type Process struct {
	t       T
	command *exec.Cmd
	exited  chan struct{}
	// The output of a chatty process is shown only if it has ended early.
	chatty bool

	mutex  sync.Mutex
	output bytes.Buffer
}

// startProcess calls `around` to start the command, so that it can choose the namespace.
func startProcess(t T, label string, command *exec.Cmd, around func(func() error)) *Process {
	t.Helper()
	p := &Process{t: t, command: command, exited: make(chan struct{})}
	command.Stdout, command.Stderr = p, p
	around(command.Start)
	go func() {
		// The exit code is read from the process's state.
		_ = command.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		worthShowing := !p.chatty || p.HasExited()
		p.Stop(syscall.SIGKILL)
		if output := p.Output(); t.Failed() && worthShowing && output != "" {
			const tail = 4000
			t.Logf("output of %s:\n%s", label, output[max(len(output)-tail, 0):])
		}
	})
	return p
}

// Start runs a command in the namespace until cleanup.
func (n *Namespace) Start(argv ...string) *Process {
	n.t.Helper()
	return startProcess(n.t, argv[0]+" in "+n.Name, detached(argv[0], argv[1:]...), n.Do)
}

func (p *Process) Write(data []byte) (int, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.output.Write(data)
}

// Output returns what the process has written so far.
func (p *Process) Output() string {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.output.String()
}

// AwaitOutput waits until the process has printed a text.
func (p *Process) AwaitOutput(text string) {
	p.t.Helper()
	AwaitText(p.t, p.Output, true, text)
}

// HasExited does not wait.
func (p *Process) HasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// PID is the process's ID.
func (p *Process) PID() int { return p.command.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal syscall.Signal) {
	_ = p.command.Process.Signal(signal)
}

// Wait returns the exit code of a process that ends by itself.
func (p *Process) Wait() int {
	p.t.Helper()
	return p.Stop(0)
}

// Stop sends a signal, waits for the process to end, and returns its exit code.
func (p *Process) Stop(signal syscall.Signal) int {
	p.t.Helper()
	p.Signal(signal)
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%s did not end on %v", p.command.Path, signal)
	}
	return p.command.ProcessState.ExitCode()
}

// CPUTime is that of the process's threads, and of the children that it has waited for.
func (p *Process) CPUTime() time.Duration {
	// The ticks of /proc/PID/stat are too coarse for a process that mostly sleeps.
	const tick = 10 * time.Millisecond
	var own unix.Timespec
	const schedulerClock = 2
	Check(p.t, unix.ClockGettime(int32(^p.PID()<<3|schedulerClock), &own))
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.PID()))
	Check(p.t, err)
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	user, errUser := strconv.Atoi(fields[13])
	system, errSystem := strconv.Atoi(fields[14])
	Check(p.t, errors.Join(errUser, errSystem))
	return time.Duration(own.Nano()) + time.Duration(user+system)*tick
}

// Memory returns the resident bytes now, and the most that there have been.
func (p *Process) Memory() (now, peak float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	Check(p.t, err)
	read := func(field string) (kibibytes float64) {
		_, rest, _ := strings.Cut(string(status), field)
		_, err := fmt.Sscan(rest, &kibibytes)
		Check(p.t, err)
		return kibibytes
	}
	return 1024 * read("VmRSS:"), 1024 * read("VmHWM:")
}
