package wire

import "github.com/flatstore/flatstore/internal/cluster/model"

// A Role is a part that a server plays.
type Role string

// The values appear in the admin API.
const (
	RoleMetaserver  Role = "metaserver"
	RoleTractserver Role = "tractserver"
	RoleGateway     Role = "gateway"
)

// A Server is one process, as it describes itself to the leader.
type Server struct {
	// Run tells it from the other processes.
	Run   model.RunID
	Roles []Role
	// Address is that of its port for the other servers, or empty if it has none.
	Address string
	// Name tells people which process it is.
	Name    string
	Release string
	// Format is the newest that it can read, or 0 if the leader has not heard from it.
	Format model.Format
	// HoldsFormat says that the operator has told it to keep the format from rising by itself.
	HoldsFormat bool
	// Concerns are sentences without the server's name, which the leader adds.
	Concerns []Concern `json:",omitempty"`
}

// A FormatState is the leader's answer to a server that announces itself.
type FormatState struct {
	Format model.Format
	// Due says that the format is ready to rise, but waits for a gateway to lock the
	// older release out of the catalog in PostgreSQL.
	Due bool
}

// An UpgradeReport says what keeps the format from rising. Its sentences are for people.
type UpgradeReport struct {
	Servers []Server
	// Obstacles are metaservers and disks that may run an older release. Nothing overrides them.
	Obstacles []string
	// Delays keep the format from rising by itself, and the operator may override them.
	Delays []string
}
