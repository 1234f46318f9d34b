package flows

import (
	"net/netip"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
)

// The flows' side of package ping. A router's own packet has come in by no port, and gets its source
// address from the port that it leaves by.

func ownPingFlows(port model.RouterPort) (flows []*ovs.Flow) {
	for _, family := range model.Families() {
		ip, leave := fieldsOf(family), actions{ovs.Drop()}
		if source := *port.Sources.For(family); source.IsValid() {
			leave = actions{set(ip.src, source), set("metadata", port.VNI), set("eth_src", port.MAC), run(openflow.TableResolve)}
		}
		flows = append(flows,
			withProtocol(ip.icmp, flow(openflow.TableResponse, priorityHigh, matches{responseFor(port), is(ip.icmpType, ip.echoRequest)},
				set(regRouter, port.Router), fromAnyPort, run(openflow.TableRoute))),
			withProtocol(ip.any, flow(openflow.TableLeave, priorityMiddle, matches{is(regOut, port.Key), is(regIn, 0)}, leave...)))
	}
	return flows
}

// hearFlow shows an address's ICMP at the responder, which takes it for no request and drops it.
func hearFlow(router model.TableID, addr netip.Addr) *ovs.Flow {
	ip := fieldsOf(model.FamilyOf(addr))
	return withProtocol(ip.icmp, flow(openflow.TableLocal, priorityHigh, matches{is(regRouter, router), is(ip.dst, addr)}, toAll, run(openflow.TableAsk)))
}
