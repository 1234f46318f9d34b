package lab

import (
	"fmt"
	"net/netip"
	"os"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func addsIPv6Address(command string) bool {
	words := strings.Fields(command)
	if len(words) < 3 || words[0] != "address" || words[1] != "add" && words[1] != "replace" {
		return false
	}
	text, _, _ := strings.Cut(words[2], "/")
	addr, err := netip.ParseAddr(text)
	return err == nil && addr.Is6()
}

// awaitAddresses waits for the kernel's worker that makes new IPv6 addresses usable, which lags on a
// busy machine. A socket that connects before then keeps ::1 as its source.
func (n *Namespace) awaitAddresses() {
	n.t.Helper()
	Eventually(n.t, "the IPv6 addresses of "+n.Name, func() error { return n.Try(findTentative) })
}

// findTentative passes over the devices that really look for duplicates.
func findTentative() error {
	addresses, err := netlink.AddrList(nil, netlink.FAMILY_V6)
	if err != nil {
		return err
	}
	for _, address := range addresses {
		if address.Flags&unix.IFA_F_TENTATIVE == 0 {
			continue
		}
		link, err := netlink.LinkByIndex(address.LinkIndex)
		if err != nil {
			return err
		}
		detects, err := os.ReadFile("/proc/sys/net/ipv6/conf/" + link.Attrs().Name + "/accept_dad")
		if err != nil {
			return err
		}
		if link.Attrs().RawFlags&unix.IFF_UP != 0 && detects[0] != '1' {
			return fmt.Errorf("%s is tentative", address.IP)
		}
	}
	return nil
}
