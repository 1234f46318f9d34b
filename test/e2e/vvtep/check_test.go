package vvtep

import (
	"strings"
	"testing"

	"github.com/vtepd/vtepd/examples"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/test/lab"
)

func TestWarnings(t *testing.T) {
	lab.OnMachineOnly(t)
	without := func(texts ...string) string {
		var kept []string
		for line := range strings.Lines(examples.Gateway) {
			for _, text := range texts {
				if strings.Contains(line, text) {
					line = ""
				}
			}
			kept = append(kept, line)
		}
		return strings.Join(kept, "")
	}
	noGateway, _, _ := strings.Cut(examples.Gateway, "routers:")
	for file, wanted := range map[string][]string{
		examples.Gateway:         nil,
		without("loopback:"):     nil,
		without("virtual-vtep:"): {"switch blue: a peer that only bridges, as 192.0.2.2 may", "switch green: a peer that only bridges"},
		noGateway:                {"switch blue: its flood-list has the virtual VTEP", "switch green: its flood-list has", "virtual-vtep is set, but no switch with a VNI has an anycast gateway"},
		without("loopback:", "networks:", "virtual-router-address:", "static-routes:", "prefix:"): {
			"router gateway: it has no IPv4 address of its own for source NAT", "router gateway: it has no IPv6 address of its own", "switch green: its flood-list has",
		},
		strings.Replace(examples.Gateway, "10.255.0.2/", "10.255.0.1/", 1):                         {"router gateway: the route to 10.255.0.1/32 is for its own loopback"},
		examples.Gateway + "    load-balancers: [{name: l, vip: 10.9.0.1, backends: 10.1.0.11}]\n": {"router gateway: its NAT and load balancers fail"},
	} {
		warnings := declared.Preview(lab.ParseConfig(t, file)).Warnings
		if len(warnings) != len(wanted) {
			t.Fatalf("want %q, and not %q, for\n%s", wanted, warnings, file)
		}
		for i, warning := range warnings {
			if !strings.HasPrefix(warning, wanted[i]) {
				t.Errorf("want %q, and not %q", wanted[i], warning)
			}
		}
	}
}
