package gateway

import "time"

// Hooks for the limits that are too large to reach in a test.

func (s *Server) SetPatience(patience time.Duration) {
	s.limits.Stall, s.limits.header, s.limits.idle, s.limits.admission = patience, patience, patience, patience
}

func (s *Server) SetAdmission(requests int, wait time.Duration) {
	s.running, s.limits.admission = make(chan struct{}, requests), wait
}

func (s *Server) RunningRequests() int { return len(s.running) }

// BreakOperation makes an operation's handler panic.
func (s *Server) BreakOperation(name, message string) {
	for _, row := range s.router.rows {
		if row.name == name {
			row.handle = func(*Server, *call) error { panic(message) }
		}
	}
}

// ForgetRule makes an operation one that was added with no rule.
func (s *Server) ForgetRule(name string) {
	for _, row := range s.router.rows {
		if row.name == name {
			row.rule = rule{}
		}
	}
}

// A Sample is a request that selects an operation.
type Sample struct {
	Name, Method, Path string
	Copies             bool
}

// Samples returns one for each row of the route table.
func Samples(bucket, key string) []Sample {
	var samples []Sample
	for _, row := range routes() {
		path := map[level]string{serviceLevel: "/", bucketLevel: "/" + bucket, objectLevel: "/" + bucket + "/" + key}[row.level]
		samples = append(samples, Sample{row.name, row.method, path + "?" + row.subresource, row.copies})
	}
	return samples
}
