package config_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/config"
)

func TestTLSIsRequiredBeyondLoopback(t *testing.T) {
	for link, want := range map[string]config.SMTP{
		"smtp://mail.example.org":            {Host: "mail.example.org", Port: 587, Security: config.StartTLS},
		"smtp://10.0.0.5:25":                 {Host: "10.0.0.5", Port: 25, Security: config.StartTLS},
		"smtp://localhost.example.org:25":    {Host: "localhost.example.org", Port: 25, Security: config.StartTLS},
		"smtps://me%40site@mail.example.org": {Host: "mail.example.org", Port: 465, Security: config.ImplicitTLS, Username: "me@site"},
		"smtp://[::1]:1025/":                 {Host: "::1", Port: 1025, Security: config.NoTLS},
	} {
		settings, err := config.Parse([]byte("alerts: {smtp: {url: '" + link + "', from: orders@example.org}, digest_at: 6:30}"))
		require.NoError(t, err)
		want.From.Address = "orders@example.org"
		require.Equal(t, want, *settings.Alerts.SMTP)
		require.Equal(t, "06:30", settings.Alerts.DigestAt.String())
	}
}

func TestAMistakeInTheAlertsIsNamedWithoutThePassword(t *testing.T) {
	for text, want := range map[string]string{
		"smtp: {url: 'mail.example.org:587', from: a@example.org}":               "needs a url",
		"smtp: {url: 'smtp://mail.example.org?tls=no', from: a@example.org}":     "needs a url",
		"smtp: {url: 'smtp://mail.example.org:99999', from: a@example.org}":      "from 1 to 65535",
		"smtp: {url: 'smtp://me:hunter2@mail.example.org', from: a@example.org}": "ORDERLOOP_SMTP_PASSWORD",
		"smtp: {url: 'smtp://mail.example.org'}":                                 "needs from",
		"smtp: {url: 'smtp://mail.example.org', from: a@example.org, ca: nope}":  "ca names a file",
		"digest_at: 7am": "time of day",
	} {
		_, err := config.Parse([]byte("alerts:\n  " + text))
		require.ErrorContains(t, err, "line 2", text)
		require.ErrorContains(t, err, want, text)
		require.NotContains(t, err.Error(), "hunter2")
	}
}
