package doctor

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

// foresee checks what can be known of a file's networks before they are built.
func (e *examination) foresee(observed *model.Observed, file *config.Config) {
	needed := uint32(0)
	for _, local := range file.EVPN.LocalIPs {
		needed = max(needed, uint32(cmp.Or(file.EVPN.MTU, config.DefaultMTU))+uint32(frames.Overhead(local.Addr)))
		if !observed.Routes.In(model.LocalTable).Has(model.HostPrefix(local.Addr)) {
			e.about("config").note(api.Failure, fmt.Sprintf("evpn.local-ip: this host does not have %s", local.Addr), "add it to `lo`, and advertise it in the underlay")
		}
	}

	// Any of the NICs that the host routes on may become an uplink.
	var nics, narrow []string
	for index, link := range observed.Links.All() {
		if link.Ethernet && link.Running() && link.Master == 0 && link.Kind != model.KindBridge && observed.Addresses.In(index).Len() > 0 {
			nics = append(nics, fmt.Sprintf("%s (%s) could be an uplink", link.Name, driverText(hooks.DriverOf(index, link.Name))))
			if link.MTU < needed {
				narrow = append(narrow, fmt.Sprintf("%s has MTU %d, and an uplink needs %d", link.Name, link.MTU, needed))
			}
		}
	}
	e.about("driver").list(api.OK, slices.Sorted(slices.Values(nics)), "")
	e.about("mtu").list(api.Warning, slices.Sorted(slices.Values(narrow)), "raise it if tunnels will use it, or lower evpn.mtu")

	policies, _ := observed.Firewall.Get(struct{}{})
	var declined []api.Declined
	for _, guard := range inspect.FirewallGuards(policies) {
		declined = append(declined, api.Declined{Object: "this host", Guard: guard})
	}
	e.checkPolicies(declined)
}
