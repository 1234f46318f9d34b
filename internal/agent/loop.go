package agent

import (
	"context"
	"errors"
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
		case <-a.owner.ovsReady():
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
	asOf := datapath.Now()
	if a.current, err = a.mirror.Drain(); err != nil {
		return false, err
	}
	surveyed, err := a.survey.Collect(&a.observed)
	if err != nil {
		return false, err
	}

	if err := a.owner.collect(); err != nil {
		return false, err
	}

	if a.mirror.Lost() {
		err = a.maps.Revoke()
	} else {
		err = a.render()
	}
	if err == nil && a.current && (a.live || !a.survey.Working() && a.owner.informed()) {
		err = a.goLive(asOf.Add(-time.Since(surveyed)))
	}
	if err != nil {
		return false, err
	}

	dumped, err := a.mirror.Resync(time.Now())
	return dumped || !a.current, err
}

func (a *agent) render() error {
	a.survey.Follow(&a.observed)
	a.observed.IndexLinks()
	for _, source := range a.sources {
		source.Update()
	}
	a.planner.Update()
	// The maps come first, as nothing else is in a hurry.
	if err := errors.Join(a.maps.Apply(a.planner.Plan()), a.owner.apply()); err != nil {
		return err
	}
	a.observed.Settle()
	a.intent.Settle()

	a.hooks.Apply(a.planner.Plan(), !a.options.FastPathOff)
	for key, change := range a.planner.Plan().VTEPs.Changes() {
		if change.Presence() != 0 {
			a.vteps.Add(key.IP, change.Presence())
			a.survey.WantVTEP(key.IP, a.vteps[key.IP] > 0)
		}
	}
	return nil
}

func (a *agent) goLive(asOf datapath.Instant) error {
	if until := asOf.Add(leaseTime); until > a.maps.Expires().Add(renewInterval/2) && !a.options.FastPathOff {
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
	a.startSinks()
	defer a.logNotices()
	return a.datapath.Pin(a.options.Instance.PinDir())
}
