package northd

import "github.com/vtepd/vtepd/internal/lflow"

// Scene is some commands of ovn-nbctl, on a copy of the stage. Each # stands for the scene's number.
type Scene struct {
	Feature  lflow.Feature
	Commands string
}

// stage has a router between a switch and an EVPN switch, each with a workload.
const stage = `
ls-add s#
lsp-add s# a#
lsp-set-addresses a# '02:00:00:00:01:0a 10.1.0.10 fd00:1::10'
ls-add e#
set Logical_Switch e# other_config:dynamic-routing-vni=1# other_config:dynamic-routing-redistribute=fdb,ip
lsp-add e# b#
lsp-set-addresses b# '02:00:00:00:02:0a 10.2.0.10 fd00:2::10'
lr-add r#
set Logical_Router r# options:dynamic-routing=true options:dynamic-routing-redistribute=connected
lrp-add r# rs# 02:00:00:00:01:01 10.1.0.1/24 fd00:1::1/64
lsp-add-router-port s# sr# rs#
lrp-add r# re# 02:00:00:00:02:01 10.2.0.1/24 fd00:2::1/64
lsp-add-router-port e# er# re#
`

const (
	gatewayPort   = "\nlrp-set-gateway-chassis re# here\n"
	gatewayRouter = "\nset Logical_Router r# options:chassis=here\n"
	localnet      = "\nlsp-add-localnet-port e# n# physical\n"
	unknownPort   = "\nlsp-add e# u#\nlsp-set-addresses u# 02:00:00:00:02:0b unknown\n"
	prefersLocal  = "\nset Logical_Switch e# other_config:dynamic-routing-fdb-prefer-local=true\n"

	// Learned routes have the same shapes as these.
	routes = `
lrp-add r# rx# 02:00:00:00:03:01 10.3.0.1/24 10.3.1.1/24 fd00:3::1/64 fd00:3:1::1/64
ls-add x#
lsp-add-router-port x# xr# rx#
lr-route-add r# 0.0.0.0/0 10.2.0.9
lr-route-add r# ::/0 fd00:2::9
lr-route-add r# 172.16.1.0/24 fd00:2::9 re#
lr-route-add r# fd01:1::/64 10.2.0.9 re#
lr-route-add r# 172.16.4.0/24 discard
--route-table=unused lr-route-add r# 0.0.0.0/0 10.2.0.9
--route-table=unused lr-route-add r# ::/0 fd00:2::9
--route-table=unused lr-route-add r# 172.16.4.0/24 discard
--route-table=unused lr-route-add r# fd01:4::/64 discard
lr-route-add r# 172.16.6.0/24 re#
lr-route-add r# fd01:6::/64 re#
lr-route-add r# fd01:4::/64 discard
lr-route-add r# 172.16.5.0/24 10.2.0.8
--ecmp lr-route-add r# 172.16.5.0/24 fd00:2::9 re#
lr-route-add r# fd01:5::/64 fd00:2::8
--ecmp lr-route-add r# fd01:5::/64 10.2.0.9 re#
`
	otherPorts = `
lsp-add s# dynamic#
lsp-set-addresses dynamic# dynamic
set Logical_Switch s# other_config:subnet=10.1.0.0/24
lsp-add s# two#
lsp-set-addresses two# '02:00:00:00:01:0b' '02:00:00:00:01:0c 10.1.0.12' unknown
lsp-set-port-security a# '02:00:00:00:01:0a 10.1.0.10'
lsp-add s# forced#
lsp-set-addresses forced# '02:00:00:00:01:0d 10.1.0.13' unknown
lsp-set-options forced# force_fdb_lookup=true
lsp-add s# child# a# 7
lsp-set-addresses child# '02:00:00:00:01:0e 10.1.0.14'
lsp-add s# virtual#
lsp-set-addresses virtual# '02:00:00:00:01:0f 10.1.0.15'
lsp-set-type virtual# virtual
lsp-set-options virtual# virtual-ip=10.1.0.15 virtual-parents=a#
lsp-add s# metadata#
lsp-set-addresses metadata# '02:00:00:00:01:10 10.1.0.16'
lsp-set-type metadata# localport
lsp-add s# l2#
lsp-set-addresses l2# unknown
lsp-set-type l2# l2gateway
lsp-set-options l2# network_name=physical l2gateway-chassis=here
`
	services = `
--id=@v4# create DHCP_Options cidr=10.1.0.0/24 options:server_id=10.1.0.1 options:server_mac='"02:00:00:00:01:01"' options:lease_time=60 options:router=10.1.0.1
--id=@v6# create DHCP_Options cidr='"fd00:1::/64"' options:server_id='"02:00:00:00:01:01"'
--id=@dns# create DNS records:a=10.1.0.10
set Logical_Switch_Port a# dhcpv4_options=@v4# dhcpv6_options=@v6#
set Logical_Switch s# dns_records=@dns# other_config:mcast_snoop=true other_config:vlan-passthru=true
set Logical_Router_Port rs# ipv6_ra_configs:address_mode=slaac
set Logical_Router r# options:always_learn_from_arp_request=false options:dynamic_neigh_routers=true options:mcast_relay=true
`
	peerRouter = `
lr-add p#
lrp-add p# pr# 02:00:00:00:05:02 10.5.0.2/24 fd00:5::2/64 peer=rp#
lrp-add r# rp# 02:00:00:00:05:01 10.5.0.1/24 fd00:5::1/64 peer=pr#
`
	nat = `
lr-nat-add r# snat 10.2.0.100 10.1.0.0/24
lr-nat-add r# dnat_and_snat 10.2.0.101 10.1.0.10
lr-nat-add r# snat fd00:2::100 fd00:1::/64
lr-nat-add r# dnat_and_snat fd00:2::101 fd00:1::10
`
	otherNAT = `
lr-nat-add r# snat 10.2.0.1 10.1.0.0/24
lr-nat-add r# snat fd00:2::1 fd00:1::/64
--stateless lr-nat-add r# dnat_and_snat 10.2.0.101 10.1.0.10
--stateless lr-nat-add r# dnat_and_snat fd00:2::101 fd00:1::10
--portrange lr-nat-add r# dnat_and_snat 10.2.0.102 10.1.0.11 1000-2000
--portrange lr-nat-add r# dnat_and_snat fd00:2::102 fd00:1::11 1000-2000
--portrange lr-nat-add r# snat 10.2.0.103 10.1.0.128/25 1000-2000
--portrange lr-nat-add r# snat fd00:2::103 fd00:1::/80 1000-2000
`
	balancers = `
lb-add l# 10.9.0.1:80 10.1.0.10:80
lb-add m# '[fd00:9::1]:80' '[fd00:1::10]:80'
`
)

