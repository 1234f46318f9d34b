package api

// Level says how a check went.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Failure Level = "failure"
)

// Diagnosis is what `vtepd doctor` prints.
type Diagnosis struct {
	// Healthy says that no check has failed.
	Healthy  bool      `json:"healthy"`
	Findings []Finding `json:"findings"`
	// Ports are as an agent would treat them.
	Ports []Port `json:"ports"`
}

// Finding is the result of one check.
type Finding struct {
	// Subject is "kernel", "privileges", "agent", "config", "ovn", "networks", "driver", "mtu", "policy",
	// "maps" or "flows".
	Subject string `json:"subject"`
	Level   Level  `json:"level"`
	Text    string `json:"text"`
	Remedy  string `json:"remedy,omitempty"`
}
