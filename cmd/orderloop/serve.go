package main

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap/zapcore"
)

// The parts of the program that a replica can run.
const (
	roleBoth   = "both"
	roleAPI    = "api"
	roleWorker = "worker"
)

// minTokenLength keeps an operator's own choice of token from being guessed.
const minTokenLength = 20

type serveFlags struct {
	database databaseFlags
	temporal temporalFlags
	listen   listenFlags

	publicURL, role    string
	clientSecret, otlp string
	smtpPassword       string
	drain              time.Duration
	operatorToken      string
	logLevel           string
	commandTimeout     time.Duration
	demo               bool
}

func serveCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use: "serve", Short: "Run the API and the worker", Args: cobra.NoArgs,
		Long: "Run the API and the worker. Without --database-url and --temporal-address it also runs a private\n" +
			"PostgreSQL and Temporal, and keeps their data in the folder that --data names.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if f.role == roleWorker && !cmd.Flags().Changed("listen") {
				f.listen.address = ""
			}
			if err := f.check(); err != nil {
				return err
			}
			return f.serve(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.listen.register(flags)
	flags.BoolVar(&f.demo, "demo", false, "add sample parties and orders")
	flags.StringVar(&f.role, "role", roleBoth, "what this replica runs: api, worker or both")
	flags.StringVar(&f.publicURL, "public-url", "", "URL at which clients reach the server, such as https://orders.example.org (default: http:// and each request's Host)")
	flags.StringVar(&f.operatorToken, "operator-token", "", "the operator's token (default: make one, and write it to operator.token in the data folder)")
	flags.DurationVar(&f.commandTimeout, "command-timeout", 15*time.Second, "how long a change waits for its order's workflow before it is withdrawn")
	flags.DurationVar(&f.drain, "drain", 0, "how long to go on serving, with /readyz failing, after being asked to stop")
	flags.StringVar(&f.clientSecret, "oidc-client-secret", "", "the console's secret at the OpenID Connect issuer")
	flags.StringVar(&f.smtpPassword, "smtp-password", "", "the mail server's password, best given as ORDERLOOP_SMTP_PASSWORD")
	flags.StringVar(&f.otlp, "otlp-endpoint", "", "URL of an OpenTelemetry collector's gRPC port, such as http://collector:4317 (default: send no traces)")
	flags.StringVar(&f.logLevel, "log-level", "info", "debug, info, warn or error")
	f.database.register(flags)
	f.temporal.register(flags)
	return cmd
}

func (f *serveFlags) check() error {
	f.publicURL = strings.TrimSuffix(strings.TrimRight(f.publicURL, "/"), "/fhir")
	public, errURL := url.Parse(f.publicURL)
	_, errLevel := zapcore.ParseLevel(f.logLevel)
	switch {
	case !slices.Contains([]string{roleBoth, roleAPI, roleWorker}, f.role):
		return fmt.Errorf("--role is %q; it must be api, worker or both", f.role)
	case f.role != roleBoth && f.private():
		return fmt.Errorf("--role %s needs --database-url and --temporal-address, as the other role must reach the same services", f.role)
	case f.role != roleBoth && f.demo:
		return errors.New("--demo needs both roles in one process")
	case f.temporal.address == "" && f.temporal.secured():
		return errors.New("the flags for Temporal's TLS and API key need --temporal-address")
	case f.publicURL != "" && (errURL != nil || (public.Scheme != "http" && public.Scheme != "https") || public.Host == "" || public.RawQuery != ""):
		return fmt.Errorf("--public-url is %q; give it as https://host or https://host/path", f.publicURL)
	case f.operatorToken != "" && (len(f.operatorToken) < minTokenLength || strings.ContainsAny(f.operatorToken, " \t\r\n")):
		return fmt.Errorf("--operator-token needs at least %d characters, and no spaces", minTokenLength)
	case f.otlp != "" && !strings.HasPrefix(f.otlp, "http://") && !strings.HasPrefix(f.otlp, "https://"):
		return fmt.Errorf("--otlp-endpoint is %q; give it as http://host:4317 or https://host:4317", f.otlp)
	case f.commandTimeout <= 0:
		return errors.New("--command-timeout must be longer than 0")
	case errLevel != nil:
		return fmt.Errorf("--log-level is %q; it must be debug, info, warn or error", f.logLevel)
	default:
		return nil
	}
}

// private reports whether any service runs in the data folder.
func (f *serveFlags) private() bool { return f.database.url == "" || f.temporal.address == "" }
