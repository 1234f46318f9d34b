# A tenant's router. It advertises its networks as EVPN type-5 routes, and forwards by those that FRR
# learns. Each further host needs a local-ip, an snat address and a subnet for ls3 of its own.
version: 1
evpn:
  local-ip: 192.0.2.1
switches:
  - name: ls1
    dynamic-routing: {vni: 1000, redistribute: [fdb, ip]}
    ports:
      - {name: vm1, mac: "02:00:00:00:01:0a", ips: [10.0.1.10]}
      - {name: vm2, mac: "02:00:00:00:01:0b", ips: [10.0.1.11]}
  - name: ls2
    dynamic-routing: {vni: 2000, redistribute: [fdb, ip]}
    ports:
      - {name: vm4, mac: "02:00:00:00:02:0a", ips: [10.0.2.10]}
  # Without a VNI it stays on its host. vm6 has no address here, so the router resolves it.
  - name: ls3
    ports:
      - {name: vm6}
routers:
  - name: lr1
    dynamic-routing:
      vrf-id: 42
      maintain-vrf: true
      l3vni: 5000
      redistribute: [connected, static, nat, lb]
    ports:
      - {name: to-ls1, switch: ls1, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24]}
      - {name: to-ls2, switch: ls2, mac: "02:00:00:00:02:01", networks: [10.0.2.1/24]}
      - {name: to-ls3, switch: ls3, mac: "02:00:00:00:03:01", networks: [10.0.3.1/24]}
    static-routes:
      - {prefix: 172.16.0.0/16, nexthop: 10.0.1.10}
    nat:
      # A floating address for vm1, and a shared one for ls2.
      - {type: dnat_and_snat, logical-ip: 10.0.1.10, external-ip: 192.168.50.10}
      - {type: snat, logical-ip: 10.0.2.0/24, external-ip: 192.168.50.20}
    load-balancers:
      - name: web
        vip: 192.168.60.100:80
        backends: [10.0.1.10:8080, 10.0.2.10:8080]
