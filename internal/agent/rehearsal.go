package agent

import (
	"cmp"
	"context"
	"errors"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/mirror"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/internal/sink/maps"
	"github.com/vtepd/vtepd/internal/source/discovery"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

// Rehearsal does what a starting agent does, into maps of its own. It attaches and writes nothing,
// so it can run beside an agent, or before the first.
type Rehearsal struct {
	view        *view
	crew        *crew
	maps        *datapath.CMaps
	sink        *maps.Sink
	preferences hooks.Preferences
}

// Rehearse prepares to fill empty maps. The file is nil for discovery.
func Rehearse(ctx context.Context, options Options, file *config.Config, into *datapath.CMaps) (*Rehearsal, error) {
	programs, err := hooks.PinnedPrograms(options.Instance.LinkDir())
	if err != nil {
		return nil, err
	}
	v, err := openView(options, file, programs)
	if err != nil {
		return nil, err
	}
	r := &Rehearsal{view: v, crew: newCrew(ctx), maps: into, sink: maps.New(into), preferences: options.Hooks}
	r.crew.start(v.observers()...)
	return r, nil
}

// Close ends it.
func (r *Rehearsal) Close() {
	r.crew.stop()
	r.view.mirror.Close()
}

// CatchUp returns once the maps equal the host's tables, or OVS or OVN has proved to be out of reach.
func (r *Rehearsal) CatchUp(ctx context.Context) error {
	v := r.view
	for ctx.Err() == nil {
		_, err := v.collect()
		if err == nil && !v.mirror.Lost() {
			err = v.plan(func() error { return r.sink.Apply(v.planner.Plan()) })
		}
		if err == nil && v.ovs != nil {
			err = v.ovs.observer.Problem()
		}
		if err = cmp.Or(err, v.chassis.failure()); err != nil || v.whole() {
			return err
		}
		more, err := v.resync()
		if err != nil {
			return err
		}
		if !more {
			select {
			case <-ctx.Done():
			case <-v.survey.Ready():
			}
		}
	}
	return errors.New("the host's tables could not be read in time")
}

// Topology has the hooks that an agent would try first.
func (r *Rehearsal) Topology() inspect.Topology {
	return r.view.topology(hooks.Preview(r.view.planner.Plan(), r.preferences))
}

// Tables reads the rehearsal's own maps.
func (r *Rehearsal) Tables() inspect.Tables {
	return inspect.Tables{Names: r.view.names(), Maps: r.maps}
}

// FullMaps lists those of its own that are too small.
func (r *Rehearsal) FullMaps() []api.FullMap { return fullMaps(r.sink) }

// Warnings say what holds the file's networks back, or OVN's.
func (r *Rehearsal) Warnings() []string {
	if r.view.chassis != nil {
		return r.view.chassis.source.Warnings()
	}
	if r.view.declared == nil {
		return nil
	}
	if problem := r.view.declared.Problem(); problem != "" {
		return append(r.view.declared.Warnings(), problem)
	}
	return r.view.declared.Warnings()
}

// CompareFlows names the differences between the OVS bridge and the plan. OVS must be the fallback.
func (r *Rehearsal) CompareFlows(ctx context.Context) ([]string, error) {
	return r.view.ovs.flows.Compare(ctx)
}

// ReadPins opens the maps that an agent has left, with the names of this namespace's devices. The
// caller closes the maps.
func ReadPins(target instance.Instance) (inspect.Tables, error) {
	var observed model.Observed
	var intent model.Intent
	source := discovery.New(&observed, &intent)
	if err := mirror.ReadDevices(&observed); err != nil {
		return inspect.Tables{}, err
	}
	observed.IndexLinks()
	source.Update()
	pinned, err := datapath.OpenPinned(target.PinDir())
	return inspect.Tables{Names: inspect.CopyNames(&observed, &intent), Maps: pinned}, err
}
