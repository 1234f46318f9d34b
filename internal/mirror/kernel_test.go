package mirror_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/incremental/tabletest"
	"github.com/vtepd/vtepd/internal/mirror"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

func TestMain(m *testing.M) { lab.Sandbox(m.Run) }

// follower is a mirror of a namespace.
type follower struct {
	*mirror.Mirror
	t        *testing.T
	observed model.Observed
}

func follow(t *testing.T, n *lab.Namespace, buffer int) *follower {
	f := &follower{t: t}
	n.Do(func() (err error) {
		f.Mirror, err = mirror.Open(&f.observed, buffer)
		return err
	})
	return f
}

// step reports whether the mirror calls itself current, and had nothing to dump.
func (f *follower) step() bool {
	current, errDrain := f.Drain()
	f.observed.Settle()
	dumped, errResync := f.Resync(time.Now())
	lab.Check(f.t, errors.Join(errDrain, errResync))
	return current && !dumped
}

func (f *follower) catchUp() tabletest.Snapshot {
	for deadline := time.Now().Add(lab.Patience); !f.step(); {
		if time.Now().After(deadline) {
			f.t.Fatal("the mirror never becomes current")
		}
	}
	return tabletest.Of(&f.observed)
}

// expectEqualToDump waits, since the kernel reports carrier changes up to a second late.
func (f *follower) expectEqualToDump(n *lab.Namespace, after []string) {
	f.t.Helper()
	lab.Eventually(f.t, "the mirror to equal a dump", func() error {
		fresh := follow(f.t, n, mirror.DefaultBuffer)
		defer fresh.Close()
		if diff := tabletest.Diff(fresh.catchUp(), f.catchUp()); diff != "" {
			return fmt.Errorf("after\n%s\n%s", strings.Join(after, "\n"), diff)
		}
		return nil
	})
}

// Braces hold choices. Many of the results are refused by the kernel, which does no harm.
var commands = []string{
	"ip link add v{0|1} type veth peer name p{0|1}",
	"ip link add br{0|1} up type bridge",
	"ip link add vx{0|1} up type vxlan id {100|200} local 10.0.0.1 dstport 4789",
	"ip link set {v0|v1|p0|p1|br0|br1|vx0|vx1} {up|up|up|down}",
	"ip link set {p0|p1|vx0|vx1} {master br0|master br1|nomaster}",
	"ip link set {v0|br0|vx0} {mtu 1400|mtu 1500|address 02:00:00:00:00:01|address 02:00:00:00:00:02}",
	"ip link delete {v0|v1|br0|br1|vx0|vx1|none|none|none|none}",
	"ip address {add|add|delete} {10.0.0.1/24|10.1.0.1/24|fd00::1/64} dev {v0|v1|br0}",
	"ip neighbor {replace|replace|delete} {10.0.0.2|fd00::2|::ffff:10.0.0.2} dev {v0|br0} lladdr 02:00:00:00:00:0{3|4} nud {permanent|noarp}",
	"ip route {add|append|prepend|replace|delete} 10.9.0.0/24 {metric 1|metric 2|table 1000} via 10.0.0.{2|3} dev {v0|v1|br0} onlink",
	"ip route {add|append|replace|delete} 10.9.0.0/24 nexthop via 10.0.0.2 dev v0 onlink nexthop via 10.1.0.2 dev {v1|br0} onlink weight 2",
	"ip route {replace|delete} 10.8.0.0/24 dev {v0|v1} src 10.{0|1}.0.1",
	"ip route {add|append|replace|delete} fd09::/64 metric {1|2} via fe80::{2|3} dev {v0|v1|br0}",
	"ip route {replace|delete} {blackhole|unreachable} {10.9.0.0/24|fd09::/64}",
	"ip route {replace|append|delete} {10.7.0.0/24|fd07::/64} nhid {1|2|3}",
	"ip nexthop replace id {1|2} via {10.0.0.2|fe80::2} dev {v0|v1|br0} onlink",
	"ip nexthop replace id 3 group {1|2|1/2}",
	"ip nexthop replace id {11|12} via 192.0.2.{2|3} fdb",
	"ip nexthop replace id 13 group {11|11/12} fdb",
	"ip {-4|-6} rule {add|delete} priority {1|2} {iif v0|fwmark 1|tos 4} table 10",
	"ip nexthop delete id {1|2|3|11|12|13}",
	"bridge fdb {replace|delete} 02:00:00:00:01:0{1|2} dev {p0|p1|vx0|vx1} master {static|dynamic|extern_learn}",
	"bridge fdb {replace|delete} 02:00:00:00:01:0{1|2} dev vx{0|1} self {dynamic|static|permanent} {dst 192.0.2.2|dst 192.0.2.3|nhid 13}",
	"bridge fdb {append|delete} 00:00:00:00:00:00 dev vx{0|1} dst 192.0.2.{2|3}",
	"bridge link set dev {p0|vx0} {learning on|learning off|isolated on|isolated off|state 0|state 3}",
}

