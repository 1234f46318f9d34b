package vvtep

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

func TestRules(t *testing.T) {
	t.Parallel()
	testRules(t, model.IPv4)
}

func TestRulesOverIPv6(t *testing.T) {
	t.Parallel()
	lab.OnMachineOnly(t)
	testRules(t, model.IPv6)
}

func testRules(t *testing.T, underlay model.Family) {
	f := newFabric(t, underlay, false)
	c, stations := f.newCapture(), new(uint8)
	inEachFamily := func(plays ...func(*scene)) {
		for _, family := range model.Families() {
			for _, play := range plays {
				play(&scene{c, family, stations})
			}
		}
	}
	lab.InEachMode(func(mode lab.Mode) {
		inEachFamily(askForGateway, askForRealAddress, askAtOneVTEP, askLocally, syncLocalReply, floodOnce, pingGateway,
			func(s *scene) { routeToVirtualOnly(s, mode) }, routeBesideRealAddress, locate)
		if mode != lab.Killed {
			inEachFamily(pingFromGateway)
		}
	}, f.gateways[0].Host, f.gateways[1].Host)
	c.expectAnnouncements()
	f.expectVirtualMACNeverMoved()

	for _, g := range f.gateways {
		g.Agent.Reconfigure(func(c *config.Config) {
			c.EVPN.VirtualVTEP, c.Routers[1].Loopback = nil, nil
			for i := range c.Switches {
				c.Switches[i].FloodList = c.Switches[i].FloodList[:3]
			}
		})
	}
	f.leaf.Bridge(fmt.Sprintf("fdb del 00:00:00:00:00:00 dev vxlan100 dst %s", f.vtep(virtualVTEP)))
	inEachFamily(askLocally, askWithoutVirtualVTEP, pingFromRealAddress)
}

const floodedRequest = `
	leaf: $leaf>$gw1 $vni $mac>$all request $mac $ip for $target
	leaf: $leaf>$gw2 $vni $mac>$all request $mac $ip for $target
	leaf: $leaf>$vvtep $vni $mac>$all request $mac $ip for $target`

type number uint32

func (n number) String() string { return fmt.Sprint(uint32(n)) }

type text string

func (t text) String() string { return string(t) }

func (s station) asking(network lab.Network, target netip.Addr) words {
	return words{"vni": number(network.VNI), "all": frames.QuestionMAC(target), "target": target, "home": text(s.at.Port)}
}

// askForGateway gets one reply, all virtual, for either kind of address and in each VRF.
func askForGateway(s *scene) {
	for network, at := range map[lab.Network]*lab.Workload{blue: s.blue3, green: s.green3, red: s.red3} {
		p, target := s.newStation(at, network), s.address(network, 1)
		p.send(p.request(target))
		p.expect(floodedRequest+`
			$A: $vvtep>$leaf $vni $vmac>$mac reply $vmac $target to $mac $ip
			$home: $vmac>$mac reply $vmac $target to $mac $ip`, p.asking(network, target))
	}
}

// askForRealAddress gets one reply, all real. The other gateway's port hears the question once.
func askForRealAddress(s *scene) {
	p, target := s.newStation(s.green3, green), s.address(green, 201)
	p.send(p.request(target))
	p.expect(floodedRequest+`
		green2: $mac>$all request $mac $ip for $target
		gw1: $gw1>$leaf 200 02:00:00:00:99:01>$mac reply 02:00:00:00:99:01 $target to $mac $ip
		green3: 02:00:00:00:99:01>$mac reply 02:00:00:00:99:01 $target to $mac $ip`, p.asking(green, target))
}

func askAtOneVTEP(s *scene) {
	for _, network := range []lab.Network{blue, green} {
		p, target := s.newStation(s.blue3, network), s.address(network, 1)
		s.tunnel(1, network, p.request(target))
		p.expect(`leaf: $leaf>$gw1 $vni $mac>$all request $mac $ip for $target`, p.asking(network, target))
	}
}

func askLocally(s *scene) {
	for network, at := range map[lab.Network]*lab.Workload{blue: s.gateways[0].blue, green: s.green2} {
		p, target := s.newStation(at, network), s.address(network, 1)
		p.send(p.request(target))
		p.expect(`$home: $vmac>$mac reply $vmac $target to $mac $ip`, p.asking(network, target))
	}
}

