package survey

import (
	"errors"
	"fmt"
	"os"

	"github.com/vtepd/vtepd/internal/model"
)

func readDefaults() (defaults model.Defaults, err error) {
	var acceptsLocal int
	err = errors.Join(
		scanSysctl("ipv4/conf/all/accept_local", &acceptsLocal),
		scanSysctl("ipv4/ip_default_ttl", &defaults.TTL.V4),
		scanSysctl("ipv4/ip_local_port_range", &defaults.SourcePorts.Min, &defaults.SourcePorts.Max))
	if err6 := scanSysctl("ipv6/conf/default/hop_limit", &defaults.TTL.V6); !errors.Is(err6, os.ErrNotExist) {
		err = errors.Join(err, err6)
	}
	defaults.AcceptsLocal = acceptsLocal != 0
	return defaults, err
}

// bridgeNetfilter says whether bridged frames meet the IP hooks.
type bridgeNetfilter struct {
	loaded bool
	// everywhere overrides the bridges' own settings.
	everywhere model.PerFamily[bool]
}

func readBridgeNetfilter() bridgeNetfilter {
	var ipv4, ipv6 int
	err := errors.Join(scanSysctl("bridge/bridge-nf-call-iptables", &ipv4), scanSysctl("bridge/bridge-nf-call-ip6tables", &ipv6))
	return bridgeNetfilter{!errors.Is(err, os.ErrNotExist), model.PerFamily[bool]{V4: ipv4 != 0, V6: ipv6 != 0}}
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
