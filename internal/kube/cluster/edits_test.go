package cluster_test

import (
	"reflect"
	"strings"
	"testing"

	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

func TestMistakesCutNothing(t *testing.T) {
	for reason, edits := range map[string][]func(*cluster.Objects){
		"Invalid": {
			func(o *cluster.Objects) { o.VTEPs[0].Spec.CIDRs = []ovn.CIDR{"100.64.0.0/29", "127.0.0.0/8"} },
			func(o *cluster.Objects) { o.VTEPs[0].Spec.CIDRs = []ovn.CIDR{"0.0.0.0/0"} },
		},
		"Allocated": {
			func(o *cluster.Objects) { o.VTEPs[0].Spec.CIDRs = []ovn.CIDR{"100.64.0.0/29", "100.64.0.0/23"} },
			func(o *cluster.Objects) {
				o.VTEPs = append(o.VTEPs, ovn.VTEP{ObjectMeta: named("older", -1), Spec: ovn.VTEPSpec{CIDR: "100.64.0.0/16"}})
			},
		},
		"ConfigurationError": {
			func(o *cluster.Objects) { o.Advertisements[0].Spec.TargetVRF = "default" },
			func(o *cluster.Objects) { o.Advertisements[0].Spec.NetworkSelectors[0].NetworkSelectionType = "Others" },
			func(o *cluster.Objects) {
				o.FRR[0].Spec.BGP.Routers = append(o.FRR[0].Spec.BGP.Routers, foreign.Router{ASN: 1})
			},
		},
	} {
		for i, edit := range edits {
			objects := newObjects(layer2("a", 0, 1, usual), layer2("b", 0, 3, usual))
			before := carryOut(objects)
			objects.FRR = append(objects.FRR, before.FRR...)
			edit(objects)
			after := carryOut(objects)
			if after.VTEPs["v"].Reason != reason && after.Advertisements["all"].Reason != reason {
				t.Errorf("%s %d: %+v, %+v", reason, i, after.VTEPs, after.Advertisements)
			}
			if !reflect.DeepEqual(before.Nodes, after.Nodes) || before.Networks["b"].VLANs != after.Networks["b"].VLANs || len(after.FRR) != 1 || cluster.FRRText(&before.FRR[0]) != cluster.FRRText(&after.FRR[0]) {
				t.Fatalf("%s %d: from\n%+v\nto\n%+v", reason, i, before, after)
			}
			objects.Networks[1].DeletionTimestamp = new(meta.Now())
			if text := carryOut(objects).FRR[0].Spec.Raw.Config; !strings.Contains(text, "vrf a\n") || strings.Contains(text, "vrf b\n") {
				t.Errorf("%s %d: after a deletion:\n%s", reason, i, text)
			}
		}
	}
}

func TestWaitingNetworkDisplacesNone(t *testing.T) {
	objects := newObjects(layer2("first", 0, 1, usual), layer2("waiting", 1, 2, usual), layer2("running", 2, 3, usual))
	before := carryOut(objects).Networks["running"]
	objects.Networks = objects.Networks[1:]
	if after := carryOut(objects).Networks; !before.Created.OK || after["running"] != before || after["waiting"].Created.Reason != "VNIConflict" {
		t.Errorf("%+v, and then %+v", before, after)
	}
}

func TestNodeTakesItsOwnAddressLate(t *testing.T) {
	objects := newObjects()
	carryOut(objects)
	objects.Nodes[0].Status.Addresses = []core.NodeAddress{{Type: core.NodeInternalIP, Address: "100.64.0.5"}}
	if got := carryOut(objects).Nodes["n"].Addresses["v"]; got.String() != "100.64.0.5" {
		t.Errorf("it has %s", got)
	}
}

func TestOneOfTwoNodesWithAnAddressAnnouncesIt(t *testing.T) {
	objects := newObjects(layer2("a", 0, 1, usual))
	objects.VTEPs[0].Spec.Mode, objects.Nodes = "unmanaged", append(objects.Nodes, core.Node{ObjectMeta: named("late", 1)})
	for i := range objects.Nodes {
		objects.Nodes[i].Annotations = map[string]string{"k8s.ovn.org/v": "100.64.0.5"}
	}
	plan := carryOut(objects)
	if len(plan.FRR) != 1 || plan.FRR[0].Annotations[cluster.NodeAnnotation] != "n" || !strings.HasSuffix(plan.VTEPs["v"].Message, "another node has: late") {
		t.Errorf("%+v", plan)
	}
}

// frr-k8s refuses a configuration that advertises a prefix to a neighbour of the other family.
func TestNeighborOfTheOtherFamily(t *testing.T) {
	objects := newObjects(layer2("a", 0, 1, usual))
	objects.FRR[0].Spec.BGP.Routers[0].Neighbors[0].Address = "2001:db8::1"
	made := carryOut(objects).FRR[0].Spec
	if neighbor := made.BGP.Routers[0].Neighbors[0]; neighbor.ToAdvertise.Allowed.Prefixes != nil || neighbor.ToReceive.Allowed.Prefixes != nil ||
		strings.Count(made.Raw.Config, "activate") != 1 || !strings.Contains(made.Raw.Config, "l2vpn evpn\n  neighbor 2001:db8::1 activate") {
		t.Errorf("%+v", made)
	}
}
