// Package logs keeps a log from repeating itself.
package logs

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"
)

const (
	// A line is written this often in a window. Its last repeat then stands for all the others.
	burst  = 3
	window = time.Minute
)

// WithoutRepeats holds back the records that say the same as several just before them.
func WithoutRepeats(next slog.Handler) slog.Handler {
	return &handler{Handler: next, seen: map[string]*repeats{}}
}

type repeats struct {
	count int
	last  slog.Record
}

type handler struct {
	slog.Handler
	mutex sync.Mutex
	seen  map[string]*repeats
}

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return WithoutRepeats(h.Handler.WithAttrs(attrs))
}

func (h *handler) WithGroup(name string) slog.Handler {
	return WithoutRepeats(h.Handler.WithGroup(name))
}

func (h *handler) Handle(ctx context.Context, record slog.Record) error {
	if h.holdsBack(record) {
		return nil
	}
	return h.Handler.Handle(ctx, record)
}

func (h *handler) holdsBack(record slog.Record) bool {
	words := []string{record.Message}
	for attr := range record.Attrs {
		words = append(words, attr.String())
	}
	line := strings.Join(words, "\x00")

	h.mutex.Lock()
	defer h.mutex.Unlock()
	if h.seen[line] == nil {
		h.seen[line] = new(repeats)
		time.AfterFunc(window, func() { h.endWindow(line) })
	}
	*h.seen[line] = repeats{h.seen[line].count + 1, record.Clone()}
	return h.seen[line].count > burst
}

func (h *handler) endWindow(line string) {
	h.mutex.Lock()
	r := h.seen[line]
	delete(h.seen, line)
	h.mutex.Unlock()
	if r.count > burst {
		r.last.AddAttrs(slog.Int("repeats", r.count-burst))
		// There is nowhere to report a log's own failure.
		_ = h.Handler.Handle(context.Background(), r.last)
	}
}
