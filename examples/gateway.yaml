# One of two hosts that act as one gateway. The other's file differs in the lines marked "own".
version: 1
evpn:
  local-ip: 192.0.2.1 # own
  virtual-vtep: 192.0.2.100
switches:
  - name: blue
    dynamic-routing: {vni: 100}
    # The two gateways, a VTEP that only bridges, and the virtual VTEP. Each host skips its own.
    flood-list: &vteps [192.0.2.1, 192.0.2.2, 192.0.2.3, 192.0.2.100]
    ports: [{name: blue1}, {name: blue2}]
  - name: green
    dynamic-routing: {vni: 200}
    flood-list: *vteps
    ports: [{name: green1}, {name: green2}]
routers:
  - name: gateway
    virtual-mac: "00:11:22:33:44:55"
    loopback: [10.255.0.1, "fd00:255::1"] # own
    ports:
      - name: gateway-blue
        switch: blue
        mac: "02:00:00:00:99:01" # own
        address-virtual: [10.1.0.1/24, "fd00:1::1/64"]
      - name: gateway-green
        switch: green
        mac: "02:00:00:00:99:01" # own
        networks: [10.2.0.201/24, "fd00:2::201/64"] # own
        virtual-router-address: [10.2.0.1, "fd00:2::1"]
    # A reply to the other gateway's ping may come here.
    static-routes:
      - {prefix: 10.255.0.2/32, nexthop: 10.2.0.202} # own
      - {prefix: "fd00:255::2/128", nexthop: "fd00:2::202"} # own
