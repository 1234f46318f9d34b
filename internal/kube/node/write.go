package node

import (
	"bytes"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"

	"github.com/vtepd/vtepd/internal/kube/files"
)

// The names in the directory.
const (
	AgentFile = "vtepd.yaml"
	CNIDir    = "cni"
)

// prepareDir gives the agent a file to start with.
func (n *node) prepareDir() error {
	path := filepath.Join(n.options.Dir, AgentFile)
	if err := os.MkdirAll(filepath.Join(n.options.Dir, CNIDir), 0o755); err != nil {
		return err
	}
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return n.replace(path, files.Empty())
}

// replace writes in one step, as half a file can be a valid one.
func (n *node) replace(path string, text []byte) error {
	if found, err := os.ReadFile(path); err == nil && bytes.Equal(found, text) {
		return nil
	}
	n.options.Log.Info("writing", "path", path)
	if err := os.WriteFile(path+".new", text, 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// write lets pods join only the networks that the agent has built, and reports whether it waits for one.
func (n *node) write(wanted files.Files) (waits bool, err error) {
	devices, errDevices := net.Interfaces()
	stale, errStale := filepath.Glob(filepath.Join(n.options.Dir, CNIDir, "*.conf"))
	if err = errors.Join(errDevices, errStale); err != nil {
		return false, err
	}
	ready := map[string][]byte{}
	for _, cni := range wanted.CNI {
		if slices.ContainsFunc(devices, func(device net.Interface) bool { return device.Name == cni.Gateway }) {
			ready[filepath.Join(n.options.Dir, CNIDir, cni.Name+".conf")] = cni.Text()
		}
	}
	for _, path := range stale {
		if ready[path] == nil {
			err = errors.Join(err, os.Remove(path))
		}
	}
	err = errors.Join(err, n.replace(filepath.Join(n.options.Dir, AgentFile), wanted.Agent))
	for path, text := range ready {
		err = errors.Join(err, n.replace(path, text))
	}
	return len(ready) < len(wanted.CNI), err
}
