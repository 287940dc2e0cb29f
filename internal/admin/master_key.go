package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/meta/keyring"
)

const (
	masterKeyPath = "/v1/master-key"
	rotatePath    = "/v1/master-key/rotate"
	resetPath     = "/v1/master-key/reset"
)

// A MasterKeyState says whether a gateway's master key opens the cluster's keyring.
type MasterKeyState string

// The values are promised to scripts.
const (
	// MasterKeyUnused means that nothing has been wrapped yet, so any key would do.
	MasterKeyUnused MasterKeyState = "unused"
	// MasterKeyOK means that the master key opens the keyring.
	MasterKeyOK MasterKeyState = "ok"
	// MasterKeyRotating means that only the previous master key opens it, until `flatstore master-key rotate`.
	MasterKeyRotating MasterKeyState = "rotating"
	// MasterKeyWrong means that neither the master key nor the previous one opens it.
	MasterKeyWrong MasterKeyState = "wrong"
)

// Fingerprints identify a gateway's master keys without revealing them. Previous is empty if there is no previous key.
type Fingerprints struct {
	Current  string `json:"fingerprint"`
	Previous string `json:"previous_fingerprint,omitempty"`
}

// MasterKey is the state of one gateway's master key.
type MasterKey struct {
	State MasterKeyState `json:"state"`
	Fingerprints
	// Generations counts the keys in the keyring. Each rotation adds one.
	Generations int `json:"generations"`
}

func (s *Server) masterKey(ctx context.Context, _ empty) (MasterKey, error) {
	ring, err := s.config.Ring.State(ctx)
	key := MasterKey{State: MasterKeyOK, Fingerprints: s.config.MasterKeys, Generations: ring.Generations}
	switch {
	case errors.Is(err, keyring.ErrWrongMasterKey):
		key.State, err = MasterKeyWrong, nil
	case ring.Outdated:
		key.State = MasterKeyRotating
	case ring.Generations == 0:
		key.State = MasterKeyUnused
	}
	return key, err
}

// rotate refuses if the gateway has no new key: after a success, the operator would discard a key that is still in use.
func (s *Server) rotate(ctx context.Context, _ empty) (MasterKey, error) {
	if keys := s.config.MasterKeys; keys.Previous == "" || keys.Previous == keys.Current {
		return MasterKey{}, fmt.Errorf("%w: the gateway has no new master key to rotate to: see `flatstore master-key --help`", base.ErrRefused)
	}
	ring, err := s.config.Ring.Rotate(ctx)
	if err != nil {
		return MasterKey{}, err
	}
	s.log.Info("rotated the master key", zap.String("fingerprint", s.config.MasterKeys.Current))
	return MasterKey{State: MasterKeyOK, Fingerprints: s.config.MasterKeys, Generations: ring.Generations}, nil
}

func (s *Server) resetMasterKey(ctx context.Context, _ empty) (MasterKey, error) {
	if _, err := s.config.Ring.Reset(ctx); err != nil {
		return MasterKey{}, err
	}
	s.log.Warn("gave up a lost master key", zap.String("fingerprint", s.config.MasterKeys.Current))
	return s.masterKey(ctx, empty{})
}

// noteMasterKey lowers health if the gateway cannot open the keyring, and notes a rotation that is unfinished.
func (s *Server) noteMasterKey(ctx context.Context, status *Status) {
	switch key, err := s.masterKey(ctx, empty{}); {
	case err != nil:
		status.Health = HealthUnavailable
		status.note("the keyring cannot be opened: %v", err)
	case key.State == MasterKeyWrong:
		status.Health = HealthUnavailable
		status.note("this gateway has the wrong master key, so it can use neither encrypted objects nor issued keys: restart it with the right FLATSTORE_MASTER_KEY, or see `flatstore master-key reset --help`")
	case key.State == MasterKeyRotating:
		status.note("the previous master key is still needed: once every gateway has the new one, run `flatstore master-key rotate`")
	}
}

// MasterKey returns the state of the gateway's master key.
func (c *Client) MasterKey(ctx context.Context) (MasterKey, error) {
	return callJSON[MasterKey](ctx, c, http.MethodGet, masterKeyPath, nil)
}

// RotateMasterKey wraps the keyring under the gateway's master key, in place of its previous one.
func (c *Client) RotateMasterKey(ctx context.Context) (MasterKey, error) {
	return callJSON[MasterKey](ctx, c, http.MethodPost, rotatePath, nil)
}

// ResetMasterKey replaces a lost master key with the gateway's own. What the lost key protected can never be read again.
func (c *Client) ResetMasterKey(ctx context.Context) (MasterKey, error) {
	return callJSON[MasterKey](ctx, c, http.MethodPost, resetPath, nil)
}
