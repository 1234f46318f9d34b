// Package kubernetes runs vtepd-k8s against the API server of test/apiserver: the controllers alone on
// the machine, and whole nodes in the guest. `make cluster` builds what it needs.
package kubernetes

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	apimeta "k8s.io/apimachinery/pkg/api/meta"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/vtepd/vtepd/deploy"
	"github.com/vtepd/vtepd/internal/kube/ovn"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) {
	lab.MainWithCargo(m, lab.Prepare, func(dir string) error {
		return exec.Command("cp", "-r", program("vtepd-k8s"), program("cluster"), dir).Run()
	}, lab.Machine, lab.Newest)
}

func program(path string) string {
	if lab.InGuest() {
		return filepath.Join(lab.CargoDir, path)
	}
	absolute, _ := filepath.Abs(filepath.Join("../../../bin", path))
	return absolute
}

// resources gives each kind's path, with %s for its namespace.
var resources = map[string]string{
	"Node": "api/v1/nodes", "Namespace": "api/v1/namespaces", "Event": "apis/events.k8s.io/v1/%sevents", "Lease": "apis/coordination.k8s.io/v1/%sleases",
	"VTEP": "apis/k8s.ovn.org/v1/vteps", networkKind: "apis/k8s.ovn.org/v1/clusteruserdefinednetworks", "RouteAdvertisements": "apis/k8s.ovn.org/v1/routeadvertisements",
	"FRRConfiguration": "apis/frrk8s.metallb.io/v1beta1/%sfrrconfigurations", attachmentKind: "apis/k8s.cni.cncf.io/v1/%snetwork-attachment-definitions",
	definitionKind: "apis/apiextensions.k8s.io/v1/customresourcedefinitions",
}

const networkKind, attachmentKind, definitionKind = "ClusterUserDefinedNetwork", "NetworkAttachmentDefinition", "CustomResourceDefinition"

// pathOf takes a name with its namespace before a slash, if it has one.
func pathOf(kind, name string) string {
	scope := ""
	if namespace, rest, ok := strings.Cut(name, "/"); ok {
		scope, name = "namespaces/"+namespace+"/", rest
	}
	return strings.TrimSuffix(strings.Replace(resources[kind], "%s", scope, 1)+"/"+name, "/")
}

// standIn defines a kind that takes any fields.
func standIn(group, plural, kind, scope string) string {
	return fmt.Sprintf(`{apiVersion: apiextensions.k8s.io/v1, kind: CustomResourceDefinition,
  metadata: {name: %[2]s.%[1]s, annotations: {api-approved.kubernetes.io: "unapproved, a stand-in"}},
  spec: {group: %[1]s, scope: %[4]s, names: {plural: %[2]s, kind: %[3]s},
    versions: [{name: v1, served: true, storage: true, schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}}]}}`, group, plural, kind, scope)
}

type server struct {
	*lab.Namespace
	t       lab.T
	dir     string
	process *lab.Process
	http    *http.Client
}

func newServer(t lab.T) *server {
	s := &server{Namespace: lab.NewNamespace(t, lab.UniquePrefix()+"api"), t: t}
	s.dir = s.TempDir("cluster")
	s.http = &http.Client{Timeout: lab.Patience, Transport: &http.Transport{DialContext: func(_ context.Context, network, address string) (conn net.Conn, err error) {
		return conn, s.Try(func() error {
			conn, err = net.Dial(network, address)
			return err
		})
	}}}
	s.start()
	frr, err := os.ReadFile(program("cluster/frr.yaml"))
	lab.Check(t, err)
	// This server refuses an AS number's maximum in that format.
	s.apply(strings.ReplaceAll(string(frr), "format: int32", "format: int64"), standIn("core.test", "nodes", "Node", "Cluster"), standIn("core.test", "spaces", "Namespace", "Cluster"),
		standIn("core.test", "events", "Event", "Namespaced"), standIn("events.k8s.io", "events", "Event", "Namespaced"),
		standIn("coordination.k8s.io", "leases", "Lease", "Namespaced"), standIn("k8s.cni.cncf.io", "network-attachment-definitions", attachmentKind, "Namespaced"))
	paths, _ := fs.Glob(deploy.Files, "kubernetes/crds/*")
	for _, path := range paths {
		text, err := deploy.Files.ReadFile(path)
		lab.Check(t, err)
		s.apply(string(text))
	}
	for kind := range resources {
		lab.Eventually(t, kind+" to be served", func() error {
			_, err := s.request(http.MethodGet, pathOf(kind, ""), nil)
			return err
		})
	}
	return s
}

func (s *server) start() {
	s.process = s.Start(program("cluster/apiserver"), "-dir", s.dir, "-listen", "0.0.0.0:6443")
	s.process.AwaitOutput("ready\n")
}