var choice = regexp.MustCompile(`\{[^}]*\}`)

func randomCommand(random *rand.Rand) string {
	return choice.ReplaceAllStringFunc(commands[random.IntN(len(commands))], func(choices string) string {
		each := strings.Split(strings.Trim(choices, "{}"), "|")
		return each[random.IntN(len(each))]
	})
}

func newNamespace(t *testing.T) *lab.Namespace {
	n := lab.NewNamespace(t, lab.UniquePrefix()+"mirror")
	for i := range 2 {
		n.IP(strings.Split(strings.ReplaceAll(`link add v# up type veth peer name p#
link add br# up type bridge
link add vx# up master br# type vxlan id 10# local 10.0.0.1 dstport 4789
link set p# up master br#
address add 10.#.0.1/24 dev v#`, "#", fmt.Sprint(i)), "\n")...)
	}
	return n
}

func TestMirrorEqualsDumpAfterRandomChanges(t *testing.T) {
	for seed := range lab.Scale(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			n, random := newNamespace(t), rand.New(rand.NewPCG(uint64(seed), 0))
			f := follow(t, n, mirror.DefaultBuffer)
			defer f.Close()
			for range 60 {
				var accepted []string
				for range 1 + random.IntN(6) {
					command := randomCommand(random)
					if _, err := n.TryRun("", strings.Fields(command)...); err == nil {
						accepted = append(accepted, command)
					}
					// Half a step: the next events are then older than a dump.
					if random.IntN(3) == 0 {
						f.step()
					}
				}
				f.expectEqualToDump(n, accepted)
			}
		})
	}
}

func manyRoutes(verb string, count int) (batch []string) {
	for i := range count {
		batch = append(batch, fmt.Sprintf("route %s 172.16.%d.%d/32 dev v0", verb, i/256, i%256))
	}
	return batch
}

func TestOverrunIsNoticedAndRepaired(t *testing.T) {
	n := newNamespace(t)
	f := follow(t, n, 16<<10)
	defer f.Close()
	f.catchUp()
	before := f.Stats().Overruns

	n.IP(manyRoutes("add", 2000)...)
	if current, err := f.Drain(); current || err != nil || !f.Lost() || f.Stats().Overruns == before {
		t.Fatalf("after an overrun: current %v, lost %v, %+v, error %v", current, f.Lost(), f.Stats(), err)
	}
	f.expectEqualToDump(n, nil)
}

func TestDumpsDuringChurn(t *testing.T) {
	n := newNamespace(t)
	n.IP(manyRoutes("add", 20000)...)
	churn := manyRoutes("delete", 10000)
	for i := range 300 {
		churn = append(churn, fmt.Sprintf("link add c%d type bridge", i), fmt.Sprintf("address add 10.200.%d.%d/32 dev v1", i/256, i%256))
	}
	done := make(chan error, 1)
	go func() {
		_, err := n.TryRun(strings.Join(churn, "\n"), "ip", "-batch", "-")
		done <- err
	}()

	var followers []*follower
	for len(done) == 0 && len(followers) < 8 {
		f := follow(t, n, mirror.DefaultBuffer)
		defer f.Close()
		f.step()
		followers = append(followers, f)
	}
	lab.Check(t, <-done)
	for _, f := range followers {
		f.expectEqualToDump(n, nil)
	}
}

func TestPortsComeAndGoWithoutDumps(t *testing.T) {
	n := newNamespace(t)
	f := follow(t, n, mirror.DefaultBuffer)
	defer f.Close()
	f.expectEqualToDump(n, nil)
	before := f.Stats().Resyncs

	n.IP("link add w0 up master br0 type veth peer name w1", "link set w1 up")
	f.expectEqualToDump(n, nil)
	n.IP("link delete w0")
	f.expectEqualToDump(n, nil)
	if dumps := f.Stats().Resyncs - before; dumps != 0 {
		t.Errorf("a workload's port cost %d dumps", dumps)
	}
}