func askWithoutVirtualVTEP(s *scene) {
	p, target := s.newStation(s.blue3, blue), s.address(blue, 1)
	p.send(p.request(target))
	p.expect(`
		leaf: $leaf>$gw1 100 $mac>$all request $mac $ip for $target
		leaf: $leaf>$gw2 100 $mac>$all request $mac $ip for $target
		gw1: $gw1>$leaf 100 $vmac>$mac reply $vmac $target to $mac $ip
		gw2: $gw2>$leaf 100 $vmac>$mac reply $vmac $target to $mac $ip
		blue3: $vmac>$mac reply $vmac $target to $mac $ip
		blue3: $vmac>$mac reply $vmac $target to $mac $ip`, p.asking(blue, target))
}

// greet has every VTEP learn where the station's MAC is, and nothing of its address.
func (s station) greet() station {
	const experimental = "\x88\xb5"
	s.send(slices.Concat(everyone[:], s.mac[:], []byte(experimental+"hello")))
	// The station's next frame could overtake it.
	learned := fmt.Sprintf("table=%d,dl_dst=%s", uint8(openflow.TableLearned), s.mac)
	for _, g := range s.gateways {
		lab.AwaitText(s.t, func() string { return g.OVS.Ofctl("dump-flows", "br-int", learned) }, true, s.mac.String())
	}
	return s
}

// awaitKnownAt waits until a gateway's flows have the station as a neighbour, and empties OVS's cache of them.
func (s station) awaitKnownAt(g *gateway) {
	neighbors := fmt.Sprint("table=", uint8(openflow.TableNeighbors))
	lab.AwaitText(s.t, func() string { return g.OVS.Ofctl("dump-flows", "br-int", neighbors) }, true, s.mac.String())
	g.OVS.Appctl("revalidator/purge")
}

func (s station) awaitKnown() {
	for _, g := range s.gateways {
		s.awaitKnownAt(g)
	}
}

// routeToVirtualOnly follows a packet to a workload that must be resolved first.
func routeToVirtualOnly(s *scene, mode lab.Mode) {
	from, to, asker := s.newStation(s.green3, green).greet(), s.newStation(s.blue3, blue).greet(), s.asker(virtual, s.address(blue, 1))
	values := words{"all": frames.QuestionMAC(to.ip), "asker": asker, "from": from.ip, "fromMAC": from.mac}
	const arrival = `
		leaf: $leaf>$vvtep 200 $fromMAC>$vmac udp $from>$ip ttl 64`
	from.send(from.datagram(virtual, to.ip))
	to.expect(arrival+`
		$blueA: $vmac>$all request $vmac $asker for $ip
		$A: $vvtep>$leaf 100 $vmac>$all request $vmac $asker for $ip
		$A: $vvtep>$vtepB 100 $vmac>$all request $vmac $asker for $ip
		$blueB: $vmac>$all request $vmac $asker for $ip
		blue3: $vmac>$all request $vmac $asker for $ip`, values)

	to.send(to.reply(virtual, asker))
	to.expect(`
		leaf: $leaf>$vvtep 100 $mac>$vmac reply $mac $ip to $vmac $asker
		$A: $vtepA>$vtepB 100 $macA>$vmac reply $mac $ip to $vmac $asker`, values)
	to.awaitKnown()

	lab.Eventually(s.t, "the packet to take its path", func() error {
		before := [...]lab.Counters{s.gateways[0].Counters(), s.gateways[1].Counters()}
		from.send(from.datagram(virtual, to.ip))
		a := to.expect(arrival+`
			$A: $vtepA>$leaf 100 $macA>$mac udp $from>$ip ttl 63
			blue3: $macA>$mac udp $from>$ip ttl 63`, values)
		if counted := a.Counters().Since(before[a.number-1]); mode == lab.Accelerated && counted.Count(model.ReasonRoutedTransit) == 0 {
			return fmt.Errorf("%+v", counted)
		}
		return nil
	})

	// A leaf that has forgotten the virtual MAC floods. Only one copy is routed.
	for _, vtep := range []uint8{1, 2, virtualVTEP} {
		s.tunnel(vtep, green, from.datagram(virtual, to.ip))
	}
	to.expect(arrival+`
		leaf: $leaf>$gw1 200 $fromMAC>$vmac udp $from>$ip ttl 64
		leaf: $leaf>$gw2 200 $fromMAC>$vmac udp $from>$ip ttl 64
		$A: $vtepA>$leaf 100 $macA>$mac udp $from>$ip ttl 63
		blue3: $macA>$mac udp $from>$ip ttl 63`, values)
}

