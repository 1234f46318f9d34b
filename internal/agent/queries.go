package agent

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"slices"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/pkg/api"
)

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

func fromTopology[Row any](a *agent, read func(inspect.Topology) []Row, matches matcher[Row]) handler {
	return rows(filtered(func(ctx context.Context) ([]Row, error) {
		return inLoop(ctx, a, func() []Row { return read(a.attached()) })
	}, matches))
}

// inSteps reads a table that may be huge, a few steps between each two rounds.
func inSteps[Row any](a *agent, steps iter.Seq[[]Row], matches matcher[Row], compare func(a, b Row) int) answer[[]Row] {
	const stepsPerTurn = 256
	return func(r *http.Request) (kept []Row, err error) {
		filter, err := parseFilter(r)
		next, stop := iter.Pull(steps)
		defer stop()
		for more := true; more && err == nil && filter.WantsMore(len(kept)); {
			var found []Row
			found, err = inLoop(r.Context(), a, func() (found []Row) {
				for step := 0; more && step < stepsPerTurn; step++ {
					var rows []Row
					rows, more = next()
					found = append(found, rows...)
				}
				return found
			})
			kept = append(kept, inspect.Keep(filter, found, matches)...)
		}
		slices.SortFunc(kept, compare)
		return inspect.Keep(filter, kept, matches), err
	}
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
