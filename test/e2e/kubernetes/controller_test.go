package kubernetes

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	core "k8s.io/api/core/v1"
	rbac "k8s.io/api/rbac/v1"
	"sigs.k8s.io/yaml"

	"github.com/vtepd/vtepd/deploy"
	"github.com/vtepd/vtepd/examples"
	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/kube/ovn"
	"github.com/vtepd/vtepd/test/lab"
)

func (s *server) awaitAddress(node, vtep, wanted string) {
	s.t.Helper()
	lab.AwaitLines(s.t, "the address of "+node, func() []string { return []string{get[core.Node](s, "Node", node).Annotations["k8s.ovn.org/"+vtep]} }, wanted)
}

// frrOf is empty while the node has none.
func (s *server) frrOf(node string) string {
	for _, made := range get[foreign.FRRConfigurationList](s, "FRRConfiguration", "").Items {
		if made.Annotations[cluster.NodeAnnotation] == node {
			return cluster.FRRText(&made)
		}
	}
	return ""
}

func (s *server) awaitFRR(node string, present bool, texts ...string) {
	s.t.Helper()
	lab.AwaitText(s.t, func() string { return s.frrOf(node) }, present, texts...)
}

func (s *server) awaitEvent(text string) {
	s.t.Helper()
	lab.AwaitText(s.t, func() string {
		return fmt.Sprint(get[struct {
			Items []struct{ Type, Reason, Note string }
		}](s, "Event", ""))
	}, true, text)
}

func awaitFile(t lab.T, path string, present bool, texts ...string) {
	t.Helper()
	lab.AwaitText(t, func() string {
		// It may be missing for now.
		text, _ := os.ReadFile(path)
		return string(text)
	}, present, texts...)
}

// TestController goes through a cluster's life.
func TestController(t *testing.T) {
	lab.OnMachineOnly(t)
	s := newServer(t)
	s.apply(examples.Kubernetes, namespace("blue"), namespace("other"), node("node-2", "100.64.0.1"))
	leader := s.startController()
	leader.AwaitOutput("Starting workers")
	standby := s.startController()

	s.awaitCondition(networkKind, "blue", ovn.TransportAccepted, "True EVPNTransportAccepted")
	s.awaitAddress("node-2", "evpn-vtep", "100.64.0.1")
	s.awaitAddress("node-1", "evpn-vtep", "100.64.0.2")
	s.awaitNames(attachmentKind, "blue/blue", "blue/blue-static")
	s.awaitFRR("node-1", true, "network 100.64.0.2/32", "vrf blue\n vni 101\n", "route-target export 65000:100", "network 10.0.10.0/24", "neighbor 192.0.2.254 allowas-in origin")
	s.awaitEvent("Normal EVPNTransportAccepted")

	s.testSchemas()
	s.testOneChange()
	s.testDisputes()
	s.testUnmanaged()
	s.testRefusedWrites()

	before := s.settle()
	if strings.Contains(standby.Output(), "Starting workers") {
		t.Errorf("two controllers are at work")
	}
	leader.Stop(syscall.SIGTERM)
	if after := s.settle(); len(after) != len(before) {
		t.Errorf("a new leader has changed something: %q", after[len(before):])
	}

	s.testDeletion()
	s.expectRequestsToNeedTheRoles()
	standby.Stop(syscall.SIGTERM)
	s.apply(standIn("k8s.ovn.org", "userdefinednetworks", "UserDefinedNetwork", "Namespaced"))
	if rival := s.startController(); rival.Wait() == 0 || !strings.Contains(rival.Output(), "ovn-kubernetes owns this cluster's networks") {
		t.Errorf("beside ovn-kubernetes: %s", rival.Output())
	}
}

