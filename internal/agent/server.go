package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/pkg/api"
)

const requestHeaderTimeout = 5 * time.Second

func (a *agent) serve() (*http.Server, error) {
	// The lock is ours, so a socket there is a dead agent's.
	path := a.options.Instance.Socket()
	if err := os.RemoveAll(path); err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, fmt.Errorf("open the API socket: %w", err)
	}
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}

	mux := http.NewServeMux()
	handle(mux, api.PathStatus, a.status)
	handle(mux, api.PathVNIs, fromTopology(a, inspect.Topology.VNIs))
	handle(mux, api.PathPorts, fromTopology(a, inspect.Topology.Ports))
	handle(mux, api.PathBindings, fromTopology(a, inspect.Topology.Bindings))
	handle(mux, api.PathFlood, fromTopology(a, inspect.Topology.Flood))
	handle(mux, api.PathAdvertisedMACs, fromTopology(a, inspect.Topology.AdvertisedMACs))
	handle(mux, api.PathAdvertisedRoutes, fromFile(a, (*declared.Source).AdvertisedRoutes))
	handle(mux, api.PathLearnedRoutes, fromFile(a, (*declared.Source).LearnedRoutes))
	handle(mux, api.PathVRFs, fromTopology(a, func(t inspect.Topology) []api.RouterVRF { return t.VRFs(declaredRows(a, (*declared.Source).VRFs)) }))
	handle(mux, api.PathFlows, a.owner.readFlows)
	handle(mux, api.PathVTEPs, fromMaps(a, inspect.Tables.VTEPs))
	handle(mux, api.PathFDB, fromMaps(a, inspect.Tables.FDB))
	handle(mux, api.PathNeighbors, fromMaps(a, inspect.Tables.Neighbors))
	handle(mux, api.PathRoutes, fromMaps(a, inspect.Tables.Routes))
	handle(mux, api.PathStats, func(context.Context) (api.Stats, error) { return inspect.Stats(&a.datapath.CMaps) })

	server := &http.Server{Handler: mux, ReadHeaderTimeout: requestHeaderTimeout}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			a.options.Log.Error("the API has stopped", "error", err)
		}
	}()
	return server, nil
}

func handle[T any](mux *http.ServeMux, path string, answer func(context.Context) (T, error)) {
	mux.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
		result, err := answer(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		// It fails only if the client has gone.
		_ = json.NewEncoder(w).Encode(result)
	})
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

func fromTopology[T any](a *agent, read func(inspect.Topology) T) func(context.Context) (T, error) {
	return func(ctx context.Context) (T, error) {
		return inLoop(ctx, a, func() T {
			topology, _ := a.topology()
			return read(topology)
		})
	}
}

func declaredRows[T any](a *agent, read func(*declared.Source) []T) []T {
	if a.owner == nil {
		return []T{}
	}
	return read(a.owner.source)
}

func fromFile[T any](a *agent, read func(*declared.Source) []T) func(context.Context) ([]T, error) {
	return func(ctx context.Context) ([]T, error) {
		return inLoop(ctx, a, func() []T { return declaredRows(a, read) })
	}
}

func fromMaps[T any](a *agent, read func(inspect.Tables) ([]T, error)) func(context.Context) ([]T, error) {
	return func(ctx context.Context) ([]T, error) {
		names, err := inLoop(ctx, a, func() inspect.Names { return inspect.CopyNames(&a.observed, &a.intent) })
		if err != nil {
			return nil, err
		}
		return read(inspect.Tables{Names: names, Maps: &a.datapath.CMaps})
	}
}
