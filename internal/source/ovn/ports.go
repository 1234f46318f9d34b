package ovn

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
)

// port is a workload's, on this chassis.
type port struct {
	key model.PortKey
	model.Port
}

func (s *Source) port(j *job, key portKey) (port, bool) {
	b := s.binding(j, key.name)
	l, onSwitch := s.switches.Read(j, key.datapath)
	if !onSwitch || b.Type != model.BindingVIF || b.HasParent {
		return port{}, false
	}
	names := slices.DeleteFunc(s.byIfaceID.Read(j, b.Name), func(name string) bool {
		found, _ := s.ovsInterfaces.Read(j, name)
		return found.Bridge != l.OVS.Bridge || found.Number == 0
	})
	if len(names) == 0 {
		return port{}, false
	}
	name := slices.Min(names)
	found, _ := s.ovsInterfaces.Read(j, name)
	device, _ := s.names.Read(j, name)
	link, _ := s.links.Read(j, device)

	p := port{Port: model.Port{VNI: l.VNI, Interface: name, OFPort: found.Number}}
	p.Learns = len(s.facts.about(j, topic{datapath: key.datapath, kind: model.FactLearning, port: b.Name})) > 0
	var unfit, insecure model.Decline
	p.key, unfit = found.AsPort(name, device, link)
	if allowed, ok := parseSecurity(b.Security); ok {
		p.Allowed = model.ListOf(allowed...)
	} else {
		insecure = model.Decline{Reason: model.ReasonOVNPolicy, Detail: "port " + string(b.Name) + ": port security for VRRP, or with a malformed entry"}
	}
	p.Decline = cmp.Or(s.portObstacle(j, b), unbound(b, found, len(names)), insecure, unfit)
	return p, true
}

func unbound(b model.Binding, found model.OVSInterface, interfaces int) model.Decline {
	var why string
	switch {
	case interfaces > 1:
		why = "several interfaces have its iface-id"
	case b.Leaving:
		why = "requested-chassis names another chassis"
	case b.IfaceIDVersion != "" && b.IfaceIDVersion != found.IfaceIDVersion:
		why = "its interface has another iface-id-ver"
	case !b.Up || !found.Installed:
		why = "its flows are not installed"
	default:
		return model.Decline{}
	}
	return model.Decline{Reason: model.ReasonOVNUnbound, Detail: "port " + string(b.Name) + ": " + why}
}

// parseAddresses reads a MAC and the IP addresses after it.
func parseAddresses(entry string) (mac model.MAC, prefixes []netip.Prefix, ok bool) {
	first, rest, _ := strings.Cut(entry, " ")
	mac, ok = model.ParseMAC(first)
	for word := range strings.FieldsFuncSeq(rest, func(r rune) bool { return r == ' ' }) {
		prefix, err := netip.ParsePrefix(word)
		if addr, errAddr := netip.ParseAddr(word); errAddr == nil && addr.Zone() == "" {
			prefix, err = model.HostPrefix(addr), nil
		}
		prefixes, ok = append(prefixes, prefix), ok && err == nil && !prefix.Addr().Is4In6()
	}
	return mac, prefixes, ok
}

// parseSecurity lists what may both send and receive. OVN lets a little more through in one direction,
// which then takes the fallback.
func parseSecurity(entries model.List[string]) (allowed []model.Allowed, ok bool) {
	limited := map[model.MAC]bool{}
	for entry := range entries.All() {
		mac, prefixes, ok := parseAddresses(entry)
		if !ok {
			return nil, false
		}
		if limited[mac] = limited[mac] || len(prefixes) > 0; len(prefixes) == 0 {
			allowed = append(allowed, model.Allowed{MAC: mac})
		}
		for _, prefix := range prefixes {
			// An address with a length stands for its subnet only if it is the subnet's own.
			if prefix != prefix.Masked() {
				prefix = model.HostPrefix(prefix.Addr())
			}
			if allowed = append(allowed, model.Allowed{MAC: mac, Prefix: prefix}); prefix.Addr().Is6() {
				allowed = append(allowed, model.Allowed{MAC: mac, Prefix: model.HostPrefix(mac.LinkLocal())})
			}
		}
	}
	return slices.DeleteFunc(allowed, func(a model.Allowed) bool { return limited[a.MAC] && !a.Prefix.IsValid() }), true
}