func (s *server) testSchemas() {
	const subnets = "subnets: [10.9.0.0/24]"
	for document, wanted := range map[string]string{
		vtep("v", "{cidr: 10.0.0.0/8, cidrs: [11.0.0.0/8]}"):                                            "want either cidr or cidrs",
		vtep("v", "{cidr: ten}"):                                                                        "want a range",
		vtep("v", "{cidr: 10.0.0.0/8, mode: auto}"):                                                     "Unsupported value",
		network("net", 2, subnets, "ipVRF: {vni: 1}"):                                                   "Layer2 needs a macVRF",
		network("net", 3, "subnets: [{cidr: 10.9.0.0/16}]", "macVRF: {vni: 1}, ipVRF: {vni: 2}"):        "Layer3 can have none",
		network("net", 3, "subnets: [{cidr: 10.9.0.0/16}]", ""):                                         "Layer3 needs an ipVRF",
		network("net", 2, subnets, "macVRF: {vni: 1}, ipVRF: {vni: 1}"):                                 "different VNIs",
		network("net", 2, subnets, "macVRF: {vni: 16777216}"):                                           "16777215",
		network("net", 2, subnets, `macVRF: {vni: 1, routeTarget: "1:1\nexit"}`):                        "routeTarget",
		network("a.b", 2, subnets, "macVRF: {vni: 1}"):                                                  "with no dot",
		network("net", 2, "subnets: [10.9.0.0/24, 10.8.0.0/24]", "macVRF: {vni: 1}"):                    "one of each family",
		network("net", 2, subnets+", reservedSubnets: [10.8.0.0/28]", "macVRF: {vni: 1}"):               "reservedSubnets must lie within",
		network("net", 2, subnets+", defaultGatewayIPs: [10.8.0.1]", "macVRF: {vni: 1}"):                "defaultGatewayIPs must lie within",
		strings.Replace(advertiseAll, "targetVRF", "nodeSelector: {matchLabels: {a: b}}, targetVRF", 1): "nodeSelector must be empty",
	} {
		if err := s.create(document); err == nil || !strings.Contains(err.Error(), wanted) {
			s.t.Fatalf("want %q, and not %v, for %s", wanted, err, document)
		}
	}
	if err := s.patch(networkKind, "blue", "{spec: {network: {evpnConfiguration: {macVRF: {vni: 7}}}}}"); err == nil || !strings.Contains(err.Error(), "cannot be changed") {
		s.t.Fatalf("a change of VNI: %v", err)
	}
	if err := s.patch("VTEP", "evpn-vtep", "{spec: {cidr: 100.64.0.0/25}}"); err == nil || !strings.Contains(err.Error(), "can only grow") {
		s.t.Fatalf("a smaller range: %v", err)
	}
	lab.Check(s.t, s.patch("VTEP", "evpn-vtep", "{spec: {cidr: null, cidrs: [100.64.0.0/23]}}"))
}

func (s *server) expectWrites(change func(), wanted ...string) {
	s.t.Helper()
	before := len(s.settle())
	change()
	if got := s.settle()[before:]; !slices.Equal(got, wanted) {
		s.t.Fatalf("want the writes %q, and not %q", wanted, got)
	}
}

func (s *server) testOneChange() {
	s.expectWrites(func() { s.apply(node("node-3", "192.0.2.3")) }, "patch nodes node-3", "create frrconfigurations -")
	s.expectWrites(func() { lab.Check(s.t, s.patch("Node", "node-3", "{metadata: {labels: {rack: b}}}")) })
	s.expectWrites(func() {
		lab.Check(s.t, s.patch("Namespace", "other", "{metadata: {labels: {kubernetes.io/metadata.name: blue}}}"))
	}, "create network-attachment-definitions -", "create network-attachment-definitions -")

	made := s.names("FRRConfiguration")[1]
	s.expectWrites(func() { lab.Check(s.t, s.patch("FRRConfiguration", made, "{spec: {raw: {rawConfig: edited}}}")) }, "patch frrconfigurations "+filepath.Base(made))
	s.expectWrites(func() { lab.Check(s.t, s.patch("FRRConfiguration", made, "{metadata: {labels: null}}")) }, "patch frrconfigurations "+filepath.Base(made))
	s.expectWrites(func() { lab.Check(s.t, s.patch(attachmentKind, "blue/blue", "{spec: {config: edited}}")) }, "patch network-attachment-definitions blue")
	s.expectWrites(func() {
		s.apply(strings.Replace(peering("stray", "{bgp: {routers: [{asn: 65000, neighbors: [{address: 192.0.2.66, asn: 1}]}]}}"), "frr-k8s-system", "blue", 1))
	})
	s.delete("FRRConfiguration", "blue/stray")
	s.delete("Node", "node-3")
	s.awaitFRR("node-3", false, "router bgp")
}

