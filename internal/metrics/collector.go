package metrics

import (
	"cmp"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/pkg/api"
)

type metric struct {
	*prometheus.Desc
	kind prometheus.ValueType
}

func gauge(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc("vtepd_"+name, help, labels, nil), prometheus.GaugeValue}
}

func counter(name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc("vtepd_"+name+"_total", help, labels, nil), prometheus.CounterValue}
}

// No label holds a name or an address that a user or a peer chose.
var (
	buildInfo = gauge("build_info", "Always 1.", "version")
	ready     = gauge("ready", "Whether the agent is attached and in sync.")
	leased    = gauge("leased", "Whether the programs may forward.")
	paused    = gauge("paused", "Whether an operator has switched the fast path off.")
	vnis      = gauge("vnis", "VNIs on this host.")
	devices   = gauge("devices", "Devices by their first hook, which is none if attaching failed.", "role", "hook")
	declined  = gauge("declined_objects", "Ports, uplinks, VNIs and gateways that a reason holds back, in whole or in part.", "reason")

	configErrors = gauge("config_errors", "Mistakes in the config file, which is not applied while it has any.")
	ovsFlows     = gauge("ovs_flows", "Flows that the agent keeps on the OVS bridge.")

	mapEntries  = gauge("map_entries", "Entries in a map.", "map")
	mapCapacity = gauge("map_capacity", "The most entries that a map holds.", "map")
	mapMissing  = gauge("map_missing_entries", "Entries that do not fit in a map.", "map")

	resyncs  = counter("resyncs", "Readings of whole kernel tables.")
	overruns = counter("netlink_overruns", "Losses of netlink events.")
	lapses   = counter("lease_lapses", "Leases that ran out while the agent was running.")

	packets    = counter("packets", "Packets, each once, by what became of them.", "hook", "path", "reason")
	bytes      = counter("bytes", "The bytes of those packets, as they arrived.", "hook", "path", "reason")
	xdpPassed  = counter("xdp_passed_packets", "Packets that XDP passed on to TC.", "reason")
	vniPackets = counter("vni_packets", "Packets by the VNI that they arrived in.", "vni", "path", "reason")
	vniBytes   = counter("vni_bytes", "The bytes of those packets, as they arrived.", "vni", "path", "reason")
)

type collector struct{ server *Server }

// Describe names none, as some of the metrics come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

type scrape chan<- prometheus.Metric

func put[N int | uint32 | uint64](s scrape, m metric, value N, labels ...string) {
	s <- prometheus.MustNewConstMetric(m.Desc, m.kind, float64(value), labels...)
}

func (s scrape) flag(m metric, isSet bool) { put(s, m, map[bool]int{true: 1}[isSet]) }

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := scrape(out)
	// The counters need no loop, and are of most use when it is stuck.
	if status, err := c.server.recentStatus(); err == nil {
		s.state(status)
	} else {
		s.flag(ready, false)
	}
	stats, errStats := inspect.Stats(c.server.source.Maps)
	byVNI, errVNIs := inspect.VNICounters(c.server.source.Maps)
	if err := cmp.Or(errStats, errVNIs); err != nil {
		s <- prometheus.NewInvalidMetric(packets.Desc, err)
		return
	}
	for _, count := range stats.Counters {
		if path := inspect.PathOf(count); path == inspect.PassedToTC {
			put(s, xdpPassed, count.Packets, string(count.Reason))
		} else {
			s.traffic(packets, bytes, count.Hook, count)
		}
	}
	for vni, counts := range byVNI {
		for _, count := range counts {
			if !vni.IsLocal() {
				s.traffic(vniPackets, vniBytes, fmt.Sprint(uint32(vni)), count)
			}
		}
	}
}

func (s scrape) traffic(packets, bytes metric, where string, count api.Counter) {
	labels := []string{where, string(inspect.PathOf(count)), string(count.Reason)}
	put(s, packets, count.Packets, labels...)
	put(s, bytes, count.Bytes, labels...)
}

func (s scrape) state(status api.Status) {
	put(s, buildInfo, 1, status.Version)
	s.flag(ready, status.Ready)
	s.flag(leased, status.Leased)
	s.flag(paused, status.Paused || status.FastPathOff)
	put(s, vnis, status.VNIs)
	put(s, resyncs, status.Resyncs)
	put(s, overruns, status.Overruns)
	put(s, lapses, status.Lapses)
	put(s, configErrors, len(cmp.Or(status.Config, new(api.ConfigStatus)).Errors))
	put(s, ovsFlows, cmp.Or(status.OVS, new(api.OVSStatus)).Flows)
	for _, fill := range status.Maps {
		put(s, mapEntries, fill.Entries, fill.Name)
		put(s, mapCapacity, fill.Capacity, fill.Name)
		put(s, mapMissing, fill.Missing, fill.Name)
	}

	byPlace := map[[2]string]int{}
	for _, device := range status.Devices {
		if device.Error != "" {
			device.Hook = "none"
		}
		byPlace[[2]string{device.Role, device.Hook}]++
	}
	for labels, count := range byPlace {
		put(s, devices, count, labels[:]...)
	}
	objects := map[api.Reason]map[string]bool{}
	for _, d := range status.Declined {
		if objects[d.Reason] == nil {
			objects[d.Reason] = map[string]bool{}
		}
		objects[d.Reason][d.Object] = true
	}
	for reason, names := range objects {
		put(s, declined, len(names), string(reason))
	}
}
