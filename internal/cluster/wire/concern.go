package wire

// A Concern is something that the operator should attend to.
type Concern struct {
	// Text names the cause and the next step.
	Text string
	// Degraded says that health is not ok while it lasts. Otherwise it is only a notice.
	Degraded bool
}