// locate has a gateway that knows only a workload's address find its place too.
func locate(s *scene) {
	from, to, relay := s.newStation(s.gateways[0].blue, blue), s.newStation(s.blue3, blue), s.newStation(s.blue3, blue)
	own, asker := macOf(s.gateways[0].mac), s.asker(virtual, s.address(blue, 1))
	s.tunnel(1, blue, slices.Replace(to.reply(virtual, asker), 6, 12, relay.mac[:]...))
	to.awaitKnownAt(s.gateways[0])
	s.read("")

	values := words{"own": own, "all": frames.QuestionMAC(to.ip), "from": from.ip, "nobody": s.asker(own, netip.IPv4Unspecified())}
	from.send(from.datagram(virtual, to.ip))
	to.expect(`
		blue1: $own>$mac udp $from>$ip ttl 63
		gw1: $gw1>$gw2 100 $own>$mac udp $from>$ip ttl 63
		gw1: $gw1>$leaf 100 $own>$mac udp $from>$ip ttl 63
		blue2: $own>$mac udp $from>$ip ttl 63
		blue3: $own>$mac udp $from>$ip ttl 63
		blue1: $own>$all request $own $nobody for $ip
		gw1: $gw1>$gw2 100 $own>$all request $own $nobody for $ip
		gw1: $gw1>$leaf 100 $own>$all request $own $nobody for $ip
		blue2: $own>$all request $own $nobody for $ip
		blue3: $own>$all request $own $nobody for $ip`, values)
}

// routeBesideRealAddress has the gateway ask as itself, and pass on no reply.
func routeBesideRealAddress(s *scene) {
	from, to := s.newStation(s.blue3, blue).greet(), s.newStation(s.green3, green).greet()
	values := words{"all": frames.QuestionMAC(to.ip), "from": from.ip, "fromMAC": from.mac, "vip": s.address(green, 1)}
	from.send(from.datagram(virtual, to.ip))
	a := to.expect(`
		leaf: $leaf>$vvtep 100 $fromMAC>$vmac udp $from>$ip ttl 64
		$A: $vtepA>$leaf 200 $macA>$all request $macA $askerA for $ip
		$A: $vtepA>$vtepB 200 $macA>$all request $macA $askerA for $ip
		green2: $macA>$all request $macA $askerA for $ip
		green3: $macA>$all request $macA $askerA for $ip`, values)

	to.send(to.reply(macOf(a.mac), s.asker(macOf(a.mac), s.address(green, 200+a.number))))
	to.send(to.reply(virtual, s.address(green, 1)))
	to.expect(`
		leaf: $leaf>$vtepA 200 $mac>$macA reply $mac $ip to $macA $askerA
		leaf: $leaf>$vvtep 200 $mac>$vmac reply $mac $ip to $vmac $vip`, values)
	to.awaitKnownAt(a)

	from.send(from.datagram(virtual, to.ip))
	to.expect(`
		leaf: $leaf>$vvtep 100 $fromMAC>$vmac udp $from>$ip ttl 64
		$A: $vtepA>$leaf 200 $macA>$mac udp $from>$ip ttl 63
		green3: $macA>$mac udp $from>$ip ttl 63`, values)
}

// syncLocalReply keeps its source, and goes to neither the gateway's own VTEP nor the virtual one.
func syncLocalReply(s *scene) {
	p, asker := s.newStation(s.gateways[0].blue, blue), s.asker(virtual, s.address(blue, 1))
	p.send(p.reply(virtual, asker))
	p.expect(`
		gw1: $gw1>$gw2 100 $mac>$vmac reply $mac $ip to $vmac $asker
		gw1: $gw1>$leaf 100 $mac>$vmac reply $mac $ip to $vmac $asker`, words{"asker": asker})
	p.awaitKnown()
}

// floodOnce sends the virtual VTEP what is not for the virtual MAC.
func floodOnce(s *scene) {
	p, nobody := s.newStation(s.blue3, blue).greet(), s.newStation(s.blue3, blue)
	for _, mac := range []model.MAC{nobody.mac, everyone} {
		p.send(p.datagram(mac, nobody.ip))
		p.expect(`
			leaf: $leaf>$gw1 100 $mac>$toMAC udp $ip>$to ttl 64
			leaf: $leaf>$gw2 100 $mac>$toMAC udp $ip>$to ttl 64
			leaf: $leaf>$vvtep 100 $mac>$toMAC udp $ip>$to ttl 64
			blue1: $mac>$toMAC udp $ip>$to ttl 64
			blue2: $mac>$toMAC udp $ip>$to ttl 64`, words{"toMAC": mac, "to": nobody.ip})
	}
	for _, g := range s.gateways {
		for _, mac := range []model.MAC{s.newStation(g.blue, blue).greet().mac, macOf(g.mac)} {
			s.tunnel(virtualVTEP, blue, p.datagram(mac, s.address(green, 13)))
			p.expect(`leaf: $leaf>$vvtep 100 $mac>$toMAC udp $ip>$to ttl 64`, words{"toMAC": mac, "to": s.address(green, 13)})
		}
	}
	p.send(p.request(nobody.ip))
	p.expect(floodedRequest+`
		blue1: $mac>$all request $mac $ip for $target
		blue2: $mac>$all request $mac $ip for $target`, p.asking(blue, nobody.ip))
}

