package survey

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/nlwire"
)

const (
	// More would take too long to read, and count as rules on everything.
	maxRules = 10000
	// A device that comes or is renamed changes the chains, and not the generation.
	rereadInterval = 5 * time.Second

	sizeofNetfilterHeader = 4
)

var errTooManyRules = fmt.Errorf("more than %d rules", maxRules)

// nftables reads the rule set again when its generation changes. It covers iptables-nft.
type nftables struct {
	socket     *nlwire.Socket
	absent     bool
	generation uint32
	nextRead   time.Time
	rules      rules
}

func (n *nftables) close() {
	if n.socket != nil {
		n.socket.Close()
		n.socket = nil
	}
}

func (n *nftables) request(kind, flags uint16, each func(nlwire.Message) error) error {
	return n.socket.Request(unix.NFNL_SUBSYS_NFTABLES<<8|kind, flags, nlwire.Header(unix.NFPROTO_UNSPEC, sizeofNetfilterHeader), each)
}

func (n *nftables) read(now time.Time) rules {
	if n.absent {
		return rules{}
	}
	generation, err := n.readGeneration()
	// The kernel has tried to load the modules.
	if n.absent = errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EINVAL); n.absent {
		return rules{}
	}
	if err == nil && generation == n.generation && now.Before(n.nextRead) {
		return n.rules
	}

	if err == nil {
		n.rules, err = n.dump()
	}
	n.generation, n.nextRead = generation, now.Add(rereadInterval)
	if err != nil {
		n.rules = unreadable("nftables: " + err.Error())
		// The socket may be in the middle of a dump.
		n.close()
	}
	if err != nil && !errors.Is(err, errTooManyRules) {
		n.nextRead = now
	}
	return n.rules
}

func (n *nftables) readGeneration() (generation uint32, err error) {
	if n.socket == nil {
		if n.socket, err = nlwire.Open(unix.NETLINK_NETFILTER); err != nil {
			return 0, err
		}
	}
	err = n.request(unix.NFT_MSG_GETGEN, unix.NLM_F_ACK, func(m nlwire.Message) error {
		generation = m.Body.From(sizeofNetfilterHeader).Attribute(unix.NFTA_GEN_ID).BigU32()
		return nil
	})
	return generation, err
}

func (n *nftables) dump() (rules, error) {
	set := newRuleSet()
	for _, kind := range []uint16{unix.NFT_MSG_GETTABLE, unix.NFT_MSG_GETCHAIN, unix.NFT_MSG_GETRULE} {
		if err := n.request(kind, unix.NLM_F_DUMP, set.add); err != nil {
			return rules{}, err
		}
	}
	return set.rules, nil
}
