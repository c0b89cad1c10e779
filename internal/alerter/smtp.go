package alerter

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/wneessen/go-mail"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/order"
)

const (
	// callTimeout bounds the greeting of a mail server, and a call of a webhook.
	callTimeout = 20 * time.Second
	// acceptTimeout bounds the handing over of a mail. A server may scan it for minutes, and to give up sooner would send it twice.
	acceptTimeout = 8 * time.Minute
)

// Mail is one e-mail in plain text.
type Mail struct {
	ID                uuid.UUID
	Party             order.PartyID
	To, Subject, Body string
	Urgent            bool
}

// Mailer takes a mail, and answers for it from then on.
type Mailer interface {
	Send(context.Context, Mail) error
}

// SMTP hands mails to the site's mail server.
type SMTP struct {
	config.SMTP
	Password string
}

// Send connects, sends one mail and hangs up.
func (s SMTP) Send(ctx context.Context, m Mail) error {
	// Unencoded, a link stays whole on its line, also for a pager or a gateway that decodes nothing.
	msg, err := s.message(m, mail.NoEncoding)
	if err != nil {
		return &failure{summary: "the address cannot be written in a mail", detail: err.Error(), refused: true}
	}
	dialer, errDialer := mail.NewClient(s.Host, s.options()...)
	sender, errSender := mail.NewClient(s.Host, mail.WithTimeout(acceptTimeout), mail.WithoutRset())
	if err := errors.Join(errDialer, errSender); err != nil {
		return &failure{summary: "the mail server's settings cannot be used", detail: err.Error()}
	}
	conn, err := dialer.DialToSMTPClientWithContext(ctx)
	if err != nil {
		return &failure{summary: "the mail server could not be reached, or did not let us in", detail: err.Error()}
	}
	defer func() { _, _, _ = conn.UpdateDeadline(callTimeout), conn.Quit(), conn.Close() }()
	refusal, answered := errors.AsType[*mail.SendError](sender.SendWithSMTPClient(conn, msg))
	if answered && refusal.Reason == mail.ErrNoUnencoded {
		msg, _ = s.message(m, mail.EncodingQP) // It has the same addresses.
		refusal, answered = errors.AsType[*mail.SendError](sender.SendWithSMTPClient(conn, msg))
	}
	if msg.IsDelivered() {
		return nil
	}
	if !answered {
		return &failure{summary: "the mail server did not take the message"}
	}
	if refusal.Reason == mail.ErrSMTPRcptTo && !aboutTheSite(refusal) {
		return &failure{summary: "the mail server refused the address", detail: refusal.Error(), refused: true}
	}
	return &failure{summary: "the mail server did not take the message", detail: refusal.Error()}
}

// aboutTheSite reports whether a refusal is of us, as when we may not relay, so that every address will work once that is mended.
func aboutTheSite(refusal *mail.SendError) bool {
	return !slices.Contains([]int{501, 550, 551, 553}, refusal.ErrorCode()) || policyRefusal.MatchString(refusal.Error())
}

// policyRefusal finds RFC 3463's class for security and policy, which servers also send without having announced such codes.
var policyRefusal = regexp.MustCompile(`(?i)\b5\.7\.\d|relay(ing)? `)

func (s SMTP) options() []mail.Option {
	options := []mail.Option{
		mail.WithTimeout(callTimeout), mail.WithTLSConfig(&tls.Config{ServerName: s.Host, RootCAs: s.Roots, MinVersion: tls.VersionTLS12}),
	}
	auth := mail.SMTPAuthAutoDiscover
	switch s.Security {
	case config.StartTLS:
		options = append(options, mail.WithTLSPolicy(mail.TLSMandatory))
	case config.ImplicitTLS:
		options = append(options, mail.WithSSL())
	case config.NoTLS:
		options, auth = append(options, mail.WithTLSPolicy(mail.NoTLS)), mail.SMTPAuthPlainNoEnc
	}
	if s.Password != "" {
		options = append(options, mail.WithSMTPAuth(auth), mail.WithUsername(cmp.Or(s.Username, s.From.Address)), mail.WithPassword(s.Password))
	}
	return append(options, mail.WithPort(s.Port))
}

func (s SMTP) message(m Mail, encoding mail.Encoding) (*mail.Msg, error) {
	msg := mail.NewMsg(mail.WithEncoding(encoding), mail.WithNoDefaultUserAgent())
	_, domain, _ := strings.Cut(s.From.Address, "@")
	msg.SetMessageIDWithValue(m.ID.String() + "@" + domain)
	msg.SetGenHeader("Auto-Submitted", "auto-generated") // RFC 3834: nobody's out-of-office answers it.
	msg.Subject(m.Subject)
	msg.SetBodyString(mail.TypeTextPlain, strings.ReplaceAll(m.Body, "\n", "\r\n"))
	if m.Urgent {
		msg.SetImportance(mail.ImportanceHigh)
	}
	return msg, errors.Join(msg.From(s.From.String()), msg.To(m.To))
}
