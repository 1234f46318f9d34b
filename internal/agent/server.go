package agent

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/pkg/api"
)

const (
	requestTimeout = 5 * time.Second
	// A client that reads slower than this lets go of its answer's memory.
	answerTimeout = 2 * time.Minute
)

func (a *agent) serving(what string, listener net.Listener, handler http.Handler) worker {
	return func(ctx context.Context) {
		server := &http.Server{
			Handler: handler, ReadHeaderTimeout: requestTimeout, WriteTimeout: answerTimeout, IdleTimeout: answerTimeout,
			BaseContext: func(net.Listener) context.Context { return ctx },
		}
		defer context.AfterFunc(ctx, func() { server.Close() })()
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			a.options.Log.Error(what+" has stopped", "error", err)
		}
	}
}

func (a *agent) routes() http.Handler {
	type filter = inspect.Filter
	vrfs := func(t inspect.Topology) []api.RouterVRF { return t.VRFs(declaredRows(a, (*declared.Source).VRFs)) }
	mux := http.NewServeMux()
	for path, handler := range map[string]handler{
		api.PathStatus:           one(func(r *http.Request) (api.Status, error) { return a.status(r.Context()) }),
		api.PathVNIs:             fromTopology(a, inspect.Topology.VNIs, filter.VNIs),
		api.PathPorts:            fromTopology(a, inspect.Topology.Ports, filter.Ports),
		api.PathBindings:         fromTopology(a, inspect.Topology.Bindings, filter.Bindings),
		api.PathFlood:            fromTopology(a, inspect.Topology.Flood, filter.Flood),
		api.PathAdvertisedMACs:   fromTopology(a, inspect.Topology.AdvertisedMACs, filter.AdvertisedMACs),
		api.PathVRFs:             fromTopology(a, vrfs, filter.VRFs),
		api.PathAdvertisedRoutes: fromFile(a, (*declared.Source).AdvertisedRoutes, filter.AdvertisedRoutes),
		api.PathLearnedRoutes:    fromFile(a, (*declared.Source).LearnedRoutes, filter.LearnedRoutes),
		api.PathFlows:            rows(filtered(a.owner.readFlows, filter.Flows)),
		api.PathVTEPs:            rows(fromMaps(a, inspect.Tables.VTEPs)),
		api.PathFDB:              rows(fromMaps(a, inspect.Tables.FDB)),
		api.PathNeighbors:        rows(fromMaps(a, inspect.Tables.Neighbors)),
		api.PathRoutes:           rows(fromMaps(a, inspect.Tables.Routes)),
		api.PathStats:            one(a.stats),
		api.PathMonitor:          a.monitor,
	} {
		mux.Handle("GET "+path, handler)
	}
	mux.Handle("POST "+api.PathTrace, one(a.trace))
	mux.Handle("POST "+api.PathPause, one(a.pausing(true)))
	mux.Handle("POST "+api.PathResume, one(a.pausing(false)))
	return mux
}

// handler returns an error only if it has written nothing.
type handler func(http.ResponseWriter, *http.Request) error

// badRequest is the client's mistake.
type badRequest struct{ error }

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	if err := h(w, r); errors.As(err, new(badRequest)) {
		http.Error(w, err.Error(), http.StatusBadRequest)
	} else if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

type answer[T any] func(*http.Request) (T, error)

func one[T any](answer answer[T]) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		result, err := answer(r)
		if err == nil {
			// It fails only if the client has gone.
			_ = json.NewEncoder(w).Encode(result)
		}
		return err
	}
}

func rows[Row any](answer answer[[]Row]) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		result, err := answer(r)
		if err == nil {
			writeRows(w, result)
		}
		return err
	}
}

// writeRows holds the text of one row at a time.
func writeRows[Row any](w io.Writer, rows []Row) {
	const bufferSize = 64 << 10
	out := bufio.NewWriterSize(w, bufferSize)
	defer out.Flush()
	encoder := json.NewEncoder(out)
	_ = out.WriteByte('[')
	for i := range rows {
		if i > 0 {
			_ = out.WriteByte(',')
		}
		if encoder.Encode(&rows[i]) != nil {
			return
		}
	}
	_, _ = out.WriteString("]\n")
}

// inLoop runs a function between two rounds. Nothing that waits for a client may run there.
func inLoop[T any](ctx context.Context, a *agent, read func() T) (result T, err error) {
	done := make(chan struct{})
	select {
	case a.queries <- func() { result = read(); close(done) }:
		<-done
		return result, nil
	case <-ctx.Done():
		return result, ctx.Err()
	}
}

func parseFilter(r *http.Request) (inspect.Filter, error) {
	filter, err := api.ParseFilter(r.URL.Query())
	if err == nil {
		_, err = inspect.Reasons(filter.Reasons)
	}
	if err != nil {
		return inspect.Filter{}, badRequest{err}
	}
	return inspect.Filter(filter), nil
}

type matcher[Row any] func(inspect.Filter, Row) bool

func filtered[Row any](read func(context.Context) ([]Row, error), matches matcher[Row]) answer[[]Row] {
	return func(r *http.Request) ([]Row, error) {
		filter, err := parseFilter(r)
		if err != nil {
			return nil, err
		}
		all, err := read(r.Context())
		return inspect.Keep(filter, all, matches), err
	}
}

func fromLoop[Row any](a *agent, read func() []Row, matches matcher[Row]) handler {
	return rows(filtered(func(ctx context.Context) ([]Row, error) { return inLoop(ctx, a, read) }, matches))
}

func fromTopology[Row any](a *agent, read func(inspect.Topology) []Row, matches matcher[Row]) handler {
	return fromLoop(a, func() []Row { return read(a.attached()) }, matches)
}

func declaredRows[Row any](a *agent, read func(*declared.Source) []Row) []Row {
	if a.declared == nil {
		return nil
	}
	return read(a.declared)
}

func fromFile[Row any](a *agent, read func(*declared.Source) []Row, matches matcher[Row]) handler {
	return fromLoop(a, func() []Row { return declaredRows(a, read) }, matches)
}

func fromMaps[T any](a *agent, read func(inspect.Tables) (T, error)) answer[T] {
	return func(r *http.Request) (result T, err error) {
		tables := inspect.Tables{Maps: &a.datapath.CMaps}
		if tables.Filter, err = parseFilter(r); err != nil {
			return result, err
		}
		if tables.Names, err = inLoop(r.Context(), a, a.names); err != nil {
			return result, err
		}
		return read(tables)
	}
}

func (a *agent) stats(r *http.Request) (api.Stats, error) {
	filter, err := parseFilter(r)
	if err != nil {
		return api.Stats{}, err
	}
	return inspect.Tables{Maps: &a.datapath.CMaps, Filter: filter}.Stats()
}

// pausing answers after the next round, which renews the lease.
func (a *agent) pausing(paused bool) answer[api.Status] {
	return func(r *http.Request) (api.Status, error) {
		refusal, err := inLoop(r.Context(), a, func() error { return a.pause(paused) })
		if err := errors.Join(refusal, err); err != nil {
			return api.Status{}, err
		}
		return a.status(r.Context())
	}
}
