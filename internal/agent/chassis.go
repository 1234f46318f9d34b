package agent

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/source/ovn"
	"github.com/vtepd/vtepd/internal/southbound"
	"github.com/vtepd/vtepd/internal/vswitch"
	"github.com/vtepd/vtepd/pkg/api"
)

// OVNOptions are for a chassis. All but the first stand for ovn-controller's own flags.
type OVNOptions struct {
	Enabled bool
	Chassis string
	// TLS applies unless OVS's SSL table names files.
	TLS model.TLSFiles
}

// chassisName is empty if OVS's system-id applies.
func (o OVNOptions) chassisName() string {
	override, _ := os.ReadFile(filepath.Join(cmp.Or(os.Getenv("OVN_SYSCONFDIR"), "/etc/ovn"), "system-id-override"))
	return cmp.Or(o.Chassis, strings.TrimSuffix(string(override), "\n"))
}

// chassisView follows OVS's database and OVN's. A nil one has nothing to say.
type chassisView struct {
	options    OVNOptions
	local      *vswitch.Observer
	remote     *southbound.Observer
	southbound model.Southbound
	source     *ovn.Source

	state southbound.State
	// doubt says why the copies may be out of date.
	doubt error
}

func newChassisView(options Options, observed *model.Observed, intent *model.Intent) *chassisView {
	c := &chassisView{
		options: options.OVN, remote: southbound.New(options.OVSRunDir),
		local: vswitch.New(vswitch.Options{RunDir: options.OVSRunDir, Chassis: options.OVN.chassisName()}),
	}
	c.source = ovn.New(observed, &c.southbound, intent)
	return c
}

func (c *chassisView) ready() (local, remote <-chan struct{}) {
	if c == nil {
		return nil, nil
	}
	return c.local.Ready(), c.remote.Ready()
}

func (c *chassisView) collect(observed *model.Observed) {
	if c == nil {
		return
	}
	// Before the rows, so that a connection that has just come back does not vouch for the old ones.
	errLocal := c.local.Problem()
	c.local.Collect(observed)
	if settings, ok := observed.OVSSettings.Get(struct{}{}); ok {
		settings.OVN.TLS = cmp.Or(settings.OVN.TLS, c.options.TLS)
		if c.remote.Use(settings.OVN); settings.OVN.Remote == "" || settings.OVN.Chassis == "" {
			errLocal = errors.New("this is no OVN chassis: OVS lacks external_ids:ovn-remote or system-id")
		}
	}
	var errRemote error
	c.state, errRemote = c.remote.Collect(&c.southbound)
	c.doubt = cmp.Or(errLocal, errRemote)
}

// Update follows one round of changes.
func (c *chassisView) Update() {
	c.source.Update()
	c.southbound.Settle()
}

func (c *chassisView) trusted() bool { return c == nil || c.doubt == nil }

// failure leaves out the doubt that passes by itself.
func (c *chassisView) failure() error {
	switch {
	case c == nil || errors.Is(c.doubt, southbound.ErrReading):
		return nil
	case c.doubt == nil && c.source.Problem() != "":
		return errors.New(c.source.Problem())
	}
	return c.doubt
}

func (c *chassisView) describe(status *api.Status) {
	chassis, _ := c.southbound.Chassis.Get(struct{}{})
	status.Fallback, status.OVN = model.OVN.String(), &api.OVNStatus{
		Chassis: chassis.Name, Southbound: c.state.Server, Northd: chassis.Northd, Datapaths: c.southbound.Datapaths.Len(), Warnings: c.source.Warnings(),
	}
	if err := cmp.Or(c.failure(), c.doubt); err != nil {
		status.Problem = err.Error()
	} else if c.state.Fetching {
		status.Problem = southbound.ErrReading.Error()
	}
}

// conditions are those worth a line in the log, in order.
func (c *chassisView) conditions() []string {
	conditions := c.source.Warnings()
	if err := c.failure(); err != nil {
		conditions = append(conditions, "OVS carries all traffic: "+err.Error())
	}
	slices.Sort(conditions)
	return conditions
}
