package agent

import (
	"cmp"
	"context"
	"errors"
	"runtime/debug"
	"time"

	"github.com/vtepd/vtepd/internal/datapath"
)

const (
	// The programs trust the maps for this long after they were last known to be current.
	leaseTime     = 3 * time.Second
	renewInterval = 250 * time.Millisecond
)

func (a *agent) loop(ctx context.Context) error {
	ticker := time.NewTicker(renewInterval)
	defer ticker.Stop()
	immediately := make(chan struct{})
	close(immediately)

	localReady, southboundReady := a.chassis.ready()

	for {
		more, err := a.step()
		if err != nil {
			return err
		}
		next := a.mirror.Readable()
		if more {
			next = immediately
		}
		select {
		case <-ctx.Done():
			return nil
		case <-next:
		case <-a.survey.Ready():
		case <-a.ovsReady():
		case <-localReady:
		case <-southboundReady:
		case query := <-a.queries:
			query()
		case <-ticker.C:
			a.logNotices()
		}
	}
}

// step does one round, and reports whether another is due at once.
func (a *agent) step() (more bool, err error) {
	// Read before the events are, so that a freeze at any point only shortens the lease.
	asOf, arrived, generation := datapath.Now(), a.mirror.Arrival(), a.maps.Generation()
	a.lastRound.Store(int64(asOf))
	surveyed, err := a.collect()
	if err := cmp.Or(err, a.owner.checkBridge()); err != nil {
		return false, err
	}

	if a.mirror.Lost() || !a.chassis.trusted() {
		err = a.maps.Revoke()
	}
	if err == nil && !a.mirror.Lost() {
		err = a.plan(a.apply)
	}
	if a.live && a.maps.Generation() != generation {
		a.metrics.ObserveDelay(time.Since(arrived))
	}
	if err == nil && (a.live && a.current && a.chassis.trusted() || a.whole()) {
		err = a.goLive(asOf.Add(-time.Since(surveyed)))
	}
	if err != nil {
		return false, err
	}

	return a.resync()
}

func (a *agent) apply() error {
	// The maps come first, as nothing else is in a hurry.
	err := a.maps.Apply(a.planner.Plan())
	a.owner.apply()
	a.hooks.Apply(a.planner.Plan(), !a.options.FastPathOff)
	return err
}

// pause ends the lease, or lets the next round renew it.
func (a *agent) pause(paused bool) error {
	if a.options.FastPathOff {
		return errors.New("the agent runs with --fast-path=off: restart it without that flag")
	}
	if err := a.options.Instance.MarkPaused(paused); err != nil {
		return err
	}
	if a.paused = paused; paused {
		return a.maps.Revoke()
	}
	return nil
}

func (a *agent) goLive(asOf datapath.Instant) error {
	if until := asOf.Add(leaseTime); until > a.maps.Expires().Add(renewInterval/2) && !a.options.FastPathOff && !a.paused {
		if expires, now := a.maps.Expires(), datapath.Now(); expires != 0 && expires < now && now < until {
			a.lapses++
		}
		if err := a.maps.Renew(until); err != nil {
			return err
		}
	}
	if a.live {
		return nil
	}
	a.live = true
	a.crew.start(append(a.owner.sinks(), a.hooks.Run)...)
	// The first load leaves much garbage, which an idle process would keep for minutes.
	go debug.FreeOSMemory()
	defer a.logNotices()
	return a.datapath.Pin(a.options.Instance.PinDir())
}
