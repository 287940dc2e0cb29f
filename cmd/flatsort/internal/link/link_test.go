package link

import (
	"errors"
	"io"
	"net"
	"testing"
)

func credentials(t *testing.T, secret string, plaintext bool) *Credentials {
	c, err := NewCredentials(secret, plaintext)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// connect returns each end's error. If there is none, the listener has sent "hello".
func connect(t *testing.T, dialler *Credentials, accept func(net.Conn) (net.Conn, error)) (dialErr, acceptErr error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	accepted := make(chan error)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			conn, err = accept(conn)
		}
		if err == nil {
			_, err = io.WriteString(conn, "hello")
			conn.Close()
		}
		accepted <- err
	}()
	conn, err := dialler.Dial(t.Context(), listener.Addr().String())
	if err == nil {
		if got, err := io.ReadAll(conn); string(got) != "hello" {
			t.Errorf("read %q, %v", got, err)
		}
	}
	return err, <-accepted
}

func TestBothEndsMustHaveTheSecretAndTheMode(t *testing.T) {
	encrypted, plain := credentials(t, "ours", false), credentials(t, "ours", true)
	for name, c := range map[string]struct {
		dialler, listener *Credentials
		want              error
	}{
		"TLS":                   {encrypted, encrypted, nil},
		"plain":                 {plain, plain, nil},
		"mixed":                 {plain, encrypted, ErrMode},
		"TLS, another secret":   {credentials(t, "theirs", false), encrypted, ErrWrongSecret},
		"plain, another secret": {plain, credentials(t, "theirs", true), ErrWrongSecret},
	} {
		dialErr, acceptErr := connect(t, c.dialler, func(conn net.Conn) (net.Conn, error) { return c.listener.Accept(t.Context(), conn) })
		if !errors.Is(dialErr, c.want) || !errors.Is(acceptErr, c.want) {
			t.Errorf("%s: %v and %v, want %v", name, dialErr, acceptErr, c.want)
		}
	}
}

func TestAnEchoServerIsNotTakenForAWorker(t *testing.T) {
	dialErr, _ := connect(t, credentials(t, "ours", true), func(conn net.Conn) (net.Conn, error) {
		_, err := io.Copy(conn, conn)
		return conn, err
	})
	if !errors.Is(dialErr, ErrWrongSecret) {
		t.Error(dialErr)
	}
}
