package files

import (
	"encoding/json"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/pkg/config"
)

// CNI is a configuration of the standard bridge plugin.
type CNI struct {
	Version      string       `json:"cniVersion"`
	Name         string       `json:"name"`
	Type         string       `json:"type"`
	Bridge       string       `json:"bridge"`
	VLAN         uint16       `json:"vlan,omitempty"`
	MTU          config.MTU   `json:"mtu"`
	Capabilities capabilities `json:"capabilities"`
	IPAM         ipam         `json:"ipam"`
	// Gateway is the device that must exist first. The plugin would else make a bridge of its own.
	Gateway string `json:"-"`
}

type capabilities struct {
	IPs bool `json:"ips"`
	MAC bool `json:"mac"`
}

type ipam struct {
	Type   string        `json:"type"`
	Ranges [][]ipamRange `json:"ranges,omitempty"`
	Routes []route       `json:"routes,omitempty"`
}

type ipamRange struct {
	Subnet  netip.Prefix `json:"subnet"`
	Start   netip.Addr   `json:"rangeStart"`
	End     netip.Addr   `json:"rangeEnd"`
	Gateway netip.Addr   `json:"gateway,omitzero"`
}

type route struct {
	To  netip.Prefix `json:"dst"`
	Via netip.Addr   `json:"gw"`
}

// Text is the file's content.
func (c CNI) Text() []byte {
	// All its fields have a text.
	text, _ := json.MarshalIndent(c, "", "  ")
	return append(text, '\n')
}

func cniFiles(n *cluster.Network, l declared.Layout, parts []netip.Prefix) (all []CNI) {
	names := n.AttachmentNames()
	c := CNI{
		Version: "1.0.0", Name: names[0], Type: "bridge", Bridge: l.SVI.Name, VLAN: uint16(l.VLAN), MTU: n.MTU,
		Capabilities: capabilities{true, true}, IPAM: ipam{Type: "host-local"}, Gateway: l.SVI.Name,
	}
	if l.VLAN != 0 {
		c.Bridge = declared.SingleBridge
	}
	for _, subnet := range n.Subnets {
		gateway := subnet.Gateway
		if at := slices.IndexFunc(parts, subnet.Overlaps); at >= 0 {
			var set []ipamRange
			prefix, own, pool := subnet.Pool(parts[at])
			for _, addresses := range pool {
				set = append(set, ipamRange{prefix, addresses.From(), addresses.To(), own})
			}
			gateway, c.IPAM.Ranges = own, append(c.IPAM.Ranges, set)
		}
		if gateway.IsValid() {
			c.IPAM.Routes = append(c.IPAM.Routes, route{netip.PrefixFrom(gateway, 0).Masked(), gateway})
		}
	}
	if len(c.IPAM.Ranges) == len(n.Subnets) {
		all = append(all, c)
	}
	for _, c.Name = range names[1:] {
		c.IPAM.Type, c.IPAM.Ranges = "static", nil
		all = append(all, c)
	}
	return all
}
