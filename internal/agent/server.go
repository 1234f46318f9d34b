package agent

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/pkg/api"
)

const (
	requestTimeout = 5 * time.Second
	// A client that reads slower than this lets go of its answer's memory.
	answerTimeout = 2 * time.Minute
)

// serving ends only after its handlers have, since they use the maps.
func (a *agent) serving(what string, listener net.Listener, handler http.Handler) worker {
	return func(ctx context.Context) {
		var handling sync.RWMutex
		defer handling.Lock()
		counted := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !handling.TryRLock() {
				panic(http.ErrAbortHandler)
			}
			defer handling.RUnlock()
			handler.ServeHTTP(w, r)
		})
		server := &http.Server{
			Handler: counted, ReadHeaderTimeout: requestTimeout, WriteTimeout: answerTimeout, IdleTimeout: answerTimeout,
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
	exchange := a.exchange()
	vrfs := func(t inspect.Topology) []api.RouterVRF { return t.VRFs(exchange.VRFs()) }
	advertisedMACs := inspect.Topology.AdvertisedMACs
	if a.chassis != nil {
		advertisedMACs = func(inspect.Topology) []api.AdvertisedMAC {
			return inspect.SortAdvertised(a.chassis.source.AdvertisedMACs())
		}
	}
	mux := http.NewServeMux()
	for path, handler := range map[string]handler{
		api.PathStatus:           one(func(r *http.Request) (api.Status, error) { return a.status(r.Context()) }),
		api.PathVNIs:             fromTopology(a, inspect.Topology.VNIs, filter.VNIs),
		api.PathPorts:            fromTopology(a, inspect.Topology.Ports, filter.Ports),
		api.PathBindings:         fromTopology(a, inspect.Topology.Bindings, filter.Bindings),
		api.PathFlood:            fromTopology(a, inspect.Topology.Flood, filter.Flood),
		api.PathAdvertisedMACs:   fromTopology(a, advertisedMACs, filter.AdvertisedMACs),
		api.PathVRFs:             fromTopology(a, vrfs, filter.VRFs),
		api.PathAdvertisedRoutes: rows(inSteps(a, exchange.AdvertisedRoutes, filter.AdvertisedRoutes, inspect.CompareAdvertised)),
		api.PathLearnedRoutes:    rows(inSteps(a, exchange.LearnedRoutes, filter.LearnedRoutes, inspect.CompareLearned)),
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
	mux.Handle("POST "+api.PathPing, one(a.ping))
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

func readQuestion[T any](r *http.Request, question *T) error {
	const maxBytes = 4096
	decoder := json.NewDecoder(http.MaxBytesReader(nil, r.Body, maxBytes))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(question); err != nil {
		return badRequest{fmt.Errorf("read the request: %w", err)}
	}
	return nil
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
