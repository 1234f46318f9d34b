package lab

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"sync/atomic"
	"syscall"
)

// program is a T outside `go test`.
type program struct {
	ctx      context.Context
	failed   atomic.Bool
	cleanups []func()
}

// Run runs the body of a program, cleans up after it, a failure or Ctrl-C, and returns the exit
// code.
func Run(body func(T)) int {
	// With SIGPIPE caught, output into a closed pipe no longer ends the process on the spot.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	p := &program{ctx: ctx}
	p.call(func() { body(p) })
	for len(p.cleanups) > 0 {
		last := p.cleanups[len(p.cleanups)-1]
		p.cleanups = p.cleanups[:len(p.cleanups)-1]
		p.call(last)
	}
	if p.failed.Load() {
		return 1
	}
	return 0
}

// call gives Fatalf a goroutine to end.
func (p *program) call(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			if cause := recover(); cause != nil {
				p.failed.Store(true)
				p.Logf("panic: %v", cause)
			}
		}()
		f()
	}()
	<-done
}

func (*program) Helper() {}

func (p *program) Fatalf(format string, args ...any) {
	if !p.failed.Swap(true) && p.ctx.Err() != nil {
		p.Logf("interrupted: cleaning up")
	} else {
		p.Logf("error: "+format, args...)
	}
	runtime.Goexit()
}

func (*program) Logf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// Failed is false after Ctrl-C, which calls for no logs.
func (p *program) Failed() bool { return p.failed.Load() && p.ctx.Err() == nil }

func (p *program) Cleanup(f func()) { p.cleanups = append(p.cleanups, f) }

func (p *program) Context() context.Context { return p.ctx }
