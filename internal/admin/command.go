package admin

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

const (
	commandPath = "/v1/command"
	// minIDPrefix keeps a stray digit from naming a disk.
	minIDPrefix = 4
)

// command takes its arguments from the query, which the signature covers.
func (s *Server) command(w http.ResponseWriter, r *http.Request) {
	command, err := s.parseCommand(r.Context(), wire.CommandKind(r.URL.Query().Get("kind")), r.URL.Query().Get("argument"))
	if err == nil {
		err = s.config.Cluster.Metaserver().Execute(r.Context(), command)
	}
	if err != nil {
		s.fail(w, err)
		return
	}
	s.reply(w, http.StatusOK, struct{}{})
}

func (s *Server) parseCommand(ctx context.Context, kind wire.CommandKind, argument string) (command wire.Command, err error) {
	command.Kind = kind
	switch kind {
	case wire.DrainDisk, wire.UndrainDisk, wire.LoseDisk:
		command.Disk, err = s.findDisk(ctx, argument)
	case wire.SetReplicas:
		if command.Replicas, err = strconv.Atoi(argument); err != nil {
			err = fmt.Errorf("%w: %q is not a number of copies", base.ErrRefused, argument)
		}
	case wire.DrainSite, wire.LoseSite:
		command.Site = argument
	case wire.RemoveMetaserver:
		command.Address = argument
	default:
		err = fmt.Errorf("%w: unknown command %q", base.ErrRefused, kind)
	}
	return command, err
}

// findDisk returns the one disk whose id starts with prefix.
func (s *Server) findDisk(ctx context.Context, prefix string) (tlt.DiskID, error) {
	layout, err := s.config.Cluster.Refresh(ctx)
	if err != nil {
		return 0, err
	}
	var found []tlt.DiskID
	for _, member := range layout.Disks {
		if len(prefix) >= minIDPrefix && strings.HasPrefix(member.ID.String(), strings.ToLower(prefix)) {
			found = append(found, member.ID)
		}
	}
	if len(found) != 1 {
		return 0, fmt.Errorf("%w: %q names %d disks; give an id from `flatstore disk list`, or at least its first %d digits",
			base.ErrRefused, prefix, len(found), minIDPrefix)
	}
	return found[0], nil
}
