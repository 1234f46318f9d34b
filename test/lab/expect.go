package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

// ExpectFast runs every kind of traffic between two workloads, over both families. It fails unless
// a hook carries it on those of their hosts that have an agent, for each of the reasons.
func (f *Fabric) ExpectFast(from, to *Workload, hook string, reasons ...model.Reason) {
	f.t.Helper()
	hosts := slices.DeleteFunc(slices.Compact([]*Host{from.Host, to.Host}), func(h *Host) bool { return h.Agent == nil })
	if len(hosts) == 0 {
		f.t.Fatalf("neither %s nor %s has an agent on its host", from.Port, to.Port)
	}
	for _, ends := range Endpoints(from, to) {
		awaitSteady(hosts, ends[0], ends[1])
		for _, traffic := range Traffics() {
			for _, meter := range Measure(func() { traffic.Run(ends[0], ends[1]) }, hosts...) {
				meter.LargeMayFallBack = f.LargeMayFallBack
				meter.ExpectFast(hook, reasons...)
			}
		}
	}
}

// ExpectAllFast is ExpectFast for each way between the workloads of TwoHosts.
func (f *Fabric) ExpectAllFast(hook string) {
	f.t.Helper()
	f.AwaitHostRoutes()
	blue1, green1 := f.Workload("blue1"), f.Workload("green1")
	f.ExpectFast(blue1, f.Workload("blue1b"), hook, model.ReasonBridgedLocal)
	f.ExpectFast(blue1, green1, hook, model.ReasonRoutedLocal)
	f.ExpectFast(blue1, f.Workload("blue2"), hook, model.ReasonBridgedEncap, model.ReasonBridgedDecap)
	f.ExpectFast(green1, f.Workload("grey2"), hook, model.ReasonRoutedEncap, model.ReasonRoutedDecap)
}

// AwaitFast waits until the host's fast path carries a ping both ways.
func (h *Host) AwaitFast(from, to Endpoint) {
	h.t.Helper()
	awaitSteady([]*Host{h}, from, to)
}

// awaitSteady waits until BGP has told the hosts of both ends, and a ping needs no fallback.
func awaitSteady(hosts []*Host, from, to Endpoint) {
	from.t.Helper()
	from.Reach(to.Addr)
	for _, host := range hosts {
		Eventually(from.t, fmt.Sprintf("%s to accelerate %s", host.Name, to.Addr), func() error {
			meter := host.Meter()
			err := from.Ping(to.Addr, 3, probeTimeout)
			if c := meter.Counters(); err == nil && (c.FastPath == 0 || c.Fallback > c.chatter()) {
				err = fmt.Errorf("%+v", c)
			}
			return err
		})
	}
}

// AwaitRows waits until an agent's table, such as (*api.Client).Routes, has so many rows that match.
func AwaitRows[Row any](a *Agent, table func(*api.Client, context.Context) ([]Row, error), match func(Row) bool, count int) {
	a.t.Helper()
	Eventually(a.t, fmt.Sprintf("%d matching rows in %s", count, a.namespace.Name), func() error {
		all := Ask(a, table)
		if matching := slices.DeleteFunc(slices.Clone(all), func(row Row) bool { return !match(row) }); len(matching) != count {
			return fmt.Errorf("%d match, of %.3000s", len(matching), fmt.Sprintf("%+v", all))
		}
		return nil
	})
}

// AwaitEntries waits until each text is in the output of `ip route`, `ip neighbor` or `bridge fdb`.
func (n *Namespace) AwaitEntries(entries ...string) {
	n.t.Helper()
	n.awaitEntries(true, entries)
}

// AwaitNoEntries is the opposite of AwaitEntries.
func (n *Namespace) AwaitNoEntries(entries ...string) {
	n.t.Helper()
	n.awaitEntries(false, entries)
}

// routine matches the entries that every host has.
var routine = regexp.MustCompile(`\n(.*(table local|33:33:|01:00:5e:|fe80::/64|permanent)|multicast|anycast|local|broadcast).*`)

