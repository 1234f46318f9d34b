package lflow

import "strings"

// The stages whose flows say where packets go.
const (
	stageLearn   Stage = "ls_in_lookup_fdb"
	stageLookup  Stage = "ls_in_l2_lkup"
	stageUnknown Stage = "ls_in_l2_unknown"

	stageAdmission Stage = "lr_in_admission"
	stageInput     Stage = "lr_in_ip_input"
	stageRouting   Stage = "lr_in_ip_routing"
	stagePaths     Stage = "lr_in_ip_routing_ecmp"
	stageResolve   Stage = "lr_in_arp_resolve"
	stageRedirect  Stage = "lr_in_gw_redirect"
	stageDelivery  Stage = "lr_out_delivery"
)

// In these stages, plain flows with holes only prepare for features, or let a port skip them.
var idleStages = []Stage{
	"ls_in_check_port_sec", "ls_in_apply_port_sec", "ls_in_put_fdb", "ls_in_pre_acl", "ls_in_pre_lb", "ls_in_arp_rsp", "ls_out_pre_acl", "ls_out_pre_lb", "ls_out_apply_port_sec",
	"lr_in_network_id", "lr_in_arp_request", "lr_in_ecmp_stateful_egr",
}

// usersFeature is set if a user has written the match, which is then never interpreted.
func (f Flow) usersFeature() Feature {
	const firstACL, lastACL = 1000, 1000 + 32767
	switch stage := string(f.Stage); {
	case strings.HasSuffix(stage, "_eval") && f.Priority >= firstACL && f.Priority <= lastACL:
		return "ACL"
	case strings.HasSuffix(stage, "_qos"):
		return "QoS rule"
	case strings.HasSuffix(stage, "_mirror"):
		return "mirror"
	case strings.HasPrefix(stage, "lr_in_policy"):
		return "routing policy"
	}
	return ""
}
