package config_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/vtepd/vtepd/pkg/config"
)

const clean = `version: 1
fallback: ovs
evpn:
  local-ip: [192.0.2.1, 1000-192.0.2.2, "2001:db8::1"]
  vxlan-ports: [4789, 4790]
switches:
  - name: café
    fdb-age-threshold: 0
    dynamic-routing: {vni: 1000, redistribute: [fdb, ip], fdb-prefer-local: true}
    ports:
      - {name: vm1, interface: p0, mac: "02:00:00:00:01:0a", ips: [10.0.1.10, "fd00::a"]}
`

var (
	addr    = netip.MustParseAddr
	byValue = cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})
)

func wanted() *config.Config {
	return &config.Config{
		Version: 1, Fallback: config.FallbackOVS,
		EVPN: config.EVPN{
			LocalIPs:   config.LocalIPs{{Addr: addr("192.0.2.1")}, {VNI: 1000, Addr: addr("192.0.2.2")}, {Addr: addr("2001:db8::1")}},
			VxlanPorts: []config.UDPPort{4789, 4790},
		},
		Switches: []config.Switch{{
			Name: "café", FDBAgeThreshold: new(config.Seconds),
			DynamicRouting: config.SwitchRouting{VNI: 1000, Redistribute: []config.Redistribution{"fdb", "ip"}, FDBPreferLocal: true},
			Ports: []config.Port{{
				Name: "vm1", Interface: "p0", MAC: config.MAC{2, 0, 0, 0, 1, 10}, IPs: []config.IP{{Addr: addr("10.0.1.10")}, {Addr: addr("fd00::a")}},
			}},
		}},
	}
}

func inUTF16(text string, order binary.ByteOrder) string {
	data, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
	return string(data)
}

func with(replacements ...string) string { return strings.NewReplacer(replacements...).Replace(clean) }

