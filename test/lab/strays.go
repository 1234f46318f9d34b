package lab

import (
	"fmt"
	"regexp"
	"strconv"
	"sync/atomic"
)

const strayCounter = `table netdev strays {
	chain in {
		type filter hook ingress device eth0 priority 0
		ip daddr != { %s/24, 224.0.0.0/3 } counter
		ip6 daddr != { %s/64, fe00::/7 } counter
	}
}`

// WatchForStrays fails the test at its end if any workload has received a packet for another
// subnet. Those for its own may have been flooded.
func (f *Fabric) WatchForStrays() {
	f.t.Helper()
	for _, w := range f.workloads {
		w.Nft(fmt.Sprintf(strayCounter, w.Network.IPv4(0), w.Network.IPv6(0)))
		f.t.Cleanup(func() {
			if counters := w.Nft("list table netdev strays"); regexp.MustCompile(`packets [1-9]`).MatchString(counters) {
				f.t.Fatalf("%s has received stray packets:\n%s", w.Name, counters)
			}
		})
	}
}

var lastCounter atomic.Uint32

// Count starts counting the frames that arrive on a device and match an nftables expression.
func (n *Namespace) Count(device, match string) (count func() int) {
	n.t.Helper()
	table := fmt.Sprint("netdev counter", lastCounter.Add(1))
	n.Nft(fmt.Sprintf("table %s { chain in { type filter hook ingress device %s priority 0; %s counter; }; }", table, device, match))
	return func() int {
		packets, err := strconv.Atoi(countedPackets.FindStringSubmatch(n.Nft("list table " + table))[1])
		Check(n.t, err)
		return packets
	}
}

var countedPackets = regexp.MustCompile(`packets (\d+)`)

// Nft runs commands of nft(8).
func (n *Namespace) Nft(commands ...string) string {
	n.t.Helper()
	return n.feed(commands, "nft", "--file", "-")
}
