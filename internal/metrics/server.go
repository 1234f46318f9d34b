// Package metrics serves Prometheus metrics and health checks.
package metrics

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/pkg/api"
)

const (
	// Anyone may ask here, so the loop is asked no more often than this.
	statusLifetime = time.Second
	statusTimeout  = 5 * time.Second
	maxScrapes     = 4
)

// Source is the agent. It must be safe to use from any goroutine.
type Source struct {
	Status func(context.Context) (api.Status, error)
	Maps   *datapath.CMaps
	Alive  func() bool
	Ready  func(api.Status) bool
}

// Server answers /metrics, /healthz and /readyz.
type Server struct {
	http.ServeMux
	source Source
	delay  prometheus.Histogram

	mutex  sync.Mutex
	asked  time.Time
	status api.Status
	err    error
}

// New returns a handler, and opens no socket.
func New(source Source) *Server {
	s := &Server{source: source, delay: prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "vtepd_event_delay_seconds",
		Help:    "Time from the arrival of a batch of events until the maps hold its changes.",
		Buckets: prometheus.ExponentialBuckets(25e-6, 4, 10),
	})}
	registry := prometheus.NewRegistry()
	registry.MustRegister(s.delay, collector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	s.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	s.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answer(w, source.Alive(), "the loop is stuck") })
	s.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		status, err := s.recentStatus()
		answer(w, err == nil && source.Ready(status), "not ready: see `vtepd status`")
	})
	return s
}

func answer(w http.ResponseWriter, well bool, otherwise string) {
	if !well {
		http.Error(w, otherwise, http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

// ObserveDelay notes how long some events took to reach the maps.
func (s *Server) ObserveDelay(delay time.Duration) { s.delay.Observe(delay.Seconds()) }

func (s *Server) recentStatus() (api.Status, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if time.Since(s.asked) > statusLifetime {
		ctx, cancel := context.WithTimeout(context.Background(), statusTimeout)
		defer cancel()
		s.status, s.err = s.source.Status(ctx)
		s.asked = time.Now()
	}
	return s.status, s.err
}
