package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/internal/watch"
	"github.com/vtepd/vtepd/pkg/api"
)

// A monitor learns the names of new devices this late.
const namesLifetime = time.Second

func (a *agent) relayReports(ctx context.Context) {
	if err := a.watcher.Run(ctx); err != nil {
		a.options.Log.Error("monitors get no more reports", "error", err)
	}
}

// scene is what a trace needs of the loop.
type scene struct {
	names    inspect.Names
	devices  []api.Device
	declined []api.Declined
	networks []api.VNI
}

func (a *agent) trace(r *http.Request) (api.Trace, error) {
	var probe api.Probe
	if err := readQuestion(r, &probe); err != nil {
		return api.Trace{}, err
	}
	s, err := inLoop(r.Context(), a, func() scene {
		topology := a.attached()
		return scene{topology.Names, topology.Devices, topology.Declined(), topology.VNIs()}
	})
	if err != nil {
		return api.Trace{}, err
	}
	arrival, err := inspect.Tables{Names: s.names, Maps: &a.datapath.CMaps}.Build(probe, s.networks)
	if err != nil {
		return api.Trace{}, badRequest{err}
	}
	at := slices.IndexFunc(s.devices, func(d api.Device) bool { return d.IfIndex == uint32(arrival.Device) && d.Error == "" })
	if at < 0 {
		return api.Trace{}, badRequest{errors.New("no program is attached where that packet arrives, so the fallback carries it; see `vtepd show ports`")}
	}

	order := []datapath.CHook{datapath.CHookHOOK_TC}
	// XDP leaves tagged frames to TC.
	if hooks.Hook(s.devices[at].Hook) == hooks.XDP && arrival.VLAN == 0 {
		order = []datapath.CHook{datapath.CHookHOOK_XDP, datapath.CHookHOOK_TC}
	}
	var runs []inspect.Run
	for _, hook := range order {
		report, output, err := a.watcher.Trace(arrival, hook)
		if err != nil {
			return api.Trace{}, err
		}
		if runs = append(runs, inspect.Run{Report: report, Output: output}); model.Reason(report.Reason).Forwarded() {
			break
		}
	}
	return s.names.Explain(runs, s.declined), nil
}

// parseMonitor returns what to ask of the programs, and how much of each packet the client wants.
func parseMonitor(r *http.Request) (interest watch.Interest, capture int, err error) {
	query := r.URL.Query()
	rate, errRate := strconv.Atoi(query.Get("rate"))
	capture, errCapture := strconv.Atoi(query.Get("capture"))
	if errRate != nil || errCapture != nil || rate < 1 || rate > api.MaxRate || capture < 0 || capture > api.MaxCapture {
		return interest, 0, fmt.Errorf("want a rate from 1 to %d, and a capture from 0 to %d", api.MaxRate, api.MaxCapture)
	}
	query.Del("rate")
	query.Del("capture")
	filter, err := api.ParseFilter(query)
	if err != nil {
		return interest, 0, err
	}
	if len(filter.Reasons) == 0 {
		filter.Reasons = []api.Reason{api.AnyFast, api.AnyFallback}
	}
	reasons, errReasons := inspect.Reasons(filter.Reasons)
	mac, errMAC := inspect.ParseMAC(filter.MAC)
	return watch.Interest{
		VNI: model.VNI(filter.VNI), MAC: mac, IP: filter.IP, Reasons: reasons, Rate: uint32(rate), Capture: uint32(max(capture, frames.DescribedLen)),
	}, capture, errors.Join(errReasons, errMAC)
}

func (a *agent) monitor(w http.ResponseWriter, r *http.Request) error {
	interest, capture, err := parseMonitor(r)
	if err != nil {
		return badRequest{err}
	}
	monitor, err := a.watcher.Monitor(interest)
	if err != nil {
		return err
	}
	defer monitor.Close()
	a.stream(r.Context(), w, monitor.Reports, capture)
	return nil
}

// stream ends when the client goes, or has been stuck for long.
func (a *agent) stream(ctx context.Context, w http.ResponseWriter, reports <-chan watch.Report, capture int) {
	var names inspect.Names
	var copied time.Time
	connection, encoder := http.NewResponseController(w), json.NewEncoder(w)
	for err := connection.Flush(); err == nil; {
		select {
		case <-ctx.Done():
			return
		case report := <-reports:
			if time.Since(copied) > namesLifetime {
				names, err = inLoop(ctx, a, a.names)
				copied, err = time.Now(), errors.Join(err, connection.SetWriteDeadline(time.Now().Add(answerTimeout)))
			}
			verdict := names.Verdict(report)
			verdict.Data = report.Packet[:min(len(report.Packet), capture)]
			if err = errors.Join(err, encoder.Encode(verdict)); len(reports) == 0 {
				err = errors.Join(err, connection.Flush())
			}
		}
	}
}
