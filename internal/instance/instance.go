// Package instance knows where an agent keeps its state, and sees that only one runs there.
package instance

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/pkg/api"
)

const (
	bpffs = "/sys/fs/bpf"
	// Leaves room for the rest of the socket's path, which has 107 bytes.
	maxNameLen = 80
)

// Instance is the agent of one network namespace.
type Instance struct {
	// Netns is the namespace's name, or empty for the current one.
	Netns string
}

// Named checks a namespace's name.
func Named(netns string) (Instance, error) {
	unfit := func(r rune) bool { return r == '/' || !unicode.IsPrint(r) }
	if len(netns) > maxNameLen || netns == "." || netns == ".." || strings.ContainsFunc(netns, unfit) {
		return Instance{}, fmt.Errorf("--netns %q: want a name from `ip netns list`, of at most %d bytes", netns, maxNameLen)
	}
	return Instance{netns}, nil
}

// Name is the namespace's name, or "host".
func (i Instance) Name() string {
	if i.Netns == "" {
		return api.HostInstance
	}
	return i.Netns
}

// Socket is the path of the API socket.
func (i Instance) Socket() string { return api.SocketPath(i.Name()) }

// Ledger is the path of the list of the entries that the agent has written to the kernel.
func (i Instance) Ledger() string { return filepath.Join(api.RunDir, i.Name()+".ledger") }

// OVSNote is the path of a note of the OVS bridge that the agent has used.
func (i Instance) OVSNote() string { return filepath.Join(api.RunDir, i.Name()+".ovs") }

// HasDeclared reports whether an agent with a config file has run since the last cleanup.
func (i Instance) HasDeclared() bool {
	_, errLedger := os.Stat(i.Ledger())
	_, errNote := os.Stat(i.OVSNote())
	return errLedger == nil || errNote == nil
}

// pauseMark is the path of a file that exists while the fast path is paused.
func (i Instance) pauseMark() string { return filepath.Join(api.RunDir, i.Name()+".paused") }

// Paused reports whether the fast path was left paused.
func (i Instance) Paused() bool {
	_, err := os.Stat(i.pauseMark())
	return err == nil
}

// MarkPaused lasts until a reboot, or until RemoveFiles.
func (i Instance) MarkPaused(paused bool) error {
	if paused {
		return os.WriteFile(i.pauseMark(), nil, 0o600)
	}
	return os.RemoveAll(i.pauseMark())
}

// Listen opens the API socket. The caller holds the lock, so a socket there is a dead agent's.
func (i Instance) Listen() (net.Listener, error) {
	if err := os.RemoveAll(i.Socket()); err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", i.Socket())
	if err != nil {
		return nil, fmt.Errorf("open the API socket: %w", err)
	}
	if err := os.Chmod(i.Socket(), 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// PinDir holds the maps.
func (i Instance) PinDir() string {
	// bpffs forbids dots in names.
	return filepath.Join(bpffs, "vtepd", strings.NewReplacer("%", "%25", ".", "%2E").Replace(i.Name()))
}

// LinkDir holds the attachments.
func (i Instance) LinkDir() string { return filepath.Join(i.PinDir(), "links") }

// HasPins reports whether the instance has run since it was last cleaned up.
func (i Instance) HasPins() bool {
	_, err := os.Stat(i.PinDir())
	return err == nil
}

// MakePinDir mounts bpffs if need be.
func (i Instance) MakePinDir() error {
	return withSharedDirs(func() error {
		mounted, err := BPFFSMounted()
		if err != nil {
			return err
		}
		if !mounted {
			if err := unix.Mount("bpf", bpffs, "bpf", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "mode=700"); err != nil {
				return fmt.Errorf("mount bpffs at %s: %w", bpffs, err)
			}
		}
		return makePrivateDir(i.PinDir())
	})
}

// makePrivateDir also closes one that was there already.
func makePrivateDir(path string) error {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return err
	}
	return os.Chmod(path, 0o700)
}

// BPFFSMounted reports whether the pins have their file system. It fails if the kernel has none.
func BPFFSMounted() (bool, error) {
	var fs unix.Statfs_t
	if err := unix.Statfs(bpffs, &fs); err != nil {
		return false, fmt.Errorf("this kernel has no BPF file system at %s: %w", bpffs, err)
	}
	return fs.Type == unix.BPF_FS_MAGIC, nil
}

// RemoveFiles removes the pins and the socket, and the pins' parent if no other instance uses it.
func (i Instance) RemoveFiles() error {
	return withSharedDirs(func() error {
		if i.HasPins() {
			if err := os.RemoveAll(i.PinDir()); err != nil {
				return err
			}
			_ = os.Remove(filepath.Dir(i.PinDir()))
		}
		return errors.Join(os.RemoveAll(i.Socket()), i.MarkPaused(false))
	})
}

// withSharedDirs keeps instances that start together from mounting bpffs over each other.
func withSharedDirs(do func() error) error {
	dir, err := os.Open(api.RunDir)
	if err != nil {
		return err
	}
	return errors.Join(unix.Flock(int(dir.Fd()), unix.LOCK_EX), do(), dir.Close())
}