func (s *server) request(method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(s.t.Context(), method, "http://127.0.0.1:6443/test/"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if request.Header.Set("Content-Type", "application/json"); method == http.MethodPatch {
		request.Header.Set("Content-Type", "application/merge-patch+json")
	}
	response, err := s.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusMultipleChoices {
		err = fmt.Errorf("%s %s: %s: %.2000s", method, path, response.Status, answer)
	}
	return answer, err
}

func documents(text string) []string {
	return slices.DeleteFunc(strings.Split("\n"+text, "\n---\n"), func(document string) bool { return strings.TrimSpace(document) == "" })
}

func (s *server) create(document string) error {
	var head meta.PartialObjectMetadata
	body, err := yaml.YAMLToJSON([]byte(document))
	if err = errors.Join(err, json.Unmarshal(body, &head)); err == nil {
		_, err = s.request(http.MethodPost, pathOf(head.Kind, map[bool]string{true: head.Namespace + "/"}[head.Namespace != ""])+"?fieldValidation=Strict", body)
	}
	return err
}

func (s *server) apply(texts ...string) {
	s.t.Helper()
	for _, document := range documents(strings.Join(texts, "\n---\n")) {
		lab.Check(s.t, s.create(document))
	}
}

func (s *server) patch(kind, name, patch string) error {
	body, err := yaml.YAMLToJSON([]byte(patch))
	if err == nil {
		_, err = s.request(http.MethodPatch, pathOf(kind, name), body)
	}
	return err
}

func (s *server) delete(kind, name string) {
	s.t.Helper()
	_, err := s.request(http.MethodDelete, pathOf(kind, name), nil)
	lab.Check(s.t, err)
}

func get[T any](s *server, kind, name string) (object T) {
	s.t.Helper()
	body, err := s.request(http.MethodGet, pathOf(kind, name), nil)
	lab.Check(s.t, errors.Join(err, json.Unmarshal(body, &object)))
	return object
}

func (s *server) names(kind string) (names []string) {
	for _, item := range get[meta.PartialObjectMetadataList](s, kind, "").Items {
		names = append(names, strings.TrimPrefix(item.Namespace+"/"+item.Name, "/"))
	}
	return names
}

func (s *server) awaitNames(kind string, wanted ...string) {
	s.t.Helper()
	lab.AwaitLines(s.t, "the objects of kind "+kind, func() []string { return s.names(kind) }, wanted...)
}

// awaitCondition waits for a text in "STATUS REASON: MESSAGE".
func (s *server) awaitCondition(kind, name, condition, text string) {
	s.t.Helper()
	lab.AwaitText(s.t, func() string {
		found := apimeta.FindStatusCondition(get[struct{ Status ovn.Status }](s, kind, name).Status.Conditions, condition)
		if found == nil {
			return ""
		}
		return fmt.Sprintf("%s %s: %s", found.Status, found.Reason, found.Message)
	}, true, text)
}

// kubeconfig names the user in the server's path, as the test's server wants it.
func (s *server) kubeconfig(user, host string) string {
	path := filepath.Join(s.dir, user+"-"+host)
	lab.Check(s.t, os.WriteFile(path, fmt.Appendf(nil, `{apiVersion: v1, kind: Config, current-context: c, contexts: [{name: c, context: {cluster: c}}],
  clusters: [{name: c, cluster: {server: "http://%s:6443/%s"}}]}`, host, user), 0o600))
	return "--kubeconfig=" + path
}

func (s *server) startController() *lab.Process {
	return s.Start(program("vtepd-k8s"), "controller", s.kubeconfig("vtepd-controller", "127.0.0.1"))
}

// startNode gives the namespace a link to the server, unless it has one.
func (s *server) startNode(n *lab.Namespace, name string, number int) (node *lab.Process, dir string) {
	near, far := fmt.Sprint("172.30.0.", 2*number), fmt.Sprint("172.30.0.", 2*number+1)
	if !strings.Contains(n.IP("address show"), far) {
		s.IP(fmt.Sprintf("link add %s up type veth peer name cluster netns %s", name, n.Name), fmt.Sprintf("address add %s/31 dev %s", near, name))
		n.IP("link set cluster up", "address add "+far+"/31 dev cluster")
	}
	dir = filepath.Join(s.dir, name)
	return n.Start(program("vtepd-k8s"), "node", "--node", name, "--dir", dir, s.kubeconfig("vtepd-node", near)), dir
}

type request struct{ user, verb, group, resource, namespace, name string }

// requests are those of vtepd-k8s so far.
func (s *server) requests() (requests []request) {
	for line := range strings.Lines(s.process.Output()) {
		var r request
		if _, err := fmt.Sscanf(line, "request %s %s %s %s %s %s\n", &r.user, &r.verb, &r.group, &r.resource, &r.namespace, &r.name); err == nil && r.user != "test" {
			requests = append(requests, r)
		}
	}
	return requests
}

// writes leaves out the events, the lease, and the VTEP of settle.
func (s *server) writes() (writes []string) {
	for _, r := range s.requests() {
		if !slices.Contains([]string{"get", "list", "watch"}, r.verb) && r.resource != "events" && r.resource != "leases" && r.name != "marker" {
			writes = append(writes, r.verb+" "+r.resource+" "+r.name)
		}
	}
	return writes
}

// settle waits until the controller has planned all that there is now, by having it refuse a VTEP.
func (s *server) settle() (writes []string) {
	for range 2 {
		s.apply(vtep("marker", "{cidr: 127.0.0.0/8}"))
		s.awaitCondition("VTEP", "marker", ovn.Accepted, "False Invalid")
		s.delete("VTEP", "marker")
		lab.AwaitText(s.t, func() string { return fmt.Sprint(s.names("VTEP")) }, false, "marker")
	}
	return s.writes()
}
