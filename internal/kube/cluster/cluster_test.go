package cluster_test

import (
	"fmt"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"pgregory.net/rapid"

	"github.com/vtepd/vtepd/internal/incremental/tabletest"
	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/kube/files"
	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

func TestMain(m *testing.M) { tabletest.Main(m, 200) }

func named(name string, second int) meta.ObjectMeta {
	return meta.ObjectMeta{Name: name, CreationTimestamp: meta.Unix(int64(second), 0)}
}

func layer2(name string, age int, vni int32, config ovn.Layer2Config) ovn.ClusterUserDefinedNetwork {
	config.Role = "Primary"
	return ovn.ClusterUserDefinedNetwork{ObjectMeta: named(name, age), Spec: ovn.NetworkSpec{Network: ovn.Network{
		Topology: ovn.Layer2, Layer2: &config, Transport: "EVPN", EVPN: &ovn.EVPN{VTEP: "v", MACVRF: &ovn.VRF{VNI: vni}, IPVRF: &ovn.VRF{VNI: vni + 1}},
	}}}
}

var usual = ovn.Layer2Config{Subnets: []ovn.CIDR{"10.0.0.0/24"}}

func newObjects(networks ...ovn.ClusterUserDefinedNetwork) *cluster.Objects {
	return &cluster.Objects{
		Nodes: []core.Node{{ObjectMeta: named("n", 0)}}, Networks: networks,
		VTEPs: []ovn.VTEP{{ObjectMeta: named("v", 0), Spec: ovn.VTEPSpec{CIDRs: []ovn.CIDR{"100.64.0.0/29"}}}},
		FRR:   []foreign.FRRConfiguration{{Spec: foreign.FRRSpec{BGP: foreign.BGP{Routers: []foreign.Router{{ASN: 65000, Neighbors: []foreign.Neighbor{{Session: foreign.Session{Address: "192.0.2.9"}}}}}}}}},
		Advertisements: []ovn.RouteAdvertisements{{ObjectMeta: named("all", 0), Spec: ovn.AdvertisementsSpec{
			TargetVRF: "auto", Advertisements: []string{"PodNetwork"}, NetworkSelectors: []ovn.NetworkSelector{{NetworkSelectionType: "ClusterUserDefinedNetworks"}},
		}}},
	}
}

func carryOut(objects *cluster.Objects) cluster.Plan {
	plan := cluster.Decide(objects)
	for i := range objects.Nodes {
		objects.Nodes[i].Annotations = plan.Nodes[objects.Nodes[i].Name].Annotate(&objects.Nodes[i])
	}
	for i := range objects.Networks {
		objects.Networks[i].Status.VLANs = plan.Networks[objects.Networks[i].Name].VLANs
	}
	return plan
}

func TestVLANsRunOut(t *testing.T) {
	objects := newObjects()
	for i := range 2047 {
		objects.Networks = append(objects.Networks, layer2(fmt.Sprint("n", i), i, int32(1+2*i), usual))
	}
	plan := cluster.Decide(objects)
	if last, refused := plan.Networks["n2045"], plan.Networks["n2046"]; last.VLANs.IPVRF != 4093 || refused.Created.Reason != "VLANsExhausted" || refused.VLANs != (ovn.VLANs{}) {
		t.Errorf("%+v, and then %+v", last, refused)
	}
}

func TestPodsAddresses(t *testing.T) {
	for _, c := range []struct {
		config ovn.Layer2Config
		wanted string
	}{
		{usual, "[[{10.0.0.0/24 10.0.0.2 10.0.0.15 10.0.0.1}]]"},
		{ovn.Layer2Config{Subnets: []ovn.CIDR{"10.20.100.0/16"}}, "[[{10.20.0.0/16 10.20.0.2 10.20.0.255 10.20.0.1}]]"},
		{
			ovn.Layer2Config{Subnets: usual.Subnets, ReservedSubnets: []ovn.CIDR{"10.0.0.0/27", "10.0.0.36/30"}, InfrastructureSubnets: []ovn.CIDR{"10.0.0.248/29"}},
			"[[{10.0.0.0/24 10.0.0.32 10.0.0.35 10.0.0.248} {10.0.0.0/24 10.0.0.40 10.0.0.47 10.0.0.248}]]",
		},
		{
			ovn.Layer2Config{Subnets: []ovn.CIDR{"fd00::/48"}, ReservedSubnets: []ovn.CIDR{"fd00::/49"}, DefaultGatewayIPs: []ovn.IP{"fd00:0:0:8000::"}},
			"[[{fd00::/48 fd00:0:0:8000::1 fd00:0:0:8000::ff fd00:0:0:8000::}]]",
		},
		{ovn.Layer2Config{Subnets: usual.Subnets, ReservedSubnets: []ovn.CIDR{"10.0.1.0/28"}}, "10.0.1.0/28 must lie within subnets"},
		{ovn.Layer2Config{Subnets: usual.Subnets, DefaultGatewayIPs: []ovn.IP{"10.0.0.255"}}, "defaultGatewayIPs"},
		{ovn.Layer2Config{Subnets: usual.Subnets, InfrastructureSubnets: []ovn.CIDR{"10.0.0.0/29"}, DefaultGatewayIPs: []ovn.IP{"10.0.0.9"}}, "within infrastructureSubnets"},
	} {
		objects := newObjects(layer2("a", 0, 1, c.config))
		got := carryOut(objects).Networks["a"].Created.Message
		if made, err := files.For(&objects.Nodes[0], objects.VTEPs, objects.Networks); err != nil {
			got = err.Error()
		} else if len(made.CNI) > 0 {
			got = fmt.Sprint(made.CNI[0].IPAM.Ranges)
		}
		if !strings.Contains(got, c.wanted) {
			t.Errorf("%+v: want %s, and not %s", c.config, c.wanted, got)
		}
	}
}

var frrLine = regexp.MustCompile(`^ *(exit(-vrf|-vni|-address-family)?|router bgp \d+( vrf [-a-z0-9]+)?|vrf [-a-z0-9]+|vni \d+|address-family [a-z0-9]+ [a-z]+|network [0-9./]+|` +
	`route-target (import|export) [0-9.*]+:\d+|advertise(-all-vni| ipv4 unicast)|(no )?bgp [-a-z0-9. ]+|ip prefix-list vtep permit [0-9./]+|` +
	`neighbor [-\w.:]+ ((interface )?remote-as \w+|activate|allowas-in origin|bfd|prefix-list vtep out))$`)

func TestNothingIsInjected(t *testing.T) {
	text := func(usual string) *rapid.Generator[string] {
		odd := rapid.SampledFrom([]string{"\nline vty", " line", "\r", ";x", "%eth0\nline vty", "=1", "!", "default", "*", ":"})
		return rapid.OneOf(rapid.Just(usual), rapid.Just(usual), rapid.Map(odd, func(tail string) string { return usual + tail }), odd)
	}
	rapid.Check(t, func(t *rapid.T) {
		objects := newObjects(layer2(text("blue").Draw(t, "name"), 0, 1, usual))
		evpn, router := objects.Networks[0].Spec.Network.EVPN, &objects.FRR[0].Spec.BGP.Routers[0]
		evpn.MACVRF.RouteTarget, evpn.IPVRF.RouteTarget = text("65000:1").Draw(t, "mac"), text("*:2").Draw(t, "ip")
		router.ID, router.Neighbors[0].Address = text("192.0.2.1").Draw(t, "id"), text("fd00::1").Draw(t, "address")
		router.Neighbors[0].BFDProfile, router.Neighbors[0].DynamicASN = text("p").Draw(t, "bfd"), text("internal").Draw(t, "as")
		for _, made := range cluster.Decide(objects).FRR {
			for line := range strings.Lines(cluster.FRRText(&made)) {
				if !frrLine.MatchString(strings.TrimSuffix(line, "\n")) || strings.Contains(line, "vrf default\n") {
					t.Fatalf("%q", line)
				}
			}
		}
	})
}

// TestAllocationsLast has nodes and networks come and go. Nothing is given twice, and nothing that
// stays loses what it has.
func TestAllocationsLast(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		objects := newObjects()
		earlier := carryOut(objects)
		for step := range 30 {
			switch name := fmt.Sprint("x", rapid.IntRange(0, 99).Draw(t, "name"), "-", step); rapid.IntRange(0, 5).Draw(t, "event") {
			case 0, 1:
				objects.Nodes = append(objects.Nodes, core.Node{ObjectMeta: named(name, step/4)})
			case 2, 3:
				objects.Networks = append(objects.Networks, layer2(name, step/4, rapid.Int32Range(1, 12).Draw(t, "vni"), ovn.Layer2Config{Subnets: []ovn.CIDR{"10.0.0.0/26"}}))
			case 4:
				objects.Nodes = objects.Nodes[min(1, len(objects.Nodes)):]
			default:
				objects.Networks = objects.Networks[min(1, len(objects.Networks)):]
			}
			plan := carryOut(objects)
			if again := cluster.Decide(objects); !reflect.DeepEqual(plan, again) {
				t.Fatalf("a second plan differs:\n%+v\n%+v", plan.Networks, again.Networks)
			}
			expectLasting(t, earlier, plan)
			earlier = plan
		}
	})
}

