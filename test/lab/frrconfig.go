package lab

import (
	"strings"
	"text/template"
)

// A tenant may share the default VRF with the underlay, so route maps keep their routes apart.
var frrTemplate = template.Must(template.New("frr").Parse(`frr defaults datacenter
bgp route-map delay-timer 1
ip prefix-list vteps permit 192.0.2.0/24 ge 32
ipv6 prefix-list vteps permit 2001:db8::/64 ge 128
ip prefix-list tenants permit 10.0.0.0/8 le 32
ipv6 prefix-list tenants permit fd00::/16 le 128
route-map underlay4 permit 10
 match ip address prefix-list vteps
exit
route-map underlay6 permit 10
 match ipv6 address prefix-list vteps
exit
route-map overlay4 permit 10
 match ip address prefix-list tenants
exit
route-map overlay6 permit 10
 match ipv6 address prefix-list tenants
exit
{{- range .Tenants}}
{{- if .VRF}}
vrf {{.VRF}}
 vni {{.L3VNI}}
exit-vrf
{{- else}}
vni {{.L3VNI}}
{{- end}}
{{- end}}
{{- if .Unnumbered}}{{range .Peers}}
interface {{.}}
 ipv6 nd ra-interval 1
exit
{{- end}}{{end}}
router bgp {{.AS}}
 bgp router-id {{.ID}}
 coalesce-time 0
 bgp bestpath as-path multipath-relax
 neighbor fabric peer-group
 neighbor fabric remote-as external
 neighbor fabric timers 10 60
 neighbor fabric timers connect 1
{{- if .BFD}}
 neighbor fabric bfd
{{- end}}
{{- range .Peers}}
 neighbor {{.}} {{if $.Unnumbered}}interface {{end}}peer-group fabric
{{- end}}
 address-family ipv4 unicast
  redistribute connected
  neighbor fabric route-map underlay4 out
 exit-address-family
 address-family ipv6 unicast
  redistribute connected
{{- if .Unnumbered}}
  neighbor fabric activate
  neighbor fabric route-map underlay6 out
{{- end}}
 exit-address-family
 address-family l2vpn evpn
  neighbor fabric activate
{{- if .IsHost}}
  advertise-all-vni
  no dup-addr-detection
{{- end}}
 exit-address-family
exit
{{- range .Tenants}}
router bgp {{$.AS}}{{with .VRF}} vrf {{.}}{{end}}
 bgp router-id {{$.ID}}
 bgp bestpath as-path multipath-relax
 address-family ipv4 unicast
  redistribute {{$.Source}}
 exit-address-family
 address-family ipv6 unicast
  redistribute {{$.Source}}
 exit-address-family
 address-family l2vpn evpn
  advertise ipv4 unicast route-map overlay4
  advertise ipv6 unicast route-map overlay6
{{- range .Imports}}
  route-target import *:{{.}}
{{- end}}
 exit-address-family
exit
{{- end}}
`))

type frrTenant struct {
	Tenant
	// Imports are the other hosts' L3VNIs, where they differ.
	Imports []uint32
}

// frrConfig configures a host, or a spine if `host` is nil.
func (f *Fabric) frrConfig(r *Router, host *Host) string {
	values := struct {
		Topology
		AS      int
		ID      string
		Peers   []string
		IsHost  bool
		Tenants []frrTenant
		// Source is where the tenants' routes come from.
		Source string
	}{Topology: f.Topology, AS: r.AS, ID: r.id.String(), Peers: r.peers, IsHost: host != nil, Source: "connected"}
	var extra string
	if host != nil {
		if host.spec.Kind == OVNChassis {
			values.Source = "kernel"
		}
		if values.Tenants, extra = host.frrTenants(), host.spec.FRR; host.spec.File != "" {
			return host.printedFRRConfig() + extra
		}
	}
	var config strings.Builder
	Check(r.t, frrTemplate.Execute(&config, values))
	return config.String() + extra
}

func (h *Host) frrTenants() (tenants []frrTenant) {
	for _, tenant := range h.spec.tenants() {
		own := frrTenant{Tenant: tenant}
		own.L3VNI += h.spec.L3VNIOffset
		for _, other := range h.fabric.hosts {
			if other.spec.L3VNIOffset != h.spec.L3VNIOffset {
				own.Imports = append(own.Imports, tenant.L3VNI+other.spec.L3VNIOffset)
			}
		}
		tenants = append(tenants, own)
	}
	return tenants
}
