// Package openflow knows vtepd's share of an OVS bridge, and reaches the bridge through ovs-ofctl.
package openflow

import "math"

// Table is an OpenFlow table.
type Table uint8

// The pipeline. Table 0 is shared with other programs, and the rest are vtepd's.
const (
	TableEntry Table = 0
	// TableDecap admits the packets of known VTEPs.
	TableDecap Table = 199 + iota
	TableAdmit
	TableLearn
	// TableAnswer is ARP and ND suppression.
	TableAnswer
	TableAdvertise
	TableLookup
	TableKnown
	TableLearned
	TableChoose
	TableFlood
	TableOutput

	// TableGlean learns neighbours, and TableShare shows them to the other hosts.
	TableGlean
	TableShare
	TableRouter
	TableUntranslate
	TableTrack
	TableTranslate
	TableLocal
	TableRoute
	TableMeasure
	TableLeave
	TableMasquerade
	TableResolve
	TableNeighbors
	// TableFresh holds the gleaned neighbours that need no probe yet.
	TableFresh
	TableDeliver
	TableSolicit
	TableAsk
	TableResponse
	TableRelated
	// TableVirtual admits what is sent to the virtual VTEP.
	TableVirtual
)

var stages = [...]string{
	TableEntry: "entry", TableDecap: "decap", TableAdmit: "admit", TableLearn: "learn", TableAnswer: "answer", TableAdvertise: "advertise",
	TableLookup: "lookup", TableKnown: "known", TableLearned: "learned", TableChoose: "choose", TableFlood: "flood", TableOutput: "output",
	TableGlean: "glean", TableShare: "share", TableRouter: "router", TableUntranslate: "untranslate", TableTrack: "track",
	TableTranslate: "translate", TableLocal: "local", TableRoute: "route", TableMeasure: "measure", TableLeave: "leave",
	TableMasquerade: "masquerade", TableResolve: "resolve", TableNeighbors: "neighbors", TableFresh: "fresh", TableDeliver: "deliver",
	TableSolicit: "solicit", TableAsk: "ask", TableResponse: "response", TableRelated: "related", TableVirtual: "virtual", math.MaxUint8: "",
}

// IsOwn reports whether only vtepd should have flows in the table.
func (t Table) IsOwn() bool { return t != TableEntry && stages[t] != "" }

// Stage names one of the pipeline's tables.
func (t Table) Stage() string { return stages[t] }

// EntryPriority is that of vtepd's flows in table 0.
const EntryPriority = 99

// Cookie marks a flow. In vtepd's, the high 24 bits say that, and the rest tell them apart.
type Cookie uint64

// The marks.
const (
	OwnCookies     Cookie = 0x767465 << 40
	LearnedCookies Cookie = 0x76746c << 40
	CookieMarkMask Cookie = 0xffffff << 40
)

// Mark returns the high bits.
func (c Cookie) Mark() Cookie { return c & CookieMarkMask }

// With fills the low bits.
func (c Cookie) With(hash uint64) Cookie { return c.Mark() | Cookie(hash)&^CookieMarkMask }

// GroupID names a group. Groups have no cookies, so vtepd's are those in one range.
type GroupID uint32

const (
	ownGroups     GroupID = 0x76700000
	groupMarkMask GroupID = 0xfff00000
)

// OwnGroup returns an ID in vtepd's range.
func OwnGroup(hash uint64) GroupID { return ownGroups | GroupID(hash)&^groupMarkMask }

// IsOwn reports whether the ID is in vtepd's range.
func (g GroupID) IsOwn() bool { return g&groupMarkMask == ownGroups }
