package agent

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
)

const (
	sampleInterval = 10 * time.Second
	samplesKept    = 6
)

// history holds the last minute's readings of the counters.
type history struct {
	mutex   sync.Mutex
	samples []sample
}

type sample struct {
	taken time.Time
	stats api.Stats
}

func (h *history) add(stats api.Stats) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.samples = append(h.samples[max(len(h.samples)-samplesKept+1, 0):], sample{time.Now(), stats})
}

func (h *history) recent(now api.Stats) api.Recent {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	oldest := sample{time.Now(), now}
	if len(h.samples) > 0 {
		oldest = h.samples[0]
	}
	since := inspect.Since(now, oldest.stats)
	return api.Recent{Seconds: time.Since(oldest.taken).Seconds(), Totals: since.Totals, TopFallbacks: inspect.TopFallbacks(since)}
}

// keepHistory samples the counters, and drops those of the VNIs that have gone.
func (a *agent) keepHistory(ctx context.Context) {
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for {
		stats, err := inspect.Stats(&a.datapath.CMaps)
		if err == nil {
			a.history.add(stats)
			err = a.dropCounters(ctx)
		}
		if err != nil && ctx.Err() == nil {
			a.options.Log.Warn("cannot read the counters", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (a *agent) dropCounters(ctx context.Context) error {
	counted, err := a.datapath.VNICounters()
	if err != nil {
		return err
	}
	stale, err := inLoop(ctx, a, func() map[datapath.CVniCounterKey]bool {
		stale := map[datapath.CVniCounterKey]bool{}
		for key := range counted {
			if a.live && !a.intent.Switches.Has(model.VNI(key.Vni)) {
				stale[key] = true
			}
		}
		return stale
	})
	return errors.Join(err, a.datapath.DropVNICounters(stale))
}
