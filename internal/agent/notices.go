package agent

import (
	"log/slog"
	"slices"
)

const noEVPNDevice = "no EVPN device: waiting for a vxlan device that is a port of a bridge"

// notices are the conditions that have been logged, so that each is logged once.
type notices struct {
	noVNIs   bool
	paused   bool
	mapsFull bool
	overruns uint64
	lapses   uint64
}

// lasting holds other conditions, by their texts.
type lasting []string

// renew logs the new ones among those that hold now, which are in order.
func (l *lasting) renew(log *slog.Logger, conditions []string) {
	for _, condition := range conditions {
		if _, logged := slices.BinarySearch(*l, condition); !logged {
			log.Warn(condition)
		}
	}
	*l = conditions
}

func (a *agent) logNotices() {
	if a.owner != nil {
		a.conditions.renew(a.options.Log, a.owner.conditions())
	}
	if a.chassis != nil {
		a.conditions.renew(a.options.Log, a.chassis.conditions())
	}
	if !a.live {
		return
	}
	log, overflows := a.options.Log, a.maps.Overflows()
	now := notices{
		noVNIs:   a.planner.Plan().Tunnels.Len() == 0 && a.owner == nil && a.chassis == nil,
		paused:   a.paused,
		mapsFull: len(overflows) > 0,
		overruns: a.mirror.Stats().Overruns,
		lapses:   a.lapses,
	}
	if now.noVNIs && !a.notices.noVNIs {
		log.Warn(noEVPNDevice)
	}
	if now.paused && !a.notices.paused {
		log.Warn("paused: the fallback carries all traffic until `vtepd resume`")
	}
	if !now.paused && a.notices.paused {
		log.Info("resumed")
	}
	if now.mapsFull && !a.notices.mapsFull {
		log.Warn("a map is full: the traffic of the entries that do not fit takes the fallback",
			"map", overflows[0].Map, "capacity", overflows[0].Capacity)
	}
	if !now.mapsFull && a.notices.mapsFull {
		log.Info("all entries fit in the maps again")
	}
	if now.overruns > a.notices.overruns {
		log.Warn("netlink events were lost: the fallback carried all traffic while the tables were read again")
	}
	if now.lapses > a.notices.lapses {
		log.Warn("the lease ran out while the agent waited for the kernel or for a CPU: the fallback carried all traffic meanwhile")
	}
	a.notices = now
}
