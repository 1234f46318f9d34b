package vswitch

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/wake"
)

const (
	reconnectPause = 200 * time.Millisecond
	// More are not told apart by their ports.
	maxForeignFlows = 256
)

// lessons are what vtepd's flows have learned. A zero value says that the entry is gone.
type lessons struct {
	macs      map[incremental.Member[model.VNI, model.MAC]]model.Exit
	neighbors map[incremental.Member[model.VNI, netip.Addr]]model.MAC
	// areAll says that there are no others.
	areAll bool
}

func newLessons(areAll bool) lessons {
	return lessons{map[incremental.Member[model.VNI, model.MAC]]model.Exit{}, map[incremental.Member[model.VNI, netip.Addr]]model.MAC{}, areAll}
}

func (l lessons) note(flow openflow.Flow) {
	if flow.Event == openflow.Deleted {
		flow.Actions = ""
	}
	if vni, mac, exit, ok := flow.Learned(); ok {
		l.macs[incremental.Member[model.VNI, model.MAC]{Group: vni, Key: mac}] = exit
	}
	if vni, addr, mac, ok := flow.Gleaned(); ok {
		l.neighbors[incremental.Member[model.VNI, netip.Addr]{Group: vni, Key: addr}] = mac
	}
}

// moveTo leaves it empty.
func (l *lessons) moveTo(observed *model.Observed) {
	if l.areAll {
		all := func(model.VNI) bool { return true }
		observed.Learned.DeleteGroups(all)
		observed.Gleaned.DeleteGroups(all)
	}
	for key, exit := range l.macs {
		observed.Learned.Put(key.Group, key.Key, exit, exit != 0)
	}
	for key, mac := range l.neighbors {
		observed.Gleaned.Put(key.Group, key.Key, mac, mac != model.MAC{})
	}
	clear(l.macs)
	clear(l.neighbors)
	l.areAll = false
}

// flowWatch follows one bridge's flows. As with netlink, it subscribes first and dumps second.
type flowWatch struct {
	*Observer
	bridge openflow.Bridge
	// doubt asks for a new look at the foreign flows. A monitor does not tell their priorities.
	doubt wake.Signal
}

func (w flowWatch) isOwnBridge() bool { return w.bridge.Name == w.options.Bridge }

func (w flowWatch) run(ctx context.Context) {
	for ctx.Err() == nil {
		err := w.followOnce(ctx)
		if ctx.Err() != nil {
			return
		}
		if w.isOwnBridge() {
			w.update(func() { w.errFlows = err })
		}
		select {
		case <-ctx.Done():
		case <-time.After(reconnectPause):
		}
	}
}

func (w flowWatch) followOnce(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	rereading := make(chan struct{})
	go func() {
		defer close(rereading)
		cancel(w.rereadOnDoubt(ctx))
	}()
	err := w.bridge.Watch(ctx, func() error { return w.readAll(ctx) }, w.note)
	cancel(nil)
	<-rereading
	return err
}

func (w flowWatch) rereadOnDoubt(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-w.doubt:
		}
		flows, err := w.bridge.Flows(ctx)
		if err != nil {
			return errors.Join(errors.New("read the flows again"), err)
		}
		foreign := w.foreign(flows)
		w.update(func() { w.foreignFlows[w.bridge.Name] = foreign })
	}
}

func (w flowWatch) readAll(ctx context.Context) error {
	flows, err := w.bridge.Flows(ctx)
	if err != nil {
		return err
	}
	foreign, learned := w.foreign(flows), newLessons(true)
	for _, flow := range flows {
		learned.note(flow)
	}
	w.update(func() {
		if w.foreignFlows[w.bridge.Name] = foreign; w.isOwnBridge() {
			w.learned, w.errFlows = learned, nil
		}
	})
	if w.isOwnBridge() {
		w.options.Flows.Reconnected()
	}
	return nil
}

func (w flowWatch) note(flow openflow.Flow) {
	switch {
	case w.isOwnBridge() && flow.Cookie.Mark() == openflow.LearnedCookies:
		w.update(func() { w.learned.note(flow) })
	case w.isOwnBridge() && flow.Cookie.Mark() == openflow.OwnCookies:
		if flow.Event != openflow.Added {
			w.options.Flows.Lost(flow.Cookie)
		}
	case flow.Table == openflow.TableEntry || flow.Table.IsOwn():
		w.doubt.Send()
		if w.isOwnBridge() && flow.Event == openflow.Deleted {
			// It may have overwritten one of vtepd's.
			w.options.Flows.Reconnected()
		}
	}
}

// foreign lists the flows that may see a packet which the fast path would take.
func (w flowWatch) foreign(flows []openflow.Flow) model.List[model.ForeignFlow] {
	var found []model.ForeignFlow
	switches := false
	for _, flow := range flows {
		switch mark := flow.Cookie.Mark(); {
		case !w.isOwnBridge() && flow.Table == openflow.TableEntry && flow.Match == "" && flow.Actions == "NORMAL":
			switches = true
		case !w.isOwnBridge() && flow.Table == openflow.TableEntry:
			found = append(found, model.ForeignFlow{Text: flow.String()})
		case !w.isOwnBridge() || mark == openflow.OwnCookies || mark == openflow.LearnedCookies:
		case flow.Table.IsOwn() || flow.Table == openflow.TableEntry && flow.Priority >= openflow.EntryPriority:
			found = append(found, model.ForeignFlow{InPort: flow.InPort(), Text: flow.String()})
		}
	}
	slices.SortFunc(found, func(a, b model.ForeignFlow) int {
		return cmp.Or(cmp.Compare(a.InPort, b.InPort), cmp.Compare(a.Text, b.Text))
	})
	found = slices.CompactFunc(found, func(a, b model.ForeignFlow) bool { return a.InPort == b.InPort })
	switch {
	case !w.isOwnBridge() && !switches:
		return model.ListOf(model.ForeignFlow{Text: "no NORMAL flow"})
	case len(found) > maxForeignFlows:
		return model.ListOf(model.ForeignFlow{Text: "flows for many ports"})
	}
	return model.ListOf(found...)
}
