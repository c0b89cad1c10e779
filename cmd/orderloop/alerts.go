package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/alerter"
	"github.com/orderloop/orderloop/internal/config"
)

// wireAlerts makes the service that sends alerts. The demo keeps its samples' mails for the console.
func (s *service) wireAlerts(settings config.Alerts) {
	s.alertSettings = settings
	s.alerts = &alerter.Service{Store: s.store, Log: s.log, DigestAt: settings.DigestAt, PublicURL: s.publicURL}
	if settings.SMTP != nil {
		s.alerts.Mailer = alerter.SMTP{SMTP: *settings.SMTP, Password: s.smtpPassword}
	}
	if s.demo {
		s.preview = &alerter.Preview{Real: s.alerts.Mailer}
		s.alerts.Mailer = s.preview
	}
}

func (f *serveFlags) checkSMTP(smtp *config.SMTP) error {
	if smtp != nil && smtp.Username != "" && f.smtpPassword == "" && f.role != roleAPI {
		return errors.New("alerts.smtp has a user name, so give its password in ORDERLOOP_SMTP_PASSWORD")
	}
	return nil
}

// siteURL is where browsers reach this replica.
func (s *service) siteURL() string { return cmp.Or(s.publicURL, s.running.URL) }

// sayWhoIsTold returns, for the greeting, where alerts go. It logs each party that nothing can reach.
func (s *service) sayWhoIsTold(ctx context.Context) (string, error) {
	warnings, err := admin.Warnings(ctx, s.store.Reader, "")
	for i := 0; i < len(warnings) && s.role != roleWorker; i++ {
		s.log.Warn(warnings[i])
	}
	switch smtp := s.alertSettings.SMTP; {
	case smtp != nil && s.publicURL == "" && s.role != roleWorker:
		return fmt.Sprintf("Alerts are mailed through %s. Their links lead to %s; set --public-url if people use another address.\n",
			smtp.Host, s.siteURL()), err
	case smtp != nil:
		return "Alerts are mailed through " + smtp.Host + ".\n", err
	case s.demo:
		return "There is no mail server, so no e-mail is sent. The console shows what would be, under Mails.\n", err
	default:
		return "There is no mail server, so no alert is sent by e-mail. Name one under alerts.smtp in the configuration.\n", err
	}
}
