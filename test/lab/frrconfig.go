package lab

import (
	"strings"
	"text/template"
)

// The tenant shares the default VRF with the underlay, so route maps keep their routes apart.
var frrTemplate = template.Must(template.New("frr").Parse(`frr defaults datacenter
bgp route-map delay-timer 1
ip prefix-list vteps permit 192.0.2.0/24 ge 32
ip prefix-list tenants permit 10.0.0.0/8 le 32
ipv6 prefix-list tenants permit fd00::/16 le 128
route-map underlay permit 10
 match ip address prefix-list vteps
exit
route-map overlay4 permit 10
 match ip address prefix-list tenants
exit
route-map overlay6 permit 10
 match ipv6 address prefix-list tenants
exit
{{- range .Tenants}}
vni {{.L3VNI}}
{{- end}}
router bgp {{.AS}}
 bgp router-id {{.ID}}
 coalesce-time 0
 bgp bestpath as-path multipath-relax
 neighbor fabric peer-group
 neighbor fabric remote-as external
 neighbor fabric timers 10 60
 neighbor fabric timers connect 1
{{- range .Peers}}
 neighbor {{.}} peer-group fabric
{{- end}}
 address-family ipv4 unicast
  redistribute connected
  neighbor fabric route-map underlay out
 exit-address-family
 address-family ipv6 unicast
  redistribute connected
 exit-address-family
 address-family l2vpn evpn
  neighbor fabric activate
{{- if .IsHost}}
  advertise-all-vni
  no dup-addr-detection
{{- end}}
{{- if .Tenants}}
  advertise ipv4 unicast route-map overlay4
  advertise ipv6 unicast route-map overlay6
{{- end}}
 exit-address-family
exit
`))

// frrConfig configures a host, or the spine if `host` is nil.
func frrConfig(r *Router, host *Host) string {
	values := struct {
		AS      int
		ID      string
		Peers   []string
		IsHost  bool
		Tenants []Tenant
	}{AS: r.AS, ID: r.id.String(), IsHost: host != nil}
	for _, peer := range r.peers {
		values.Peers = append(values.Peers, peer.String())
	}
	if host != nil {
		values.Tenants = host.spec.tenants()
	}
	var config strings.Builder
	Check(r.t, frrTemplate.Execute(&config, values))
	return config.String()
}
