package openflow

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"time"
)

const (
	program = "ovs-ofctl"
	// Enough for a bundle of a million flows.
	callTimeout = 2 * time.Minute
	maxLine     = 1 << 20
)

// Protocol is the version that a bridge must allow.
const Protocol = "OpenFlow15"

// Bridge is an OVS bridge's management socket.
type Bridge struct{ RunDir, Name string }

func (b Bridge) socket() string { return filepath.Join(b.RunDir, b.Name+".mgmt") }

// CheckProgram fails if ovs-ofctl is missing.
func CheckProgram() error {
	if _, err := exec.LookPath(program); err != nil {
		return fmt.Errorf("%s is not in the PATH: install Open vSwitch, or set `fallback: linux`", program)
	}
	return nil
}

// run calls `during` while the command runs. The command dies with the agent, so that a bundle of
// a dead agent cannot land after those of the next.
func (b Bridge) run(ctx context.Context, name string, args []string, prepare func(*exec.Cmd) error, during func()) error {
	if _, err := os.Stat(b.socket()); err != nil {
		return fmt.Errorf("waiting for ovs-vswitchd to serve %s: %w", b.Name, err)
	}

	options := []string{"--protocols=" + Protocol, "--no-names", "--unixctl=none", "--verbose=off", name, "unix:" + b.socket()}
	command := exec.CommandContext(ctx, program, append(options, args...)...)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	// The signal comes when the thread ends, not the process.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := prepare(command); err != nil {
		return err
	}
	if err := command.Start(); err != nil {
		return err
	}
	during()
	return command.Wait()
}

func (b Bridge) call(ctx context.Context, input string, name string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var output, complaints bytes.Buffer
	err := b.run(ctx, name, args, func(command *exec.Cmd) error {
		command.Stdin, command.Stdout, command.Stderr = strings.NewReader(input), &output, &complaints
		return nil
	}, func() {})
	if err != nil && complaints.Len() > 0 {
		err = fmt.Errorf("%s %s %s: %.300s", program, name, b.Name, strings.Join(strings.Fields(complaints.String()), " "))
	}
	return output.String(), err
}

// Bundle applies changes to flows and groups at once. go-openvswitch's bundles cannot hold groups.
func (b Bridge) Bundle(ctx context.Context, lines []string) error {
	_, err := b.call(ctx, strings.Join(lines, "\n")+"\n", "bundle", "-")
	return err
}

// Connections are those of a conntrack zone that have some fields in each direction.
type Connections struct {
	Zone            uint16
	Original, Reply string
}

// Forget removes connections. It needs OVS 3.1.
func (b Bridge) Forget(ctx context.Context, c Connections) error {
	_, err := b.call(ctx, "", "ct-flush", fmt.Sprint("zone=", c.Zone), c.Original, c.Reply)
	return err
}

// Flows returns all the flows.
func (b Bridge) Flows(ctx context.Context) (flows []Flow, err error) {
	output, err := b.call(ctx, "", "dump-flows")
	for line := range strings.Lines(output) {
		if flow, ok := ParseFlow(line); ok {
			flows = append(flows, flow)
		}
	}
	return flows, err
}

var groupLine = regexp.MustCompile(`(?m)^ *group_id=(\d+),`)

// OwnGroups lists vtepd's groups.
func (b Bridge) OwnGroups(ctx context.Context) (groups []GroupID, err error) {
	output, err := b.call(ctx, "", "dump-groups")
	for _, match := range groupLine.FindAllStringSubmatch(output, -1) {
		if id := GroupID(number(match[1])); id.IsOwn() {
			groups = append(groups, id)
		}
	}
	return groups, err
}

// Watch calls `ready` once it hears of every change, and then `each` for each change, until it fails.
func (b Bridge) Watch(ctx context.Context, ready func() error, each func(Flow)) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var output io.Reader
	err := b.run(ctx, "monitor", []string{"watch:!initial"}, func(command *exec.Cmd) (err error) {
		output, err = command.StdoutPipe()
		command.Stderr = command.Stdout
		return err
	}, func() { cancel(readEvents(output, ready, each)) })
	return errors.Join(context.Cause(ctx), nilIfKilled(err))
}

func nilIfKilled(err error) error {
	if errors.Is(err, context.Canceled) || errors.As(err, new(*exec.ExitError)) {
		return nil
	}
	return err
}

func readEvents(output io.Reader, ready func() error, each func(Flow)) error {
	lines := bufio.NewScanner(output)
	lines.Buffer(nil, maxLine)
	var last string
	for subscribed := false; lines.Scan(); {
		if flow, ok := ParseFlow(lines.Text()); ok {
			each(flow)
		} else if last = lines.Text(); !subscribed && strings.Contains(last, "FLOW_MONITOR reply") {
			subscribed = true
			if err := ready(); err != nil {
				return err
			}
		}
	}
	return errors.Join(fmt.Errorf("the flow monitor has ended: %.300s", last), lines.Err())
}
