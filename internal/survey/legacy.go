package survey

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// From the kernel's ip_tables.h, ip6_tables.h and ebtables.h.
const (
	xtGetInfo, xtGetEntries     = 64, 65
	ebtGetInfo, ebtGetEntries   = 128, 129
	xtAccept, ebtAccept         = -2, -1
	tableNameLen                = 32
	sizeofXTInfo, sizeofEBTInfo = 84, 120
	sizeofXTEntriesHeader       = 40
	sizeofEBTChain              = 48
	// A larger table is taken to use every hook, and connection tracking.
	maxTableSize = 256 << 10
)

// xtables is iptables-legacy or ip6tables-legacy.
type xtables struct {
	name, list    string
	family        model.Family
	domain, level int
	// verdictOffset is the place of the verdict in the entry that holds a chain's policy.
	verdictOffset int
}

var legacyFirewalls = []xtables{
	{"iptables-legacy", "/proc/net/ip_tables_names", model.IPv4, unix.AF_INET, unix.IPPROTO_IP, 112 + 32},
	{"ip6tables-legacy", "/proc/net/ip6_tables_names", model.IPv6, unix.AF_INET6, unix.IPPROTO_IPV6, 168 + 32},
}

// tablesIn lists the tables that are in use. Asking for any other would create it.
func tablesIn(list string) []string {
	// The file is absent until the module is loaded.
	names, _ := os.ReadFile(list)
	return strings.Fields(string(names))
}

func readLegacyTables() (found rules) {
	for _, x := range legacyFirewalls {
		for _, table := range tablesIn(x.list) {
			info, entries, err := x.readTable(table)
			if err != nil {
				return unreadable(x.name + ": " + err.Error())
			}
			found.atIPHooks = append(found.atIPHooks, x.policies(table, info, entries)...)
		}
	}
	if len(tablesIn("/proc/net/arp_tables_names")) > 0 {
		found.elsewhere = append(found.elsewhere, policy(model.ReasonFirewall, "arptables-legacy", model.Answers))
	}
	for _, table := range []string{"broute", "nat", "filter"} {
		if _, err := os.Stat("/sys/module/ebtable_" + table); err == nil && ebtableFilters(table) {
			found.elsewhere = append(found.elsewhere, policy(model.ReasonFirewall, "ebtables-legacy table "+table, model.Overlay))
		}
	}
	return found
}

// getTableOption fills a buffer that begins with a table's name.
func getTableOption(domain, level, option int, table string, buffer []byte) error {
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	copy(buffer[:tableNameLen-1], table)
	size := uint32(len(buffer))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(level), uintptr(option),
		uintptr(unsafe.Pointer(&buffer[0])), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}

// readTable returns no entries for a table that is too large.
func (x xtables) readTable(table string) (info, entries nlwire.Payload, err error) {
	info = make([]byte, sizeofXTInfo)
	err = getTableOption(x.domain, x.level, xtGetInfo, table, info)
	size := info.From(sizeofXTInfo - 4).U32()
	if err != nil || size > maxTableSize {
		return info, nil, err
	}
	entries = make([]byte, sizeofXTEntriesHeader+size)
	binary.NativeEndian.PutUint32(entries[tableNameLen:], size)
	return info, entries[sizeofXTEntriesHeader:], getTableOption(x.domain, x.level, xtGetEntries, table, entries)
}

func (x xtables) policies(table string, info, entries nlwire.Payload) (policies []model.Policy) {
	detail := x.name + " table " + table
	validHooks, firstRules := info.From(tableNameLen).U32(), info.From(tableNameLen+4)
	var filtered model.Traffic
	for hook, traffic := range ipHooks {
		first, last := firstRules.From(4*hook).U32(), firstRules.From(4*(len(ipHooks)+hook)).U32()
		if validHooks&(1<<hook) != 0 && (first != last || int32(entries.From(int(last)+x.verdictOffset).U32()) != xtAccept) {
			filtered |= traffic
		}
	}
	policies = append(policies, policy(model.ReasonFirewall, detail, filtered.Of(x.family)))

	uses := func(extension string) bool { return bytes.Contains(entries, []byte(extension+"\x00")) }
	if entries == nil || slices.ContainsFunc(trackingExtensions, uses) {
		policies = append(policies, policy(model.ReasonConntrack, "used by "+detail, tracked.Of(x.family)))
	}
	return policies
}

// ebtableFilters errs on the side of yes.
func ebtableFilters(table string) bool {
	const ruleCount, entriesSize, entriesPointer, chainPolicy = 36, 40, 112, 40
	info := make(nlwire.Payload, sizeofEBTInfo)
	if err := getTableOption(unix.AF_INET, unix.IPPROTO_IP, ebtGetInfo, table, info); err != nil || info.From(ruleCount).U32() > 0 {
		return !errors.Is(err, unix.ENOENT)
	}

	// Without rules the entries are the chains' headers alone.
	request := slices.Concat(info, make(nlwire.Payload, info.From(entriesSize).U32()))
	chains := request.From(sizeofEBTInfo)
	var pinner runtime.Pinner
	pinner.Pin(&request[0])
	defer pinner.Unpin()
	binary.NativeEndian.PutUint64(request[entriesPointer:], uint64(uintptr(unsafe.Pointer(unsafe.SliceData(chains)))))
	if getTableOption(unix.AF_INET, unix.IPPROTO_IP, ebtGetEntries, table, request) != nil {
		return true
	}
	return slices.ContainsFunc(slices.Collect(slices.Chunk(chains, sizeofEBTChain)), func(chain nlwire.Payload) bool {
		return int32(chain.From(chainPolicy).U32()) != ebtAccept
	})
}

// readIPVS counts a virtual service as NAT, since IPVS rewrites the replies that it forwards.
func readIPVS() rules {
	const headingLines = 3
	services, err := os.Open("/proc/net/ip_vs")
	if err != nil {
		return rules{}
	}
	defer services.Close()
	start := make([]byte, 512)
	length, _ := io.ReadFull(services, start)
	if bytes.Count(start[:length], []byte("\n")) <= headingLines {
		return rules{}
	}
	return rules{atIPHooks: []model.Policy{policy(model.ReasonConntrack, "IPVS services", model.Routed)}}
}
