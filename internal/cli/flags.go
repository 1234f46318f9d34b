package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/pkg/api"
)

// offSwitch is true when it is off.
type offSwitch bool

func (s *offSwitch) Set(text string) error {
	if *s = text == "off"; text != "on" && text != "off" {
		return errors.New("want on or off")
	}
	return nil
}

func (s *offSwitch) String() string { return map[offSwitch]string{false: "on", true: "off"}[*s] }

func (*offSwitch) Type() string { return "on|off" }

// capacity is the size of a map.
type capacity uint32

func (c *capacity) Set(text string) error {
	const most = 1 << 26
	return numberInto((*uint32)(c), most).Set(text)
}

func (c *capacity) String() string { return fmt.Sprint(*c) }

func (*capacity) Type() string { return "number" }

type logLevel slog.Level

func (l *logLevel) Set(text string) error {
	if !slices.Contains(strings.Split(l.Type(), "|"), text) {
		return errors.New("want info, warn or error")
	}
	return (*slog.Level)(l).UnmarshalText([]byte(text))
}

func (l *logLevel) String() string { return strings.ToLower(slog.Level(*l).String()) }

func (*logLevel) Type() string { return "info|warn|error" }

type listenAddress netip.AddrPort

func (a *listenAddress) Set(text string) error {
	address, err := netip.ParseAddrPort(text)
	if err != nil || address.Port() == 0 {
		return errors.New("want an address and a port, such as 127.0.0.1:9489, or [::]:9489 for all addresses")
	}
	*a = listenAddress(address)
	return nil
}

func (a *listenAddress) String() string {
	if address := netip.AddrPort(*a); address.IsValid() {
		return address.String()
	}
	return ""
}

func (*listenAddress) Type() string { return "address:port" }

// parsed is a flag without a default, which a function reads.
type parsed struct {
	kind string
	set  func(string) error
}

func (p parsed) Set(text string) error { return p.set(text) }

func (parsed) String() string { return "" }

func (p parsed) Type() string { return p.kind }

func into[T any](place *T, kind string, parse func(string) (T, error)) parsed {
	return parsed{kind, func(text string) (err error) {
		*place, err = parse(text)
		return err
	}}
}

func addressInto(place *netip.Addr) parsed {
	return into(place, "address", func(text string) (netip.Addr, error) {
		addr, err := netip.ParseAddr(text)
		if err != nil {
			return addr, errors.New("want an IPv4 or IPv6 address")
		}
		return addr, nil
	})
}

func numberInto[N uint8 | uint16 | uint32](place *N, most N) parsed {
	return into(place, "number", func(text string) (N, error) {
		value, err := strconv.ParseUint(text, 10, 32)
		if err != nil || value < 1 || value > uint64(most) {
			return 0, fmt.Errorf("want a number from 1 to %d", most)
		}
		return N(value), nil
	})
}

var filterFlags = map[string]struct{ kind, usage string }{
	"vni":    {"number", "only this VNI"},
	"vrf":    {"name", "only this VRF: its name, its router's, or its table's number"},
	"device": {"name", "only this device"},
	"mac":    {"mac", "only this MAC"},
	"ip":     {"prefix", "only this address, or what lies within this prefix; in a table of MACs, their VTEP"},
	"reason": {"reasons", "only these reasons, or fast or fallback for all of one path"},
}

// addFilters takes their names with spaces between them.
func addFilters(cmd *cobra.Command, filter *api.Filter, names string) {
	for name := range strings.FieldsSeq(names) {
		cmd.Flags().Var(parsed{filterFlags[name].kind, func(text string) error {
			if err := filter.Set(name, text); err != nil {
				return err
			}
			_, err := inspect.Reasons(filter.Reasons)
			return err
		}}, name, filterFlags[name].usage)
	}
}
