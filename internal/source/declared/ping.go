package declared

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vtepd/vtepd/internal/model"
)

// PingFrom returns the responder's device and one of a router's ports, if the router can send to an address.
func (s *Source) PingFrom(name string, to netip.Addr) (model.IfIndex, model.RouterPortKey, error) {
	h, _ := s.host.Get(struct{}{})
	for table, r := range s.routers.All() {
		if r.name != name {
			continue
		}
		if h.Responder.Device == 0 {
			return 0, 0, errors.New("the routers are not ready; see `vtepd status`")
		}
		port, err := s.exitTowards(table, r, to)
		if err != nil {
			err = fmt.Errorf("router %s: %w", name, err)
		}
		return h.Responder.Device, port, err
	}
	return 0, 0, fmt.Errorf("there is no router %q; see `vtepd show vrfs`", name)
}

func (s *Source) exitTowards(table model.TableID, r router, to netip.Addr) (model.RouterPortKey, error) {
	for bits := to.BitLen(); bits >= 0; bits-- {
		prefix := netip.PrefixFrom(to, bits).Masked()
		route, ok := s.intent.Routes.In(table).Get(prefix)
		switch {
		case !ok:
			continue
		case route.Reason == model.ReasonForHost || route.Reason == model.ReasonNAT:
			return 0, fmt.Errorf("%s is its own address", to)
		case route.Hops.Empty():
			return 0, fmt.Errorf("it discards the packets to %s", prefix)
		}
		port := r.port(route.Hops.Slice()[0].Device.RouterPort())
		if family := model.FamilyOf(to); !port.Sources.For(family).IsValid() {
			return 0, fmt.Errorf("it has no %s address to send from", family)
		}
		return port.Key, nil
	}
	return 0, fmt.Errorf("it has no route to %s", to)
}