func expectLasting(t *rapid.T, earlier, plan cluster.Plan) {
	var given []string
	for name, holdings := range plan.Nodes {
		before, now := netip.Addr{}, holdings.Addresses["v"]
		if held := earlier.Nodes[name]; held != nil {
			before = held.Addresses["v"]
			for network, parts := range held.Subnets {
				if plan.Networks[network].VLANs != (ovn.VLANs{}) && !slices.Equal(parts, holdings.Subnets[network]) {
					t.Fatalf("%s had %s in %s, and has %s", name, parts, network, holdings.Subnets[network])
				}
			}
		}
		if before.IsValid() && before != now {
			t.Fatalf("%s had %s, and has %s", name, before, now)
		} else if now.IsValid() {
			given = append(given, now.String())
		}
		for network, parts := range holdings.Subnets {
			given = append(given, fmt.Sprint(network, parts))
		}
	}
	for name, verdict := range plan.Networks {
		if before := earlier.Networks[name].VLANs; before != (ovn.VLANs{}) && before != verdict.VLANs {
			t.Fatalf("%s had %v, and has %v", name, before, verdict.VLANs)
		}
		if verdict.VLANs != (ovn.VLANs{}) {
			given = append(given, fmt.Sprint(verdict.VLANs.MACVRF), fmt.Sprint(verdict.VLANs.IPVRF))
		}
	}
	if slices.Sort(given); len(slices.Compact(slices.Clone(given))) != len(given) {
		t.Fatalf("something is given twice: %q", given)
	}
}
