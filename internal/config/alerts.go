package config

import (
	"cmp"
	"crypto/x509"
	"net/mail"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/loopback"
)

// Alerts holds the site's settings for telling people.
type Alerts struct {
	// SMTP is nil if there is no mail server.
	SMTP *SMTP
	// DigestAt is when the daily digest is sent, in the site's zone.
	DigestAt alert.TimeOfDay
}

// Security is how a connection to the mail server is protected.
type Security int

// The kinds of security.
const (
	// StartTLS refuses a server that does not offer it.
	StartTLS Security = iota
	ImplicitTLS
	// NoTLS is only for a server on this machine.
	NoTLS
)

// SMTP names the mail server.
type SMTP struct {
	Host     string
	Port     int
	Security Security
	// Roots is nil for the system's authorities.
	Roots    *x509.CertPool
	Username string
	From     mail.Address
}

func (r *reader) alerts(node *yaml.Node) Alerts {
	fields := r.fields(node, "smtp", "digest_at")
	a := Alerts{SMTP: r.smtp(fields["smtp"]), DigestAt: alert.TimeOfDay{Hour: 7}}
	if given := fields["digest_at"]; given != nil {
		at, err := time.Parse("15:04", r.text(given))
		if a.DigestAt = (alert.TimeOfDay{Hour: at.Hour(), Minute: at.Minute()}); err != nil {
			r.mistake(given, "digest_at is a time of day, such as 07:00")
		}
	}
	return a
}

func (r *reader) smtp(node *yaml.Node) *SMTP {
	if empty(node) {
		return nil
	}
	fields := r.fields(node, "url", "from", "username", "ca")
	u, err := url.Parse(r.text(fields["url"]))
	if err != nil || u.Hostname() == "" || (u.Scheme != "smtp" && u.Scheme != "smtps") || strings.Trim(u.Path, "/")+u.RawQuery != "" {
		r.mistake(node, "smtp needs a url, such as smtp://mail.example.org:587, or smtps://mail.example.org:465 for TLS from the start")
		return nil
	}
	if _, given := u.User.Password(); given {
		r.mistake(node, "leave the password out of the url, and give it in ORDERLOOP_SMTP_PASSWORD")
	}
	s := &SMTP{Host: u.Hostname(), Username: cmp.Or(r.text(fields["username"]), u.User.Username()), Roots: r.roots(fields["ca"])}
	usualPort := "587"
	if u.Scheme == "smtps" {
		s.Security, usualPort = ImplicitTLS, "465"
	} else if loopback.Is(s.Host) && s.Roots == nil {
		s.Security = NoTLS
	}
	port, err := strconv.ParseUint(cmp.Or(u.Port(), usualPort), 10, 16)
	if s.Port = int(port); err != nil || port == 0 {
		r.mistake(node, "the port in smtp's url must be from 1 to 65535")
	}
	from, err := mail.ParseAddress(r.text(fields["from"]))
	if err != nil {
		r.mistake(node, "smtp needs from, the address that alerts come from, such as orders@example.org")
		return nil
	}
	s.From = *from
	return s
}

func (r *reader) roots(node *yaml.Node) *x509.CertPool {
	if node == nil {
		return nil
	}
	pool := x509.NewCertPool()
	if pem, err := os.ReadFile(filepath.Clean(r.text(node))); err != nil {
		r.mistake(node, "ca names a file of certificates: %v", err)
	} else if !pool.AppendCertsFromPEM(pem) {
		r.mistake(node, "the file that ca names holds no certificate in PEM")
	}
	return pool
}