func (s *server) testDisputes() {
	s.apply(network("a-late", 2, "subnets: [10.9.0.0/24]", "macVRF: {vni: 101}"), network("small", 3, "subnets: [{cidr: 10.8.0.0/24}]", "ipVRF: {vni: 8}"),
		vtep("overlapping", "{cidrs: [100.64.0.0/16]}"), vtep("tiny", "{cidrs: [100.65.0.1/32]}"))
	s.awaitCondition(networkKind, "a-late", ovn.NetworkCreated, "False VNIConflict: VNI 101 belongs to the network blue")
	s.awaitEvent("Warning VNIConflict")
	s.awaitCondition(networkKind, "small", ovn.NetworkCreated, "False SubnetsExhausted: these nodes get no addresses for their pods, while the others work: node-2")
	s.awaitFRR("node-1", true, "network 10.8.0.0/24")
	s.awaitCondition("VTEP", "overlapping", ovn.Accepted, "False CIDROverlap")
	s.awaitCondition("VTEP", "tiny", ovn.Accepted, "False AllocationFailed: these nodes get no address, as the range is used up: node-2")
	s.awaitAddress("node-1", "tiny", "100.65.0.1")
	s.delete("VTEP", "tiny")
	s.delete("VTEP", "overlapping")
	s.awaitAddress("node-1", "tiny", "")
}

func (s *server) testUnmanaged() {
	host := lab.NewNamespace(s.t, lab.UniquePrefix()+"node")
	host.IP("address add 100.66.0.9/32 dev lo", "address add 100.66.0.7/32 dev lo", "address add 100.66.0.2/32 dev lo label lo:vip")
	_, dir := s.startNode(host, "node-1", 1)
	s.apply(vtep("found", "{cidr: 100.66.0.0/24}"))
	s.awaitAddress("node-1", "found", "100.66.0.7")
	s.awaitCondition("VTEP", "found", ovn.Accepted, "False AllocationFailed: these nodes have no address in the range, or one that another node has: node-2")
	lab.Check(s.t, s.patch("Node", "node-2", `{metadata: {annotations: {k8s.ovn.org/vteps: '{"found": {"ips": ["100.66.0.8"]}}'}}}`))
	s.awaitCondition("VTEP", "found", ovn.Accepted, "True Allocated")
	s.awaitAddress("node-2", "evpn-vtep", "100.64.0.1")

	awaitFile(s.t, filepath.Join(dir, "vtepd.yaml"), true, "100.64.0.2", "l3vni: 101", "l3vni: 8")
	if early, _ := filepath.Glob(filepath.Join(dir, "cni", "*")); len(early) > 0 {
		s.t.Fatalf("pods could join before there is a bridge: %q", early)
	}
	host.IP("link add vtbr100 type bridge")
	awaitFile(s.t, filepath.Join(dir, "cni", "blue.conf"), true, `"rangeStart": "10.0.10.2"`)
}

