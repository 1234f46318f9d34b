package mirror

import (
	"errors"
	"fmt"
	"os"

	"github.com/vtepd/vtepd/internal/model"
)

// PollDefaults reads the settings that the kernel never announces.
func (m *Mirror) PollDefaults() error {
	var defaults model.Defaults
	err := errors.Join(
		scanSysctl("ipv4/ip_default_ttl", &defaults.TTL.V4),
		scanSysctl("ipv4/ip_local_port_range", &defaults.SourcePorts.Min, &defaults.SourcePorts.Max))
	if err6 := scanSysctl("ipv6/conf/default/hop_limit", &defaults.TTL.V6); !errors.Is(err6, os.ErrNotExist) {
		err = errors.Join(err, err6)
	}
	if err != nil {
		return err
	}
	m.tables.Defaults.Set(struct{}{}, defaults)
	return nil
}

func scanSysctl(name string, values ...any) error {
	text, err := os.ReadFile("/proc/sys/net/" + name)
	if err != nil {
		return err
	}
	if _, err := fmt.Sscan(string(text), values...); err != nil {
		return fmt.Errorf("read the sysctl net/%s: %w", name, err)
	}
	return nil
}
