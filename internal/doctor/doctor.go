// Package doctor finds out what an agent would do on this host, and whether a running one does it.
// It changes nothing.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/vtepd/vtepd/internal/agent"
	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
)

// Case is what is known before the examination.
type Case struct {
	// Options are those that the agent has, or would have.
	Options agent.Options
	// Status is the running agent's, unless StatusErr says why there is none.
	Status    api.Status
	StatusErr error
	// WhatIf says that the options differ from the running agent's.
	WhatIf bool
}

type examination struct {
	Case
	diagnosis api.Diagnosis
}

// subject adds findings.
type subject struct {
	name string
	into *[]api.Finding
}

func (e *examination) about(name string) subject { return subject{name, &e.diagnosis.Findings} }

func (s subject) note(level api.Level, text, remedy string) {
	*s.into = append(*s.into, api.Finding{Subject: s.name, Level: level, Text: text, Remedy: remedy})
}

func (s subject) ok(format string, args ...any) { s.note(api.OK, fmt.Sprintf(format, args...), "") }

// passes notes an error.
func (s subject) passes(err error) bool {
	if err != nil {
		s.note(api.Failure, err.Error(), "")
	}
	return err == nil
}

// list notes the first of many texts, and the remedy once.
func (s subject) list(level api.Level, texts []string, remedy string) {
	const most = 20
	if len(texts) > most {
		texts = append(texts[:most:most], fmt.Sprintf("and %d more", len(texts)-most))
	}
	for i, text := range texts {
		if i < len(texts)-1 {
			s.note(level, text, "")
		} else {
			s.note(level, text, remedy)
		}
	}
}

// Examine runs the checks in the current namespace, until one fails that the others depend on.
func Examine(ctx context.Context, c Case) api.Diagnosis {
	e := &examination{Case: c, diagnosis: api.Diagnosis{Ports: []api.Port{}}}
	e.run(ctx)
	e.diagnosis.Healthy = !slices.ContainsFunc(e.diagnosis.Findings, func(f api.Finding) bool { return f.Level == api.Failure })
	return e.diagnosis
}

func (e *examination) run(ctx context.Context) {
	if !e.about("privileges").passes(e.Options.Instance.CheckPrivileges()) {
		return
	}
	e.about("privileges").ok("enough to load and attach the programs")

	capacities := e.Options.Capacities
	pinned, errPins := datapath.OpenPinned(e.Options.Instance.PinDir())
	if errPins == nil {
		defer pinned.Close()
	}
	if errPins == nil && e.running() {
		capacities = pinned.Capacities()
	}
	// No packet will reach these programs.
	capacities.Flows = 1
	trial, err := datapath.Load(datapath.Options{Capacities: capacities})
	if !e.about("kernel").passes(err) {
		return
	}
	defer trial.Close()
	_, errPort := trial.Program(datapath.PortXDP)
	_, errUplink := trial.Program(datapath.UplinkXDP)
	if !e.about("kernel").passes(errors.Join(errPort, errUplink)) {
		return
	}
	e.checkKernel()
	e.checkAgent()

	file, ok := e.readConfig()
	if !ok {
		return
	}
	rehearsal, err := agent.Rehearse(ctx, e.Options, file, &trial.CMaps)
	if !e.about("networks").passes(err) {
		return
	}
	defer rehearsal.Close()
	if !e.about("networks").passes(rehearsal.CatchUp(ctx)) {
		return
	}
	described := e.about("config")
	if e.Options.OVN.Enabled {
		described = e.about("ovn")
		described.ok("OVS's database and the Southbound database can be read")
	}
	described.list(api.Warning, rehearsal.Warnings(), "")
	e.checkNetworks(rehearsal.Topology(), file)
	if !e.running() {
		e.noteFull(rehearsal.FullMaps())
	}
	if e.comparable() && e.about("maps").passes(errPins) {
		e.compare(ctx, rehearsal, pinned)
	}
}

func (e *examination) running() bool { return e.StatusErr == nil }

func (e *examination) checkAgent() {
	about, s := e.about("agent"), e.Status
	switch {
	case errors.Is(e.StatusErr, api.ErrNotRunning):
		about.ok("none is running; the rest says what one would do")
		if e.Options.Instance.Paused() {
			about.note(api.Warning, "the next one will start paused", "run `vtepd resume`")
		}
		if e.Options.ConfigPath == "" && e.Options.Instance.HasDeclared() {
			about.note(api.Warning, "the last one had a config file, and the rest is for one without", "give --config")
		}
	case !e.running():
		about.note(api.Failure, e.StatusErr.Error(), "restart it; the fallback carries all traffic meanwhile")
	case !s.Ready:
		about.note(api.Warning, fmt.Sprintf("pid %d is not ready: %s", s.PID, s.Problem), "")
	case s.Paused:
		about.note(api.Warning, fmt.Sprintf("pid %d is paused", s.PID), "run `vtepd resume`")
	case s.FastPathOff:
		about.note(api.Warning, fmt.Sprintf("pid %d runs with --fast-path=off", s.PID), "restart it without that flag")
	default:
		about.ok("pid %d is attached and in sync", s.PID)
	}
	if e.running() && s.Version != e.Options.Version {
		about.note(api.Warning, fmt.Sprintf("it has version %s, and this program has %s", s.Version, e.Options.Version), "restart it")
	}
	e.noteFull(s.FullMaps)
}

func (e *examination) noteFull(maps []api.FullMap) {
	for _, full := range maps {
		e.about("maps").note(api.Warning, fmt.Sprintf("%s is full, and %d entries do not fit", full.Name, full.Missing),
			"raise its --max-... flag: see `vtepd run --help`")
	}
}

func (e *examination) readConfig() (file *config.Config, ok bool) {
	path := e.Options.ConfigPath
	if path == "" {
		return nil, true
	}
	file, err := agent.LoadConfig(path)
	if err == nil {
		e.about("config").ok("%s is valid", path)
	}
	return file, e.about("config").passes(err)
}