// testRefusedWrites has a schema stand for a quota or a webhook.
func (s *server) testRefusedWrites() {
	setRules := func(rules string) {
		lab.Check(s.t, s.patch(definitionKind, "network-attachment-definitions.k8s.cni.cncf.io", `{spec: {versions: [{name: v1, served: true, storage: true,
  schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true, x-kubernetes-validations: `+rules+"}}}]}}"))
	}
	setRules(`[{rule: "!self.metadata.name.startsWith('red')", message: no room}]`)
	lab.AwaitText(s.t, func() string {
		_, err := s.request(http.MethodPost, pathOf(attachmentKind, "red/")+"?dryRun=All", []byte(`{"apiVersion": "k8s.cni.cncf.io/v1", "kind": "`+attachmentKind+`", "metadata": {"name": "red"}}`))
		return fmt.Sprint(err)
	}, true, "no room")
	for i, name := range []string{"red", "green"} {
		s.apply(namespace(name), network(name, 3, "subnets: [{cidr: 10.7.0.0/16}]", fmt.Sprintf("ipVRF: {vni: %d}", 20+i)))
	}
	s.awaitCondition(networkKind, "red", ovn.NetworkCreated, "False WriteFailed: write the NetworkAttachmentDefinition red/red")
	s.awaitCondition(networkKind, "green", ovn.NetworkCreated, "True")
	s.delete(networkKind, "green")
	s.awaitNames(networkKind, "a-late", "blue", "red", "small")
	setRules("[]")
	s.awaitCondition(networkKind, "red", ovn.NetworkCreated, "True")
	s.delete(networkKind, "red")
	s.awaitNames(networkKind, "a-late", "blue", "small")
}

func (s *server) testDeletion() {
	s.delete("VTEP", "evpn-vtep")
	s.delete(networkKind, "blue")
	s.awaitNames(networkKind, "a-late", "small")
	if text, attachments := s.frrOf("node-1"), s.names(attachmentKind); strings.Contains(text, "blue") || len(attachments) > 0 {
		s.t.Fatalf("the network has gone before these: %q\n%s", attachments, text)
	}
	s.awaitCondition(networkKind, "a-late", ovn.NetworkCreated, "True")
	s.awaitCondition("VTEP", "evpn-vtep", ovn.Accepted, "it cannot go while these networks name it: a-late, small")

	s.delete("RouteAdvertisements", "blue")
	s.awaitNames("RouteAdvertisements")
	s.awaitNames("FRRConfiguration", "frr-k8s-system/fabric")
	s.delete(networkKind, "a-late")
	s.delete(networkKind, "small")
	s.awaitNames("VTEP", "found")
	awaitFile(s.t, filepath.Join(s.dir, "node-1", "vtepd.yaml"), false, "vni")
}

// expectRequestsToNeedTheRoles stands in for RBAC. It fails for a request that no rule allows, and for a
// rule that no request uses.
func (s *server) expectRequestsToNeedTheRoles() {
	text, err := deploy.Files.ReadFile("kubernetes/rbac.yaml")
	lab.Check(s.t, err)
	requests := s.requests()
	denied := slices.Clone(requests)
	for _, document := range documents(string(text)) {
		var role rbac.Role
		lab.Check(s.t, yaml.Unmarshal([]byte(document), &role))
		for _, rule := range role.Rules {
			allows := func(r request) bool {
				return r.user == role.Name && (role.Namespace == "" || role.Namespace == r.namespace) && slices.Contains(rule.Verbs, r.verb) &&
					slices.Contains(rule.APIGroups, strings.TrimPrefix(r.group, "-")) && slices.Contains(rule.Resources, r.resource) &&
					(len(rule.ResourceNames) == 0 || slices.Contains(rule.ResourceNames, r.name))
			}
			if denied = slices.DeleteFunc(denied, allows); !slices.ContainsFunc(requests, allows) {
				s.t.Fatalf("%s does not need %+v", role.Name, rule)
			}
		}
	}
	if len(denied) > 0 {
		s.t.Fatalf("RBAC would deny %+v", denied)
	}
}
