package kubernetes

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/kube/ovn"
	"github.com/vtepd/vtepd/test/lab"
)

// BenchmarkCluster times the controller's first run, against a client that only writes each object that
// it wrote, once and whole. It then adds a node, and a network.
func BenchmarkCluster(b *testing.B) {
	const nodes, networks = 500, 200
	lab.Patience = 5 * time.Minute
	s := newServer(b)
	s.apply(vtep("evpn-vtep", "{cidrs: [100.64.0.0/16]}"), advertiseAll, peering("fabric", "{bgp: {routers: [{asn: 65000, neighbors: [{address: 192.0.2.254, asn: 65001}]}]}}"))
	addNetwork := func(i int) {
		if name := fmt.Sprint("net", i); i%2 == 0 {
			s.apply(namespace(name), network(name, 3, "subnets: [{cidr: 10.0.0.0/14}]", fmt.Sprintf("ipVRF: {vni: %d}", 1000+i)))
		} else {
			s.apply(namespace(name), network(name, 2, "subnets: [10.0.0.0/16], hostSubnet: 26", fmt.Sprintf("macVRF: {vni: %d}, ipVRF: {vni: %d}", 2000+i, 1000+i)))
		}
	}
	addNode := func(i int) { s.apply(node(fmt.Sprint("node", i), fmt.Sprintf("172.16.%d.%d", i/250, 1+i%250))) }
	for i := range nodes {
		addNode(i)
	}
	for i := range networks {
		addNetwork(i)
	}
	// It returns the time until the controller's last write.
	measure := func(what string, writes int, change func()) float64 {
		before, start := len(s.writes()), time.Now()
		change()
		lab.Eventually(b, what, func() error {
			if got := len(s.writes()) - before; got < writes {
				time.Sleep(50 * time.Millisecond)
				return fmt.Errorf("%d writes", got)
			}
			return nil
		})
		took := time.Since(start).Seconds()
		b.Logf("%s: %.2f s, %d writes", what, took, len(s.settle())-before)
		return took
	}
	var controller *lab.Process
	first := measure("the first run", 2*nodes+2*networks+3*networks/2+4, func() { controller = s.startController() })
	s.awaitCondition("RouteAdvertisements", "all", ovn.Accepted, "True")
	measure("one more node", 2, func() { addNode(nodes) })
	measure("one more network", 2*(nodes+1)+3, func() { addNetwork(networks) })
	now, peak := controller.Memory()
	b.Logf("the controller has %.0f MB, and had %.0f", now/1e6, peak/1e6)

	controller.Stop(syscall.SIGTERM)
	b.ReportMetric(first/s.rewrite("Node", "FRRConfiguration", networkKind, attachmentKind).Seconds(), "time/bare-writes")
	b.ReportMetric(0, "ns/op")
}

func (s *server) rewrite(kinds ...string) (took time.Duration) {
	for _, kind := range kinds {
		for _, name := range s.names(kind) {
			object, err := s.request(http.MethodGet, pathOf(kind, name), nil)
			start := time.Now()
			_, errPut := s.request(http.MethodPut, pathOf(kind, name), []byte(strings.Replace(string(object), `"labels":{`, `"labels":{"again":"yes",`, 1)))
			took += time.Since(start)
			lab.Check(s.t, errors.Join(err, errPut))
		}
	}
	return took
}
