package agent

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/pkg/config"
)

// A file is read once it has stayed the same for this long, so that it is not caught half written.
const filePollInterval = 250 * time.Millisecond

// configFile reads a file whenever it changes. It polls, which also follows the links that
// Kubernetes swaps, and a file that an editor replaces.
type configFile struct {
	options Options
	// first is what the agent started with.
	first *config.Config
	// read describes the file as it was before it was last read.
	read os.FileInfo
}

// openConfigFile returns nil if there is none.
func openConfigFile(options Options) (f *configFile, err error) {
	if options.ConfigPath == "" {
		return nil, nil
	}
	f = &configFile{options: options}
	f.read = f.stat()
	f.first, err = LoadConfig(options.ConfigPath)
	return f, err
}

// LoadConfig reads a file, and checks that this host has the tools for it.
func LoadConfig(path string) (*config.Config, error) {
	file, err := config.Load(path)
	if err == nil && file.UsesOVS() {
		err = openflow.CheckProgram()
	}
	return file, err
}

func (f *configFile) config() *config.Config {
	if f == nil {
		return nil
	}
	return f.first
}

// stat returns nil for a missing file, and for one that can be read only once.
func (f *configFile) stat() os.FileInfo {
	info, err := os.Stat(f.options.ConfigPath)
	if err != nil || !info.Mode().IsRegular() {
		return nil
	}
	return info
}

func sameVersion(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

// follow hands over each new version, or the lines that say what is wrong with it.
func (f *configFile) follow(ctx context.Context, take func(*config.Config, []string)) {
	ticker := time.NewTicker(filePollInterval)
	defer ticker.Stop()
	for seen := f.read; ; {
		select {
		case <-ctx.Done():
			return
		case <-f.options.Reload:
			seen = f.stat()
		case <-ticker.C:
			earlier := seen
			if seen = f.stat(); !sameVersion(seen, earlier) || sameVersion(seen, f.read) {
				continue
			}
		}
		f.read = seen
		if next, err := f.load(); err != nil {
			take(nil, strings.Split(err.Error(), "\n"))
		} else {
			take(next, nil)
		}
	}
}

func (f *configFile) load() (*config.Config, error) {
	path := f.options.ConfigPath
	if f.read == nil {
		return nil, fmt.Errorf("%s is missing, or not a regular file", path)
	}
	next, err := config.Load(path)
	if err == nil && (next.UsesOVS() != f.first.UsesOVS() || next.OVS.BridgeName() != f.first.OVS.BridgeName()) {
		err = fmt.Errorf("%s: to change the fallback or its bridge, stop vtepd and run `vtepd cleanup` first", path)
	}
	return next, err
}