func savedForms() map[string]string {
	const mac = `"02:00:00:00:01:0a"`
	return map[string]string{
		"clean":                  clean,
		"byte-order mark":        "\ufeff" + clean,
		"UTF-16 from Windows":    inUTF16("\ufeff"+with("\n", "\r\n"), binary.LittleEndian),
		"big-endian UTF-16":      inUTF16("\ufeff"+clean, binary.BigEndian),
		"UTF-16 without a mark":  inUTF16(clean, binary.LittleEndian),
		"CRLF":                   with("\n", "\r\n"),
		"document markers":       "---\n" + clean + "...\n---\n",
		"MAC in upper case":      with(mac, "02:00:00:00:01:0A"),
		"MAC with dashes":        with(mac, "02-00-00-00-01-0A"),
		"MAC with dots":          with(mac, "0200.0000.010a"),
		"MAC without separators": with(mac, "02000000010a"),
		"comma-separated strings": with("[fdb, ip]", `"fdb,ip"`, "[4789, 4790]", "4789, 4790", `[10.0.1.10, "fd00::a"]`, `" 10.0.1.10 , fd00::a,"`,
			`[192.0.2.1, 1000-192.0.2.2, "2001:db8::1"]`, "192.0.2.1,1000-192.0.2.2,2001:db8::1"),
		"quoted":          with("version: 1", `version: "1"`, "vni: 1000", "vni: '1000'", "true", `"true"`, "4789", `"4789"`, "d: 0", `d: "0"`),
		"other words":     with("true", "Yes", "ovs", "OVS", "fdb,", "FDB,", "fd00::a", "FD00:0::A"),
		"leading zeros":   with("vni: 1000", "vni: 01000"),
		"empty keys":      clean + "    static-fdb:\n    static-neighbors: []\novs:\n",
		"merge and alias": with("{vni: 1000,", "{<<: [{vni: 7}, {fdb-prefer-local: false}], vni: 1000,", "name: vm1", "name: &vm vm1"),
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for name, text := range savedForms() {
		t.Run(name, func(t *testing.T) {
			got, err := config.Parse("f", []byte(text))
			if diff := cmp.Diff(wanted(), got, byValue); err != nil || diff != "" {
				t.Errorf("%v\n%s", err, diff)
			}
		})
	}
}

func expectErrors(t *testing.T, text string, lines ...string) {
	t.Helper()
	_, err := config.Parse("f", []byte(text))
	if _, ok := errors.AsType[*config.Error](err); !ok {
		t.Fatalf("want the file's problems, got %v", err)
	}
	if diff := cmp.Diff(lines, strings.Split(err.Error(), "\n")); diff != "" {
		t.Error(diff)
	}
}

func TestAllErrorsComeAtOnceWithTheirLines(t *testing.T) {
	expectErrors(t, `version: 1
evpn:
  local-ip: 192.0.2.300,x-192.0.2.1,192.0.2.1,192.0.2.2
  vxlan_ports: 4789
switches:
  - name: a
    dynamic-routing: {vni: 5, redistribute: nat, bridge-ifname: a-very-long-bridge}
    ports:
      - {name: p, mac: "01:00:5e:00:00:01", ips: 10.0.0.1/24}
      - {name: p, ips: 10.0.0.2, colour: red}
      - {name: q, interface: p, mac: "02:00:00:00:00:01"}
    static-fdb: [{mac: "02:00:00:00:00:01", port: z}, {mac: "02:00:00:00:00:02"}]
  - name: b
    name: c
    dynamic-routing-vni: 6
    dynamic-routing: {vni: 5, vxlan-ifname: v, arp-prefer-local: perhaps}
  - dynamic-routing: {redistibute: fdb}
    ports: {name: r}
`,
		`f:3: evpn.local-ip[0]: "192.0.2.300": want an IPv4 or IPv6 address, as IP or VNI-IP`,
		`f:3: evpn.local-ip[1]: "x-192.0.2.1": want a VNI from 1 to 16777215, as IP or VNI-IP`,
		`f:3: evpn.local-ip[3]: an address of this family and scope is already used on line 3`,
		`f:4: evpn: unknown key "vxlan_ports": did you mean vxlan-ports?`,
		`f:7: switches[0].dynamic-routing.redistribute[0]: "nat": want fdb or ip`,
		`f:7: switches[0].dynamic-routing.bridge-ifname: "a-very-long-bridge": an interface name has at most 15 bytes, and this has 18`,
		`f:9: switches[0].ports[0].mac: "01:00:5e:00:00:01": want a unicast MAC address`,
		`f:9: switches[0].ports[0].ips[0]: "10.0.0.1/24": want an IP address without a prefix length`,
		`f:10: switches[0].ports[1]: unknown key "colour": the keys here are name, interface, mac, ips, virtual-parents, ovs-iface-id`,
		`f:10: switches[0].ports[1].name: the name "p" is already used on line 9`,
		`f:10: switches[0].ports[1].ips: addresses need the port's mac`,
		`f:11: switches[0].ports[2].interface: the interface "p" is already used on line 9`,
		`f:12: switches[0].static-fdb[0].mac: 02:00:00:00:00:01 is already used on line 11`,
		`f:12: switches[0].static-fdb[0].port: the switch has no port "z"`,
		`f:12: switches[0].static-fdb[1]: want either a port or a vtep`,
		`f:14: switches[1].name: given twice, here and on line 13`,
		`f:15: switches[1]: unknown key "dynamic-routing-vni": did you mean vni, under dynamic-routing?`,
		`f:16: switches[1].dynamic-routing.arp-prefer-local: "perhaps": want true or false`,
		`f:16: switches[1].dynamic-routing.vxlan-ifname: name its bridge too, with bridge-ifname: vtepd does not move the devices that it finds`,
		`f:16: switches[1].dynamic-routing.vni: VNI 5 is already used on line 7`,
		`f:17: switches[2].dynamic-routing: unknown key "redistibute": did you mean redistribute?`,
		`f:17: switches[2].dynamic-routing: vni is missing`,
		`f:17: switches[2]: name is missing`,
		`f:18: switches[2].ports: want a list`)
}

func TestWhatTheLinuxFallbackCannotDo(t *testing.T) {
	expectErrors(t, `version: 1
fallback: linux
evpn: {vxlan-ports: "1,2", single-device: true}
switches:
  - {name: a, dynamic-routing: {vni: 1, fdb-prefer-local: true}}
  - {name: b, dynamic-routing: {vni: 4095}, ports: [{name: longer-than-a-device-name}]}
`,
		"f:3: evpn.vxlan-ports: a Linux vxlan device has one UDP port: more need `fallback: ovs`",
		"f:5: switches[0].dynamic-routing.fdb-prefer-local: this needs `fallback: ovs`",
		"f:5: switches[0].dynamic-routing.vni: VNI 1 has no address: set local-ip under evpn",
		"f:6: switches[1].dynamic-routing.vni: give the switch a vlan: 1, which follows from its VNI, is already used on line 5",
		"f:6: switches[1].dynamic-routing.vni: VNI 4095 has no address: set local-ip under evpn",
		"f:6: switches[1].ports[0].name: this cannot be an interface's name, so the port needs an interface")
}

func TestUnreadableFiles(t *testing.T) {
	bomb := "version: 1\nswitches: [&s {name: a, ports: [&p {name: b, ips: [" + strings.Repeat("10.0.0.1,", 200) + "]}" +
		strings.Repeat(",*p", 200) + "]}" + strings.Repeat(",*s", 200) + "]"
	for text, message := range map[string]string{
		"# nothing\n":                         "f: the file is empty: begin it with `version: 1`",
		"version: 2":                          `f:1: version: "2": this vtepd reads version 1`,
		"version: 1\n---\nversion: 1":         "f:2: a second YAML document begins here, and a file has only one",
		"version: 1\nevpn:\n\tmtu: 1500":      "f:3: indented with a tab, and YAML needs spaces",
		"version: 1\nevpn:\u00a0{}\novs: {}":  "f:2: a non-breaking space, where YAML needs an ordinary one",
		"version: 1\nevpn: a: b":              "f:2: not valid YAML: mapping values are not allowed in this context",
		"version: 1\n# caf\xe9":               "f:2: neither UTF-8 nor UTF-16 text: save the file as UTF-8",
		"&a {version: 1, <<: *a}":             "f:1: merges are nested more than 32 deep",
		strings.Repeat("#", config.MaxSize+1): "f: larger than 8 MiB",
		bomb:                                  "f: more than 1000000 values, with the aliases expanded",
	} {
		expectErrors(t, text, message)
	}
}

func TestLocalIPs(t *testing.T) {
	locals, skipped := config.ParseList[config.LocalIP]("10-192.0.2.10,,bad,10-2001:db8::10,192.0.2.1,192.0.2.2,a-b-c,20-192.0.2.20,2001:db8::1")
	for vni, want := range map[config.VNI]string{10: "192.0.2.10 2001:db8::10", 20: "192.0.2.20 2001:db8::1", 30: "192.0.2.1 2001:db8::1"} {
		if got := fmt.Sprint(config.LocalIPs(locals).For(vni)); got != want {
			t.Errorf("VNI %d: want %s, got %s", vni, want, got)
		}
	}
	if text := fmt.Sprint(skipped); !strings.Contains(text, `"bad"`) || !strings.Contains(text, `"a-b-c"`) {
		t.Errorf("the skipped items: %s", text)
	}
}

func examples(t testing.TB) (files [][]byte) {
	paths, err := filepath.Glob("../../examples/*.yaml")
	for _, path := range paths {
		data, failure := os.ReadFile(path)
		files, err = append(files, data), errors.Join(err, failure)
	}
	if err != nil || len(files) == 0 {
		t.Fatalf("read the examples: %v", err)
	}
	return files
}

// FuzzParse checks that whatever is accepted can be written, and reads back the same.
func FuzzParse(f *testing.F) {
	for _, text := range savedForms() {
		f.Add([]byte(text))
	}
	for _, data := range examples(f) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		parsed, err := config.Parse("f", data)
		if err != nil {
			if len(err.Error()) == 0 || bytes.ContainsRune([]byte(err.Error()), '\x1b') {
				t.Fatalf("%q", err)
			}
			return
		}
		written, errWrite := config.Marshal(parsed)
		again, errRead := config.Parse("f", written)
		if diff := cmp.Diff(parsed, again, byValue); errors.Join(errWrite, errRead) != nil || diff != "" {
			t.Fatalf("%v %v\n%s\n%s", errWrite, errRead, diff, written)
		}
	})
}

func FuzzLocalIPs(f *testing.F) {
	f.Add("10-192.0.2.10, 2001:db8::1,x")
	f.Fuzz(func(t *testing.T, text string) {
		locals, _ := config.ParseList[config.LocalIP](text)
		for _, local := range locals {
			var again config.LocalIP
			written, _ := local.MarshalText()
			if err := again.UnmarshalText(written); err != nil || again != local {
				t.Fatalf("%s: %v", written, err)
			}
		}
	})
}
