package plan

import (
	"slices"

	"github.com/vtepd/vtepd/internal/model"
)

// checkpoint is a place on a packet's way: the devices that it passes there, and the policies
// that might apply.
type checkpoint struct {
	devices  map[model.IfIndex]string
	policies []model.Policy
	// bridge is that of a port or a tunnel.
	bridge model.Bridge
}

func (p *Planner) newCheckpoint(j *job) *checkpoint {
	firewall, _ := p.firewall.Read(j, struct{}{})
	return &checkpoint{devices: map[model.IfIndex]string{}, policies: firewall.Slice()}
}

// pass adds a device, whose filters see one kind of traffic and whose shapers another.
func (p *Planner) pass(j *job, c *checkpoint, device model.IfIndex, in, out model.Traffic) model.Link {
	link, _ := p.links.Read(j, device)
	c.devices[device] = link.Name
	inspection, inspected := p.inspections.Read(j, device)
	if !inspected {
		c.policies = append(c.policies, model.Policy{Decline: model.Decline{Reason: model.ReasonResyncing}, Traffic: in | out})
	}
	for _, policy := range []model.Policy{{Decline: inspection.Filter, Traffic: in}, {Decline: inspection.Shaper, Traffic: out}} {
		if policy.Reason != model.ReasonNone {
			policy.Detail = link.Name + ": " + policy.Detail
			c.policies = append(c.policies, policy)
		}
	}
	return link
}

// jump is pass for a device that has none of vtepd's programs, and so for its XDP program too.
func (p *Planner) jump(j *job, c *checkpoint, device model.IfIndex, traffic model.Traffic) model.Link {
	link := p.pass(j, c, device, traffic, traffic)
	if inspection, _ := p.inspections.Read(j, device); inspection.RunsXDP {
		why := model.Decline{Reason: model.ReasonTCFilter, Detail: link.Name + ": an XDP program"}
		c.policies = append(c.policies, model.Policy{Decline: why, Traffic: traffic})
	}
	return link
}

// decline names the first policy that applies to any of the traffic.
func (c *checkpoint) decline(traffic model.Traffic) model.Decline {
	for _, policy := range c.policies {
		hit := policy.Traffic & traffic
		if policy.PerBridge && !c.bridge.CallsNetfilter.V4 {
			hit &^= model.Bridged4
		}
		if policy.PerBridge && !c.bridge.CallsNetfilter.V6 {
			hit &^= model.Bridged6 | model.Answers
		}
		for index, name := range c.devices {
			if hit != 0 && policy.Device.Selects(index, name) {
				return policy.Decline
			}
		}
	}
	return model.Decline{}
}

func (c *checkpoint) declines(traffic model.Traffic) model.PerFamily[model.Decline] {
	return model.PerFamily[model.Decline]{V4: c.decline(traffic.Of(model.IPv4)), V6: c.decline(traffic.Of(model.IPv6))}
}

// guardMember finds the policies on the frames that enter or leave a switch by one device.
func (p *Planner) guardMember(j *job, s model.Switch, device model.IfIndex) Guard {
	c := p.newCheckpoint(j)
	if !device.IsDeviceless() && p.pass(j, c, device, model.Overlay, model.Overlay).Kind == model.KindVxlan {
		p.jump(j, c, device, model.Overlay)
	}
	if s.OnOVS() {
		c.policies = slices.DeleteFunc(c.policies, func(policy model.Policy) bool { return policy.Reason == model.ReasonBridgeNetfilter })
	} else {
		c.bridge = p.jump(j, c, s.Domain.Bridge, model.Routed).Bridge
	}
	for gateway := range s.Gateways.All() {
		if master := p.jump(j, c, gateway.Device, model.Routed).Master; master != 0 {
			p.jump(j, c, master, model.Routed)
		}
		selection, _ := p.selections.Read(j, gateway.VRF)
		c.policies = append(c.policies, selection.policies.Slice()...)
	}

	guard := Guard{Bridged: c.declines(model.Bridged), Answers: c.decline(model.Answers)}
	if !s.Gateways.Empty() {
		guard.Routed = c.declines(model.Routed)
	} else if s.OVS.Routed {
		// To the kernel, what OVS routes is like what it bridges.
		guard.Routed = guard.Bridged
	}
	return guard
}

// guardUplink finds the policies on the tunnels' packets.
func (p *Planner) guardUplink(j *job, device model.IfIndex) (sent, received model.PerFamily[model.Decline]) {
	c := p.newCheckpoint(j)
	p.pass(j, c, device, model.Received, model.Sent)
	if bridge, ok := p.underlayOf.Read(j, device); ok && bridge.decline.Reason != model.ReasonNone {
		c.policies = append(c.policies, model.Policy{Decline: bridge.decline, Traffic: model.Underlay})
	}
	selection, _ := p.selections.Read(j, Underlay)
	c.policies = append(c.policies, selection.policies.Slice()...)
	return c.declines(model.Sent), c.declines(model.Received)
}
