// Package certs serves a TLS certificate from files that may be replaced at any time.
package certs

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/textfile"
)

// A Pair is a certificate chain and its key. It is safe for concurrent use.
//
// Each handshake reads the files again, which costs little beside the handshake
// and needs no watcher. A renewal writes two files, so for a moment they do not
// match: until they do, the last good pair stays in use.
type Pair struct {
	certFile, keyFile string
	log               *zap.Logger
	current           atomic.Pointer[tls.Certificate]

	reloading  sync.Mutex
	chain, key []byte // as last read, good or not
	unreadable bool
}

// Load reads a pair from PEM files.
func Load(certFile, keyFile string, log *zap.Logger) (*Pair, error) {
	p := &Pair{certFile: certFile, keyFile: keyFile, log: log}
	var err error
	if p.chain, p.key, err = p.read(); err == nil {
		err = p.install()
	}
	if err != nil {
		return nil, fmt.Errorf("load the TLS certificate %s and key %s: %w", certFile, keyFile, err)
	}
	return p, nil
}

// TLSConfig returns a server's configuration that presents the newest good pair.
func (p *Pair) TLSConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			// A slow file system holds up one handshake, not all.
			if p.reloading.TryLock() {
				defer p.reloading.Unlock()
				p.reload()
			}
			return p.current.Load(), nil
		},
	}
}

// reload logs each change once.
func (p *Pair) reload() {
	chain, key, err := p.read()
	unchanged := p.unreadable == (err != nil) && bytes.Equal(chain, p.chain) && bytes.Equal(key, p.key)
	if unchanged {
		return
	}
	p.chain, p.key, p.unreadable = chain, key, err != nil
	if err == nil {
		err = p.install()
	}
	if err != nil {
		p.log.Warn("the new TLS certificate is unusable, so the old one stays", zap.String("file", p.certFile), zap.Error(err))
		return
	}
	p.log.Info("loaded a new TLS certificate", zap.String("file", p.certFile))
}

func (p *Pair) read() (chain, key []byte, err error) {
	chain, chainErr := readPEM(p.certFile)
	key, keyErr := readPEM(p.keyFile)
	return chain, key, errors.Join(chainErr, keyErr)
}

// readPEM undoes what pasting into an editor does to a PEM file, which package
// pem would take for no block at all.
func readPEM(path string) (content []byte, err error) {
	text, err := textfile.Read(path)
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if line != "" {
			content = append(append(content, line...), '\n')
		}
	}
	return content, err
}

func (p *Pair) install() error {
	if isCutShort(p.chain) {
		return errors.New("the certificate file ends inside a PEM block")
	}
	certificate, err := tls.X509KeyPair(p.chain, p.key)
	if err == nil {
		p.current.Store(&certificate)
	}
	return err
}

// isCutShort spots a chain whose leaf is whole and whose issuer is half written,
// which crypto/tls would accept.
func isCutShort(chain []byte) bool {
	for {
		block, rest := pem.Decode(chain)
		if block == nil {
			return bytes.Contains(rest, []byte("-----"))
		}
		chain = rest
	}
}
