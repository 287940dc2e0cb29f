package tractserver

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/internal/cluster/wire"
)

// checkPathEvery is how often a disk's file is compared with its path.
const checkPathEvery = 2 * time.Second

// watchPath notices when the disk's file is deleted, moved or replaced. The disk goes on working, since
// the open file may be the last copy. Nothing may wait for watchPath: its file system can hang.
func (s *diskServer) watchPath(ctx context.Context) {
	for location := s.disk.Location(); clock.Sleep(ctx, checkPathEvery) == nil; {
		displaced := location.Displaced()
		was := s.displaced.Swap(displaced)
		if displaced && !was {
			s.log.Warn(s.displacedAdvice())
		}
	}
}

// displacedConcerns has nothing to say of a disk that has been drained, whose file the operator is free to delete.
func (s *diskServer) displacedConcerns(layout *adopted) []wire.Concern {
	if member, _ := layout.Member(s.id); !s.displaced.Load() || !member.Phase.MayHoldData() {
		return nil
	}
	return []wire.Concern{{Degraded: true, Text: s.displacedAdvice()}}
}

func (s *diskServer) displacedAdvice() string {
	return fmt.Sprintf("its file %s has been deleted, moved or replaced. Do not stop its server, which would lose the data on this disk. "+
		"If the file was moved, move it back. Otherwise run `flatstore disk drain %s`, and add a disk on another tractserver if that needs room. "+
		"If you cannot, see \"A file was deleted under a running server\" in the manual's page on failures", cmp.Or(s.config.Label, s.config.Path), s.id)
}
