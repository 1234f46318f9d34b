package agent

import (
	"context"
	"sync"
)

// worker runs until its context ends.
type worker func(context.Context)

// crew is the workers that end together.
type crew struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

func newCrew(ctx context.Context) *crew {
	c := new(crew)
	c.ctx, c.cancel = context.WithCancel(ctx)
	return c
}

func (c *crew) start(workers ...worker) {
	for _, run := range workers {
		c.running.Go(func() { run(c.ctx) })
	}
}

func (c *crew) stop() {
	c.cancel()
	c.running.Wait()
}
