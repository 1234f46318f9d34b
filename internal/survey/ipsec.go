package survey

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// From linux/xfrm.h.
const (
	xfrmNewPolicy  = 0x13
	xfrmGetPolicy  = 0x15
	xfrmGetDefault = 0x28
	xfrmInterface  = 31
	xfrmBlock      = 1

	xfrmGroupExpire = 2
	xfrmGroupPolicy = 4

	sizeofPolicyInfo = 168
)

// directions holds the traffic that meets the policies of each direction: in, out and forward.
var directions = [...]model.Traffic{model.Received, model.Sent | model.Routed, model.Routed}

var everywhere = model.PerFamily[netip.Prefix]{V4: netip.MustParsePrefix("0.0.0.0/0"), V6: netip.MustParsePrefix("::/0")}

// ipsec reads the xfrm policies again after any event about them.
type ipsec struct {
	events   *nlwire.Socket
	absent   bool
	policies model.List[model.IPsecPolicy]
}

func (i *ipsec) close() {
	if i.events != nil {
		i.events.Close()
		i.events = nil
	}
}

func (i *ipsec) read() model.List[model.IPsecPolicy] {
	if i.absent {
		return i.policies
	}
	if i.events != nil {
		if _, err := i.events.Receive(); errors.Is(err, nlwire.ErrWouldBlock) {
			return i.policies
		}
	}

	// A new socket has no backlog.
	i.close()
	policies, err := i.subscribeAndDump()
	if i.absent = errors.Is(err, unix.EPROTONOSUPPORT); err != nil && !i.absent {
		i.close()
		policies = onEverything(model.Routed | model.Underlay)
	}
	i.policies = model.ListOf(policies...)
	return i.policies
}

func onEverything(traffic model.Traffic) []model.IPsecPolicy {
	return []model.IPsecPolicy{
		{Prefix: everywhere.V4, Traffic: traffic, IsDefault: true}, {Prefix: everywhere.V6, Traffic: traffic, IsDefault: true},
	}
}

func (i *ipsec) subscribeAndDump() (policies []model.IPsecPolicy, err error) {
	if i.events, err = nlwire.Open(unix.NETLINK_XFRM); err != nil {
		return nil, err
	}
	if err := i.events.Subscribe(eventBuffer, []int{xfrmGroupExpire, xfrmGroupPolicy}); err != nil {
		return nil, err
	}
	socket, err := nlwire.Open(unix.NETLINK_XFRM)
	if err != nil {
		return nil, err
	}
	defer socket.Close()

	errDump := socket.Request(xfrmGetPolicy, unix.NLM_F_DUMP, nil, func(m nlwire.Message) error {
		if policy, ok := decodeIPsecPolicy(m.Body); ok && m.Kind == xfrmNewPolicy {
			policies = append(policies, policy)
		}
		return nil
	})
	errDefaults := socket.Request(xfrmGetDefault, unix.NLM_F_ACK, make([]byte, 4), func(m nlwire.Message) error {
		// Here the order is in, forward, out.
		for place, direction := range [...]int{0, 2, 1} {
			if m.Body.From(place).U8() == xfrmBlock {
				policies = append(policies, onEverything(directions[direction])...)
			}
		}
		return nil
	})
	return policies, errors.Join(errDump, errDefaults)
}

// decodeIPsecPolicy returns false for the policy of a socket or of an xfrm interface.
func decodeIPsecPolicy(info nlwire.Payload) (model.IPsecPolicy, bool) {
	family, ok := nlwire.FamilyOf(uint8(info.From(40).U16()))
	direction := int(info.From(160).U8())
	if !ok || direction >= len(directions) || info.From(sizeofPolicyInfo).Attribute(xfrmInterface).U32() != 0 {
		return model.IPsecPolicy{}, false
	}

	anywhere := *everywhere.For(family)
	size := anywhere.Addr().BitLen() / 8
	far := netip.PrefixFrom(info.Upto(size).Addr(), int(info.From(42).U8())).Masked()
	near := netip.PrefixFrom(info.From(16).Upto(size).Addr(), int(info.From(43).U8())).Masked()
	policy := model.IPsecPolicy{Prefix: anywhere, Traffic: directions[direction]}
	if policy.Traffic == model.Received {
		far, near = near, far
	}
	// The near end is often this host's VTEP, which all tunnels share.
	if far.Bits() > 0 {
		policy.Prefix = far
	} else if near.Bits() > 0 {
		policy.Prefix = near
	}
	if protocol := info.From(44).U8(); protocol != 0 && protocol != unix.IPPROTO_UDP {
		policy.Traffic &^= model.Underlay
	}
	return policy, true
}