func (n *Namespace) awaitEntries(present bool, entries []string) {
	n.t.Helper()
	Eventually(n.t, "the kernel's tables in "+n.Name, func() error {
		tables := "\n" + n.IP("route show table all", "neighbor show nud all") + n.Bridge("fdb show")
		for _, entry := range entries {
			if strings.Contains(tables, entry) != present {
				return fmt.Errorf("%q should be there: %v:%.2500s", entry, present, routine.ReplaceAllString(tables, ""))
			}
		}
		return nil
	})
}

// AwaitLapse waits until the pinned lease has run out, on the programs' coarse clock too.
func (n *Namespace) AwaitLapse() {
	n.t.Helper()
	pinned, err := ebpf.LoadPinnedMap(n.PinDir()+"/"+datapath.CMapLease, nil)
	Check(n.t, err)
	defer pinned.Close()
	Eventually(n.t, "the end of the lease in "+n.Name, func() error {
		var lease datapath.CLease
		Check(n.t, pinned.Lookup(uint32(0), &lease))
		if datapath.Instant(lease.ExpiresNs).Add(probeTimeout) > datapath.Now() {
			return errors.New("it still runs")
		}
		return nil
	})
}

// Describe returns the settings of the namespace's devices, with all that is attached to them.
func (n *Namespace) Describe() string {
	n.t.Helper()
	return strings.Join([]string{
		n.Run("sh", "-c", `ip -details -oneline link show | sed -E 's/_timer +[0-9.]+//g'`),
		n.Run("sh", "-c", `for device in $(ip -brief link | sed 's/[@ ].*//'); do
			ethtool -k "$device"; tc qdisc show dev "$device"; tc filter show dev "$device" ingress
		done`),
		n.Run("ip", "rule"),
		n.describeTCX(),
	}, "\n")
}

// describeTCX lists what iproute2 does not.
func (n *Namespace) describeTCX() string {
	var text strings.Builder
	n.Do(func() error {
		devices, err := net.Interfaces()
		for _, device := range devices {
			for _, hook := range []ebpf.AttachType{ebpf.AttachTCXIngress, ebpf.AttachTCXEgress} {
				// It fails on kernels without TCX.
				if attached, err := link.QueryPrograms(link.QueryOptions{Target: device.Index, Attach: hook}); err == nil {
					fmt.Fprintln(&text, device.Name, hook, len(attached.Programs))
				}
			}
		}
		return err
	})
	return text.String()
}

// Streams are several at once.
type Streams []*Stream

// Await waits until each has delivered so many more datagrams.
func (s Streams) Await(count uint32) {
	wanted := make([]uint32, len(s))
	for i, stream := range s {
		wanted[i] = stream.sent.Load() + count
	}
	for i, stream := range s {
		stream.t.Helper()
		stream.awaitNumber(wanted[i])
	}
}

// ExpectNoLoss stops the streams, fails unless each datagram arrived once, and counts them.
func (s Streams) ExpectNoLoss() (sent uint32) {
	for _, stream := range s {
		stream.t.Helper()
		result := stream.Stop()
		if sent += result.Sent; result.Lost > 0 || result.Duplicated > 0 {
			stream.t.Fatalf("the stream to %s: %+v", stream.listener.LocalAddr(), result)
		}
	}
	return sent
}

// AwaitText waits until some output has each of the texts, or lacks each.
func AwaitText(t T, output func() string, present bool, texts ...string) {
	t.Helper()
	Eventually(t, fmt.Sprintf("%q to be there: %v", texts, present), func() error {
		got := output()
		if slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(got, text) != present }) {
			return fmt.Errorf("%.4000s", got)
		}
		return nil
	})
}

// AwaitLines waits until a list has exactly some lines, in any order.
func AwaitLines(t T, what string, list func() []string, wanted ...string) {
	t.Helper()
	wanted = slices.Sorted(slices.Values(wanted))
	Eventually(t, what, func() error {
		if got := slices.Sorted(slices.Values(list())); !slices.Equal(got, wanted) {
			return fmt.Errorf("got\n%s\nand not\n%s", strings.Join(got, "\n"), strings.Join(wanted, "\n"))
		}
		return nil
	})
}
