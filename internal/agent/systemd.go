package agent

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/pkg/api"
)

const (
	// A round that takes longer is stuck. Reading a million routes takes seconds.
	stuckAfter = 30 * time.Second
	// What the agent still waits for by then, such as OVS, must not hold up a boot.
	startPatience = 30 * time.Second

	startingPoll = 100 * time.Millisecond
	runningPoll  = 10 * time.Second
)

func (a *agent) sinceLastRound() time.Duration {
	return time.Duration(datapath.Now() - datapath.Instant(a.lastRound.Load()))
}

func (a *agent) alive() bool { return a.sinceLastRound() < stuckAfter }

func (a *agent) tellSystemd(text string) {
	if _, err := daemon.SdNotify(false, text); err != nil {
		a.options.Log.Warn("cannot notify systemd", "error", err)
	}
}

// notifySystemd says when the start is over, and keeps the line of `systemctl status` current.
func (a *agent) notifySystemd(ctx context.Context) {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return
	}
	defer a.tellSystemd(daemon.SdNotifyStopping)
	for poll := startingPoll; ; {
		status, err := a.status(ctx)
		if err == nil {
			text := "STATUS=" + strings.ReplaceAll(summary(status), "\n", "; ")
			if poll == startingPoll && (settled(status) || time.Since(a.started) > startPatience) {
				text, poll = text+"\n"+daemon.SdNotifyReady, runningPoll
			}
			a.tellSystemd(text)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(poll):
		}
	}
}

func summary(s api.Status) string {
	switch {
	case s.Paused:
		return "paused"
	case s.Recent.FastPath+s.Recent.Fallback == 0:
		return cmp.Or(s.Problem, fmt.Sprintf("VNIs: %d, no recent traffic", s.VNIs))
	}
	return cmp.Or(s.Problem, fmt.Sprintf("VNIs: %d, %.1f%% on the fast path", s.VNIs, 100*s.Recent.Share()))
}

// feedWatchdog vouches only for a loop that turns.
func (a *agent) feedWatchdog(ctx context.Context) {
	const feedsPerTimeout = 4
	timeout, err := daemon.SdWatchdogEnabled(false)
	if err != nil || timeout < feedsPerTimeout {
		return
	}
	ticker := time.NewTicker(timeout / feedsPerTimeout)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if a.sinceLastRound() < timeout/2 {
				a.tellSystemd(daemon.SdNotifyWatchdog)
			}
		}
	}
}
