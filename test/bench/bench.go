package main

import (
	"regexp"
	"slices"
	"time"

	"github.com/vtepd/vtepd/test/lab"
)

// bench measures, and gathers a report.
type bench struct {
	report
	t        lab.T
	duration time.Duration
	only     *regexp.Regexp
}

func (b *bench) wants(name string) bool {
	wanted := b.only.MatchString(name)
	if wanted {
		b.t.Logf("Measuring %s", name)
	}
	return wanted
}

// samples are one contender's values, round by round.
type samples []float64

// takeTurns interleaves the contenders, so that a change in the machine's speed hits them alike.
// A first round warms up.
func takeTurns(rounds int, contenders ...func() float64) []samples {
	all := make([]samples, len(contenders))
	for round := range rounds + 1 {
		for turn := range contenders {
			who := (turn + round) % len(contenders)
			if value := contenders[who](); round > 0 {
				all[who] = append(all[who], value)
			}
		}
	}
	return all
}

func (s samples) with(other samples, combine func(a, b float64) float64) (combined samples) {
	for round, value := range s {
		combined = append(combined, combine(value, other[round]))
	}
	return combined
}

func (s samples) over(other samples) samples {
	return s.with(other, func(a, b float64) float64 { return a / b })
}

func (s samples) less(other samples) samples {
	return s.with(other, func(a, b float64) float64 { return a - b })
}

func (s samples) quantile(q float64) float64 {
	sorted := slices.Sorted(slices.Values(s))
	place := q * float64(len(sorted)-1)
	below := int(place)
	return sorted[below] + (place-float64(below))*(sorted[min(below+1, len(sorted)-1)]-sorted[below])
}

func (s samples) figure() figure { return figure{s.quantile(0.5), s.quantile(0.25), s.quantile(0.75)} }

func (b *bench) add(r row, vtepd, peer samples) {
	r.Vtepd, r.PeerValue, r.Ratio = vtepd.figure(), peer.figure(), vtepd.over(peer).figure()
	b.Rows = append(b.Rows, r)
}

// match is a workload on three pairs of ends.
type match struct {
	row
	workload
	vtepd, peer, bare lab.Flood
	// path fails unless the right path has carried vtepd's traffic.
	path  func(lab.Meter)
	hosts []*lab.Host
}

// play adds a row, and returns the samples of vtepd, the peer and the bare veth. They are nil if the
// row is not wanted.
func (b *bench) play(m match) []samples {
	if !b.wants(m.Name) {
		return nil
	}
	var contenders []func() float64
	for _, pair := range []lab.Flood{m.vtepd, m.peer, m.bare} {
		if pair.Device != "" {
			contenders = append(contenders, func() float64 { return m.measure(b.t, pair, b.duration) })
		}
	}
	var meters []lab.Meter
	for _, host := range m.hosts {
		meters = append(meters, host.Meter())
	}
	all := takeTurns(b.Rounds, contenders...)
	for _, meter := range meters {
		m.path(meter)
	}
	if m.Unit = m.unit; len(all) > 2 {
		m.Bare, m.OfBare = all[2].figure(), all[0].over(all[2]).figure()
	}
	b.add(m.row, all[0], all[1])
	return all
}

func carriedBy(hook string) func(lab.Meter) { return func(m lab.Meter) { m.ExpectFast(hook) } }

func hostsOf(f *lab.Fabric) []*lab.Host { return []*lab.Host{f.Host("h1"), f.Host("h2")} }

func between(f *lab.Fabric, from, to string) lab.Flood {
	sender, receiver := f.Workload(from), f.Workload(to)
	sender.Reach(receiver.IPv4)
	return sender.FloodTo(receiver)
}
