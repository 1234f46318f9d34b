// Package southbound keeps a copy of the part of OVN's Southbound database that concerns this
// chassis. It only reads.
//
// While the database is out of reach the last copy stays, and Collect says not to trust it.
package southbound

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/ovsdb"
	"github.com/vtepd/vtepd/internal/wake"
)

const (
	// A server that is silent for longer may be cut off. The connection lasts as long as ovn-controller's
	// would, since a new one costs a busy server more.
	heartbeat, trustedSilence = 2 * time.Second, 5 * time.Second

	shortestPause, longestPause = 100 * time.Millisecond, 4 * time.Second
)

// ErrReading is the problem that passes by itself.
var ErrReading = errors.New("reading OVN's Southbound database")

// edit changes one row of the copy.
type edit func(*model.Southbound)

// Observer writes to a model.Southbound, when asked to.
type Observer struct {
	// runDir is where a relative socket is.
	runDir         string
	ready, retuned wake.Signal

	mutex    sync.Mutex
	settings model.OVNSettings
	// hangUp ends the session that has the earlier settings.
	hangUp  context.CancelFunc
	edits   []edit
	problem error
	state   State
	// client is nil unless the copy is whole.
	client *ovsdb.Client
}

// State describes the connection.
type State struct {
	// Server is empty while there is none.
	Server string
	// Fetching says that the rows of a new datapath are on their way.
	Fetching bool
}

// New returns an observer that waits for its settings.
func New(runDir string) *Observer {
	return &Observer{runDir: runDir, ready: wake.New(), retuned: wake.New(), hangUp: func() {}, problem: ErrReading}
}

// Use starts over if the settings are new.
func (o *Observer) Use(settings model.OVNSettings) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if settings != o.settings {
		o.settings, o.problem, o.client, o.state = settings, ErrReading, nil, State{}
		o.hangUp()
		o.retuned.Send()
	}
}

// Ready delivers when there is something to collect.
func (o *Observer) Ready() <-chan struct{} { return o.ready }

// Collect writes whole transactions. It fails if the copy may be out of date.
func (o *Observer) Collect(into *model.Southbound) (State, error) {
	o.mutex.Lock()
	edits, state, problem := o.edits, o.state, o.problem
	if o.edits = nil; o.client != nil && time.Since(o.client.Heard()) > trustedSilence {
		problem = fmt.Errorf("OVN's Southbound database at %s does not answer", state.Server)
	}
	o.mutex.Unlock()
	for _, apply := range edits {
		apply(into)
	}
	return state, problem
}

// update does nothing for a session that has been hung up.
func (o *Observer) update(ctx context.Context, change func()) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if ctx.Err() == nil {
		change()
		o.ready.Send()
	}
}

// Run works until the context ends.
func (o *Observer) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.retuned:
		}
		tuned, hangUp := context.WithCancel(ctx)
		o.mutex.Lock()
		settings := o.settings
		o.hangUp = hangUp
		o.mutex.Unlock()
		o.follow(tuned, settings)
		hangUp()
	}
}

// follow goes round the servers, and waits longer after each round that fails.
func (o *Observer) follow(ctx context.Context, settings model.OVNSettings) {
	lost := func(err error) { o.update(ctx, func() { o.problem, o.client, o.state = err, nil, State{} }) }
	servers, err := parseRemote(settings.Remote, o.runDir)
	if err != nil {
		lost(err)
		return
	}
	var progress ovsdb.Progress
	failures := map[string]string{}
	for pause := shortestPause; ctx.Err() == nil; pause = min(2*pause, longestPause) {
		for _, server := range servers {
			s := &session{Observer: o, server: server, settings: settings}
			err := s.run(ctx, &progress)
			if s.whole {
				pause = shortestPause
				clear(failures)
			}
			failures[server] = err.Error()
			lost(errors.New("waiting for OVN's Southbound database: " + strings.Join(slices.Sorted(maps.Values(failures)), "; ")))
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}
