package instance

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/pkg/api"
)

// Lock is the exclusive use of an instance. The kernel ends it when the process dies.
type Lock struct{ files []*os.File }

// Lock claims the instance's name. With `inNamespace` it claims the current network namespace
// too, which can go by several names.
func (i Instance) Lock(inNamespace bool) (*Lock, error) {
	if err := makePrivateDir(api.RunDir); err != nil {
		return nil, err
	}
	names := []string{i.Name() + ".lock"}
	if inNamespace {
		var namespace unix.Stat_t
		if err := unix.Stat(ownNamespace, &namespace); err != nil {
			return nil, fmt.Errorf("identify the network namespace: %w", err)
		}
		names = append(names, fmt.Sprintf("%d.netns", namespace.Ino))
	}

	lock := &Lock{}
	err := withSharedDirs(func() error {
		for _, name := range names {
			file, err := i.lockFile(filepath.Join(api.RunDir, name))
			if err != nil {
				return err
			}
			lock.files = append(lock.files, file)
		}
		return nil
	})
	if err != nil {
		lock.Release()
		return nil, err
	}
	return lock, nil
}

func (i Instance) lockFile(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	err = unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		holder, _ := os.ReadFile(path)
		err = fmt.Errorf("another vtepd is running here (%s): stop it first", bytes.TrimSpace(holder))
	}
	if err == nil {
		err = os.WriteFile(path, fmt.Appendf(nil, "instance %s, pid %d\n", i.Name(), os.Getpid()), 0o600)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// Release ends the lock and removes its files.
func (l *Lock) Release() {
	// A file that stays behind does no harm.
	_ = withSharedDirs(func() error {
		for _, file := range l.files {
			_ = os.Remove(file.Name())
			file.Close()
		}
		return nil
	})
}
