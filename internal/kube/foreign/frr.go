package foreign

import (
	"encoding/json"
	"errors"
	"maps"

	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// FRRConfiguration is a part of some nodes' FRR configuration. frr-k8s merges them.
// +kubebuilder:object:root=true
type FRRConfiguration struct {
	meta.TypeMeta   `json:",inline"`
	meta.ObjectMeta `json:"metadata,omitempty"`
	Spec            FRRSpec `json:"spec"`
}

// FRRSpec has a typed part, and raw text that follows it.
type FRRSpec struct {
	BGP          BGP                `json:"bgp"`
	Raw          Raw                `json:"raw,omitzero"`
	NodeSelector meta.LabelSelector `json:"nodeSelector"`
}

// BGP is the typed part.
type BGP struct {
	Routers     []Router          `json:"routers,omitempty"`
	BFDProfiles []json.RawMessage `json:"bfdProfiles,omitempty"`
}

// Raw is text in FRR's own language.
type Raw struct {
	Priority int32  `json:"priority,omitempty"`
	Config   string `json:"rawConfig,omitempty"`
}

// Router is one VRF's instance of BGP.
type Router struct {
	ASN       uint32     `json:"asn"`
	ID        string     `json:"id,omitempty"`
	VRF       string     `json:"vrf,omitempty"`
	Neighbors []Neighbor `json:"neighbors,omitempty"`
	Prefixes  []string   `json:"prefixes,omitempty"`
}

// Neighbor keeps the fields that it does not know: frr-k8s merges only sessions that are the same in all.
type Neighbor struct {
	Session
	Others map[string]json.RawMessage
}

// Session has the known fields of a neighbour.
type Session struct {
	Address     string `json:"address,omitempty"`
	Interface   string `json:"interface,omitempty"`
	ASN         uint32 `json:"asn,omitempty"`
	DynamicASN  string `json:"dynamicASN,omitempty"`
	BFDProfile  string `json:"bfdProfile,omitempty"`
	ToAdvertise Filter `json:"toAdvertise,omitzero"`
	ToReceive   Intake `json:"toReceive,omitzero"`
}

// Filter lets some of the router's prefixes out.
type Filter struct {
	Allowed AllowedOut `json:"allowed"`
}

// AllowedOut lists them.
type AllowedOut struct {
	Mode     string   `json:"mode,omitempty"`
	Prefixes []string `json:"prefixes,omitempty"`
}

// Intake lets some routes in.
type Intake struct {
	Allowed AllowedIn `json:"allowed"`
}

// AllowedIn lists them.
type AllowedIn struct {
	Mode     string        `json:"mode,omitempty"`
	Prefixes []PrefixRange `json:"prefixes,omitempty"`
}

// PrefixRange is the prefixes within one that have some lengths.
type PrefixRange struct {
	Prefix string `json:"prefix"`
	LE     uint32 `json:"le,omitempty"`
	GE     uint32 `json:"ge,omitempty"`
}

// UnmarshalJSON implements json.Unmarshaler.
func (n *Neighbor) UnmarshalJSON(data []byte) error {
	*n = Neighbor{}
	err := errors.Join(json.Unmarshal(data, &n.Session), json.Unmarshal(data, &n.Others))
	for _, known := range []string{"address", "interface", "asn", "dynamicASN", "bfdProfile", "toAdvertise", "toReceive"} {
		delete(n.Others, known)
	}
	return err
}

// MarshalJSON implements json.Marshaler.
func (n Neighbor) MarshalJSON() ([]byte, error) {
	all := maps.Clone(n.Others)
	known, err := json.Marshal(n.Session)
	if err = errors.Join(err, json.Unmarshal(known, &all)); err != nil {
		return nil, err
	}
	return json.Marshal(all)
}

// FRRConfigurationList is a list.
// +kubebuilder:object:root=true
type FRRConfigurationList struct {
	meta.TypeMeta `json:",inline"`
	meta.ListMeta `json:"metadata,omitempty"`
	Items         []FRRConfiguration `json:"items"`
}
