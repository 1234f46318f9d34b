package guards

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vtepd/vtepd/test/lab"
)

func TestGuards(t *testing.T) {
	f := newField(t)
	// First the kernel alone, to show that it blocks what the table says.
	for _, p := range policies() {
		t.Log("without vtepd:", p.name)
		f.try(p, nil)
	}
	agent := f.h1.StartAgent()
	for _, p := range policies() {
		t.Log("with vtepd:", p.name)
		f.try(p, agent)
	}

	f.expectTooManyRulesToShedAll(agent)
	agent.Stop(syscall.SIGTERM)
	f.expectSkipFirewallToWork()
	f.expectHarmlessPoliciesToShedNothing()
}

func (f *field) try(p policy, agent *lab.Agent) {
	for _, w := range allWays {
		// A new flow, which connection tracking does not remember.
		f.probes[w].sender = f.probes[w].from.ListenUDP()
		f.awaitPath(w, agent, true)
	}
	remove := p.apply(f)
	applied := time.Now()
	for _, w := range p.blocks {
		if delay := f.awaitBlocked(w).Sub(applied); delay > lab.Stretch(time.Second) {
			f.t.Errorf("%s: %s went on for %v", p.name, w, delay)
		}
	}
	for _, w := range allWays {
		if !slices.Contains(p.blocks, w) && slices.Contains(p.sheds, w) {
			f.awaitPath(w, agent, false)
		}
	}
	if agent != nil {
		f.awaitOutput(`(?s)NOT ACCELERATED.*`+p.reason.String(), "status")
		if p.shownOn != "" {
			f.awaitOutput(`(?m)^`+p.shownOn+` .*`+p.reason.String(), "show", "ports")
		}
	}
	for _, w := range allWays {
		if !slices.Contains(p.blocks, w) && !slices.Contains(p.sheds, w) {
			f.awaitPath(w, agent, true)
		}
	}

	remove()
	for _, w := range slices.Concat(p.blocks, p.sheds) {
		f.awaitPath(w, agent, true)
	}
}

func (f *field) awaitOutput(pattern string, command ...string) {
	f.t.Helper()
	lab.Eventually(f.t, fmt.Sprint(command, " to say ", pattern), func() error {
		if output, _ := f.h1.TryVtepd(command...); !regexp.MustCompile(pattern).MatchString(output) {
			return fmt.Errorf("it says:\n%s", output)
		}
		return nil
	})
}

func (f *field) expectSkipFirewallToWork() {
	defer f.h1.Nft("flush ruleset")
	nft("inet", "filter hook input", "udp dport 4789 drop")(f)
	f.h1.Nft("table ip second { chain c { type filter hook forward priority 0; drop; }; }")

	agent := f.h1.StartAgent()
	f.awaitBlocked(bridgedIn)
	f.awaitOutput("--skip-firewall=underlay", "status")
	agent.Stop(syscall.SIGTERM)

	agent = f.h1.StartAgent("--skip-firewall=underlay")
	f.awaitPath(bridgedIn, agent, true)
	f.awaitBlocked(routed4)
	f.awaitOutput("run vtepd with --skip-firewall=all", "status")
	agent.Stop(syscall.SIGTERM)

	agent = f.h1.StartAgent("--skip-firewall=all")
	f.awaitPath(routed4, agent, true)
	// The counters above the tables go on across restarts.
	if _, status, _ := strings.Cut(f.h1.Vtepd("status"), "\n\n"); status == "" || strings.Contains(status, "firewall") {
		f.t.Errorf("status still names the firewall:\n%s", status)
	}
	agent.Stop(syscall.SIGTERM)
}

func (f *field) expectHarmlessPoliciesToShedNothing() {
	f.h1.Run("sh", "-ec", `nft -f - <<-END
		table inet ssh {
			chain in { type filter hook input priority 0; tcp dport 22 drop; }
			chain on { type filter hook forward priority 0; iifname "docker*" drop; }
			chain out { type filter hook output priority 0; }
			chain unused { drop; }
		}
		table ip asleep { flags dormant; chain c { type filter hook forward priority 0; policy drop; }; }
		END
		iptables-legacy -L -n >/dev/null
		ip rule add fwmark 7 blackhole
		ip rule add priority 40000 blackhole
		ip rule add from 172.16.0.0/12 table 9
		ip xfrm policy add dst 172.16.0.0/12 dir out action block
		tc qdisc replace dev green1 clsact
		tc qdisc add dev up0 root pfifo`)
	agent := f.h1.StartAgent()
	for _, w := range allWays {
		f.awaitPath(w, agent, true)
	}
}

func (f *field) expectTooManyRulesToShedAll(agent *lab.Agent) {
	f.h1.Nft("table ip big { chain unused {" + strings.Repeat("counter\n", 10001) + "}; }")
	f.awaitPath(local, agent, false)
	f.awaitOutput("more than 10000 rules", "status")
	f.h1.Nft("delete table ip big")
	f.awaitPath(local, agent, true)
}
