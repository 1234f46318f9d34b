package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/sink/flows"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/internal/sink/kernel"
	"github.com/vtepd/vtepd/internal/sink/ovsports"
)

// Cleanup removes all that an instance attached or made, and returns the number of attachments.
// If its namespace is gone, `inNamespace` is false, and all that was in it went with it.
//
// OVS's database outlasts a reboot, and the note of it does not. `ovsRunDir`, unless empty, says
// where to look then.
func Cleanup(ctx context.Context, target instance.Instance, inNamespace bool, ovsRunDir string) (detached int, err error) {
	lock, err := target.Lock(inNamespace)
	if err != nil {
		return 0, err
	}
	defer lock.Release()
	if !inNamespace {
		return 0, errors.Join(os.RemoveAll(target.Ledger()), os.RemoveAll(target.OVSNote()), target.RemoveFiles())
	}
	if detached, err = hooks.DetachAll(target.LinkDir()); err != nil {
		return 0, err
	}
	if ovsRunDir != "" {
		err = ovsports.KeepInternal(ctx, ovsRunDir, nil)
	}
	return detached, errors.Join(err, kernel.Clean(target.Ledger()), cleanOVS(ctx, target, ovsRunDir), target.RemoveFiles())
}

// ovsNote tells Cleanup, which has no config file, where the agent's flows and ports are.
type ovsNote struct {
	RunDir string `json:"run_dir"`
	Bridge string `json:"bridge"`
}

func writeOVSNote(target instance.Instance, bridge openflow.Bridge) error {
	dir, errDir := filepath.Abs(bridge.RunDir)
	data, err := json.Marshal(ovsNote{dir, bridge.Name})
	path := target.OVSNote()
	return errors.Join(errDir, err, os.WriteFile(path+".new", data, 0o600), os.Rename(path+".new", path))
}

// readOVSNote returns zero if the instance has not used OVS.
func readOVSNote(target instance.Instance) (openflow.Bridge, error) {
	var note ovsNote
	data, err := os.ReadFile(target.OVSNote())
	if err == nil {
		err = json.Unmarshal(data, &note)
	}
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return openflow.Bridge{}, fmt.Errorf("read %s: %w", target.OVSNote(), err)
	}
	return openflow.Bridge{RunDir: note.RunDir, Name: note.Bridge}, nil
}

// checkOVSNote keeps an agent from abandoning an earlier one's flows, which would go on forwarding.
func checkOVSNote(target instance.Instance, bridge openflow.Bridge) error {
	earlier, err := readOVSNote(target)
	if earlier.Name != "" && earlier.Name != bridge.Name {
		return fmt.Errorf("an earlier run left its flows and ports on the OVS bridge %s: run `vtepd cleanup` first", earlier.Name)
	}
	return err
}

func cleanOVS(ctx context.Context, target instance.Instance, runDir string) error {
	bridge, err := readOVSNote(target)
	if bridge.Name == "" && runDir != "" {
		bridge = openflow.Bridge{RunDir: runDir, Name: ovsports.FindBridge(ctx, runDir)}
	}
	if bridge.Name == "" {
		return err
	}
	remains, err := ovsports.Clean(ctx, bridge.RunDir, bridge.Name)
	if remains {
		err = errors.Join(err, flows.Clean(ctx, bridge))
	}
	if err != nil {
		return fmt.Errorf("clean %s: %w; start OVS and try again, or delete %s if OVS is gone for good", bridge.Name, err, target.OVSNote())
	}
	return os.RemoveAll(target.OVSNote())
}
