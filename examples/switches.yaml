# Two EVPN switches and a local one, on OVS. The same file can serve every host: a port is local
# where its interface exists, or where an OVS interface has its name as iface-id.
version: 1
fallback: ovs
evpn:
  local-ip: 192.0.2.1 # leave it out to use ovn-evpn-local-ip from OVS's database
  vxlan-ports: [4789]
switches:
  - name: web
    dynamic-routing: {vni: 1000, redistribute: [fdb, ip]}
    ports:
      - {name: web1, interface: tap0, mac: "02:00:00:00:01:0a", ips: [10.0.1.10, "fd00:1::10"]}
      - {name: web2, interface: tap1, mac: "02:00:00:00:01:0b", ips: [10.0.1.11]}
  - name: storage
    fdb-age-threshold: 120
    dynamic-routing: {vni: 2000, redistribute: [fdb], arp-prefer-local: true}
    ports:
      - {name: appliance} # its MACs are learned
    static-fdb:
      - {mac: "02:00:00:00:02:fe", vtep: 192.0.2.9}
    static-neighbors:
      - {ip: 10.0.2.254, mac: "02:00:00:00:02:fe"}
  - name: backplane
    ports:
      - {name: left}
      - {name: right}