// Scenes begin with the plain ones, in which nothing may hold a packet back.
var Scenes = []Scene{
	{lflow.Plain, routes + otherPorts + peerRouter},
	{lflow.Plain, gatewayPort + routes + services},
	{lflow.Plain, gatewayPort + localnet + prefersLocal},
	{lflow.Plain, gatewayRouter + routes + unknownPort},
	{lflow.Plain, prefersLocal + "--bfd lr-route-add r# 172.16.0.0/24 10.2.0.9 re#"},
	{lflow.Plain, "set Logical_Switch_Port sr# options:arp_proxy='\"02:00:00:00:01:51 10.7.0.0/24 fd00:7::/64\"'"},
	{lflow.Plain, localnet + "lsp-set-options n# network_name=physical localnet_learn_fdb=true"},

	{"ACL", "acl-add s# to-lport 1 'ip4.src == 10.0.0.1' drop"},
	{"ACL", "acl-add s# from-lport 1 'arp' allow-stateless"},
	{"ACL", "acl-add e# from-lport 1 'ip4.src == 10.0.0.1' allow-related"},
	{"load balancer", balancers + "ls-lb-add s# l#\nls-lb-add e# m#"},
	{"load balancer", balancers + gatewayRouter + "lr-lb-add r# l#\nlr-lb-add r# m#"},
	{"load balancer", balancers + gatewayPort + "lr-lb-add r# l#\nlr-lb-add r# m#"},
	{"NAT", gatewayRouter + nat},
	{"NAT", gatewayPort + nat},
	{"NAT", gatewayPort + otherNAT},
	{"NAT", gatewayPort + localnet + nat + "lr-nat-add r# dnat_and_snat 10.2.0.102 10.1.0.11 a# 02:00:00:00:02:66"},
	{"NAT", gatewayRouter + nat + "set Logical_Router r# options:ct-commit-all=true"},
	{"QoS rule", "qos-add s# from-lport 1 ip dscp=10"},
	{"port QoS", "lsp-set-options a# qos_min_rate=1000 qos_physical_network=physical\nlsp-add-localnet-port s# n# physical"},
	{"disabled port", "lsp-set-enabled a# disabled"},
	{"mirror", "lsp-add s# sink#\nmirror-add m# lport both sink#\nlsp-attach-mirror a# m#"},
	{"clone to unknown", unknownPort + "lsp-set-options b# pkt_clone_type=mc_unknown"},
	{"forwarding group", "fwd-group-add f# s# 10.1.0.50 02:00:00:00:01:50 a#"},
	{"forwarding group", "--liveness fwd-group-add f# s# 10.1.0.50 02:00:00:00:01:50 a#"},
	{"hardware VTEP", "lsp-add s# v#\nlsp-set-type v# vtep\nlsp-set-options v# vtep-physical-switch=p vtep-logical-switch=l"},
	{"BGP or BFD redirect", unknownPort + "set Logical_Router_Port re# options:routing-protocol-redirect=u# options:routing-protocols=BGP,BFD"},
	{"routing policy", "lr-policy-add r# 1 'ip4.src == 10.0.0.1' drop"},
	{"source route", "--policy=src-ip lr-route-add r# 10.1.0.0/25 10.2.0.9\n--policy=src-ip lr-route-add r# fd00:1::/80 fd00:2::9"},
	{"route table", "set Logical_Router_Port rs# options:route_table=red"},
	{"symmetric ECMP", gatewayRouter + "--ecmp-symmetric-reply lr-route-add r# 172.16.0.0/24 10.2.0.8\n--ecmp-symmetric-reply lr-route-add r# 172.16.0.0/24 10.2.0.9"},
	{"gateway_mtu", gatewayPort + "set Logical_Router_Port re# options:gateway_mtu=1400"},
	{"gateway_mtu", gatewayRouter + "set Logical_Router_Port re# options:gateway_mtu=1400"},
}
