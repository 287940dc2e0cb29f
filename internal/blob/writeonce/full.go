package writeonce

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

var (
	// ErrSomeFull comes with ErrFull if other disks do have room. The error's text names the full ones.
	ErrSomeFull = errors.New("other disks have room")
	// ErrSpillFull means that there is no room in Options.SpillDir. It does not come with ErrFull.
	ErrSpillFull = errors.New("the directory for slow uploads is full")
)

const (
	// A disk counts as full if its free space is under 1/fullShare of its
	// capacity, or under fullBytes.
	fullShare, fullBytes = 20, 2 * TractBytes
	// surveyTimeout is how long the disks get to say how full they are, and surveyLife how long that is believed.
	surveyTimeout, surveyLife = time.Second, 2 * time.Second
)

// A spaceSurvey finds out which disks are full, once for all the writes that fail together.
type spaceSurvey struct {
	mu    sync.Mutex
	taken time.Time
	// full names the full disks. It is empty if every disk that answered is full.
	full string
}

// explainFull wraps an ErrFull in ErrSomeFull, with the names of the full
// disks, if other disks have room.
func (c *Client) explainFull(ctx context.Context, err error) error {
	c.space.mu.Lock()
	defer c.space.mu.Unlock()
	if time.Since(c.space.taken) > surveyLife {
		c.space.full, c.space.taken = describeFull(c.askUsage(ctx)), time.Now()
	}
	if c.space.full == "" {
		return err
	}
	return fmt.Errorf("%w: no room on %s, while %w", err, c.space.full, ErrSomeFull)
}

type diskUsage struct {
	wire.Usage
	member model.Member
	err    error
}

// askUsage asks the disks themselves, since the metaserver's figures are a heartbeat old.
func (c *Client) askUsage(ctx context.Context) (answers []diskUsage) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), surveyTimeout)
	defer cancel()
	members := slices.DeleteFunc(slices.Clone(c.cluster.Layout().Disks), func(m model.Member) bool { return !m.Phase.MayHoldData() })
	results := make(chan diskUsage, len(members))
	for _, member := range members {
		go func() {
			result := diskUsage{member: member}
			server, err := c.cluster.Disk(member.ID)
			result.err = err
			if err == nil {
				result.Usage, result.err = server.Usage(ctx)
			}
			results <- result
		}()
	}
	for range members {
		select {
		case result := <-results:
			if result.err == nil {
				answers = append(answers, result)
			}
		case <-ctx.Done():
			return answers
		}
	}
	return answers
}

func describeFull(disks []diskUsage) string {
	slices.SortFunc(disks, func(a, b diskUsage) int { return cmp.Compare(a.FreeBytes, b.FreeBytes) })
	var names []string
	for i, d := range disks {
		// The fullest disk is always named: some disk has just refused a write.
		if i == 0 || d.FreeBytes < max(d.CapacityBytes/fullShare, fullBytes) {
			names = append(names, fmt.Sprintf("disk %s (%s on %s)", d.member.ID, d.member.Path, d.member.Domain.Host))
		}
	}
	if len(names) == len(disks) {
		return ""
	}
	return strings.Join(names, ", ")
}
