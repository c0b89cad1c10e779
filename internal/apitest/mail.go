package apitest

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/mail"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
	"github.com/stretchr/testify/require"
)

// Mail is one message as a mail server got it.
type Mail struct {
	To            []string
	Header        mail.Header
	Subject, Body string
	Raw           string
	// Login is the user name and the password that the sender gave, and Secure is set if it used TLS.
	Login  string
	Secure bool
}

// MailServer is a real SMTP server on loopback.
type MailServer struct {
	Address string
	t       testing.TB

	mu      sync.Mutex
	mails   []Mail
	down    bool
	turned  int
	refused map[string]error
}

// NewMailServer starts one until the test ends. With a TLS configuration it offers STARTTLS.
func NewMailServer(t testing.TB, secure *tls.Config) *MailServer {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	m := &MailServer{Address: listener.Addr().String(), t: t, refused: map[string]error{}}
	server := smtp.NewServer(smtp.BackendFunc(func(c *smtp.Conn) (smtp.Session, error) { return &mailSession{server: m, conn: c}, nil }))
	server.AllowInsecureAuth, server.EnableSMTPUTF8, server.TLSConfig, server.ErrorLog = true, true, secure, log.New(io.Discard, "", 0)
	go func() { _ = server.Serve(outage{listener, m}) }()
	t.Cleanup(func() { _ = server.Close() })
	return m
}

// outage hangs up on every caller while the server is down.
type outage struct {
	net.Listener
	server *MailServer
}

func (o outage) Accept() (net.Conn, error) {
	for {
		conn, err := o.Listener.Accept()
		o.server.mu.Lock()
		down := o.server.down && err == nil
		if down {
			o.server.turned++
		}
		o.server.mu.Unlock()
		if !down {
			return conn, err
		}
		_ = conn.Close()
	}
}

// Config returns the part of a site's configuration that names the server.
func (m *MailServer) Config() string {
	return "\nalerts: {smtp: {url: 'smtp://" + m.Address + "', from: orders@example.org}}\n"
}

// SetDown begins or ends an outage.
func (m *MailServer) SetDown(down bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.down = down
}

// TurnedAway counts the callers that it has hung up on.
func (m *MailServer) TurnedAway() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.turned
}

// Refuse has it answer an address with a code, or with 0 take it again.
func (m *MailServer) Refuse(address string, code int, enhanced smtp.EnhancedCode) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.refused[address] = nil; code != 0 {
		m.refused[address] = &smtp.SMTPError{Code: code, EnhancedCode: enhanced, Message: "Not here"}
	}
}

// Mails returns what an address has been sent, or with "" everything, oldest first.
func (m *MailServer) Mails(to string) []Mail {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(m.mails), func(got Mail) bool { return to != "" && !slices.Contains(got.To, to) })
}

// Await waits for an address's nth mail, counting from 1.
func (m *MailServer) Await(to string, nth int) Mail {
	m.t.Helper()
	Until(m.t, "mail "+Itoa(nth)+" has reached "+to, func() bool { return len(m.Mails(to)) >= nth })
	return m.Mails(to)[nth-1]
}

type mailSession struct {
	server *MailServer
	conn   *smtp.Conn
	mail   Mail
}

func (s *mailSession) Reset()                               { s.mail.To = nil }
func (s *mailSession) Logout() error                        { return nil }
func (s *mailSession) Mail(string, *smtp.MailOptions) error { return nil }
func (s *mailSession) AuthMechanisms() []string             { return []string{sasl.Plain} }

func (s *mailSession) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, user, password string) error {
		s.mail.Login = user + ":" + password
		return nil
	}), nil
}

func (s *mailSession) Rcpt(to string, _ *smtp.RcptOptions) error {
	s.server.mu.Lock()
	defer s.server.mu.Unlock()
	s.mail.To = append(s.mail.To, to)
	return s.server.refused[to]
}

func (s *mailSession) Data(r io.Reader) error {
	raw, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	parsed, err := mail.ReadMessage(bytes.NewReader(raw))
	if err != nil {
		return err
	}
	if parsed.Header.Get("Content-Transfer-Encoding") == "quoted-printable" {
		parsed.Body = quotedprintable.NewReader(parsed.Body)
	}
	body, errBody := io.ReadAll(parsed.Body)
	got := s.mail
	got.Header, got.Raw, got.Body = parsed.Header, string(raw), strings.ReplaceAll(string(body), "\r\n", "\n")
	_, got.Secure = s.conn.TLSConnectionState()
	got.Subject, err = new(mime.WordDecoder).DecodeHeader(parsed.Header.Get("Subject"))
	s.server.mu.Lock()
	defer s.server.mu.Unlock()
	s.server.mails = append(s.server.mails, got)
	return errors.Join(errBody, err)
}