// pingGateway shows that a reply is not translated, and that an error is.
func pingGateway(s *scene) {
	p := s.newStation(s.blue3, blue).greet()
	values := words{"vip": s.address(blue, 1), "far": s.address(green, 13)}
	p.send(p.frame(frames.ICMP, virtual, s.address(blue, 1), 64))
	p.expect(`
		leaf: $leaf>$vvtep 100 $mac>$vmac ping $ip>$vip ttl 64
		$A: $vtepA>$leaf 100 $macA>$mac pong $vip>$ip ttl 64
		blue3: $macA>$mac pong $vip>$ip ttl 64`, values)
	p.send(p.frame(frames.ICMP, virtual, s.address(green, 13), 1))
	p.expect(`
		leaf: $leaf>$vvtep 100 $mac>$vmac ping $ip>$far ttl 1
		$A: $vtepA>$leaf 100 $macA>$mac expired $loopbackA>$ip ttl 64
		blue3: $macA>$mac expired $loopbackA>$ip ttl 64`, values)
}

// ping returns the address that the gateway has sent from.
func (s *scene) ping(g *gateway, to netip.Addr) (source netip.Addr) {
	lab.Eventually(s.t, "a reply to "+g.name, func() error {
		echo, err := g.Agent.Client.Ping(s.t.Context(), api.Ping{Router: "gateway", Address: to, Timeout: lab.Stretch(time.Second), Resolves: true})
		if source = echo.To; echo.Result != api.EchoReplied || echo.From != to {
			return errors.Join(err, fmt.Errorf("%+v", echo))
		}
		return nil
	})
	return source
}

// pingFromGateway has both ask, so the spine takes a reply to the wrong one sooner or later.
func pingFromGateway(s *scene) {
	p := s.newStation(s.blue3, blue).greet()
	p.send(p.reply(virtual, s.address(blue, 1)))
	p.awaitKnown()
	s.read("")
	for _, g := range s.gateways {
		if output, err := g.TryVtepd("ping", "--router", "gateway", "-c1", "-W10ms", p.ip.String()); err == nil {
			s.t.Errorf("nobody has replied, and yet: %s", output)
		}
		if sender := p.expect(`
			$A: $vtepA>$leaf 100 $macA>$mac ping $loopbackA>$ip ttl 64
			blue3: $macA>$mac ping $loopbackA>$ip ttl 64`, nil); sender != g {
			s.t.Errorf("%s has sent %s's ping", sender.name, g.name)
		}
		for to, wanted := range map[netip.Addr]netip.Addr{s.address(blue, 13): s.loopback(g), s.address(green, 13): s.address(green, 200+g.number)} {
			if source := s.ping(g, to); source != wanted {
				s.t.Errorf("%s pings %s from %s, and not from %s", g.name, to, source, wanted)
			}
		}
	}
}

func pingFromRealAddress(s *scene) {
	if g := s.gateways[0]; s.ping(g, s.address(blue, 11)) != s.address(green, 201) {
		s.t.Errorf("without a loopback, %s does not ping from its real address", g.name)
	}
}

// expectAnnouncements restarts the agents, which then announce at once.
func (c *capture) expectAnnouncements() {
	var wanted []string
	for network, ports := range map[lab.Network][]string{blue: {"blue1", "blue2", "blue3"}, green: {"green2", "green3"}, red: {"red3"}} {
		for _, ip := range []netip.Addr{network.IPv4(1), network.IPv6(1), virtual.LinkLocal()} {
			frame := fmt.Sprintf("%s>ff:ff:ff:ff:ff:ff announce %[1]s %s", virtual, ip)
			if ip.Is6() {
				frame = fmt.Sprintf("%s>33:33:00:00:00:01 announce %[1]s %s", virtual, ip)
			}
			for _, port := range ports {
				wanted = append(wanted, port+": "+frame)
			}
			for _, g := range c.gateways {
				for _, to := range []uint8{3 - g.number, leafVTEP} {
					wanted = append(wanted, fmt.Sprintf("%s: %s>%s %d %s", g.name, c.vtep(virtualVTEP), c.vtep(to), network.VNI, frame))
				}
			}
		}
	}
	for _, g := range c.gateways {
		g.Agent.Stop(syscall.SIGTERM)
		g.StartAgent()
	}
	lab.AwaitLines(c.t, "the announcements", func() []string {
		c.read("")
		return slices.Collect(maps.Keys(c.announcements))
	}, wanted...)
}
