// Orderloop sees clinical orders and referrals through from the party that
// places them to the party that fulfils them, and back.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	root := &cobra.Command{
		Use:               "orderloop",
		Short:             "Sees clinical orders and referrals through, over FHIR R4",
		Long:              "Orderloop sees clinical orders and referrals through, over FHIR R4.\n\nEach flag has an environment variable: --database-url is ORDERLOOP_DATABASE_URL.",
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return fromEnvironment(cmd.Flags()) },
	}
	root.AddCommand(serveCommand(), partyCommand(), tokenCommand(), setUpLinkCommand(), orderCommand(), configCommand(), migrateCommand(),
		verifyCommand(), backupCommand(), restoreCommand(), temporalCommand(), &cobra.Command{
			Use: "version", Short: "Print the version", Args: cobra.NoArgs,
			Run: func(cmd *cobra.Command, _ []string) { say(cmd.OutOrStdout(), "orderloop %s", version()) },
		})
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	message := err.Error()
	if refusal := fhir.Refusal(err); refusal != nil {
		message = strings.Replace(message, refusal.Error(), refusal.Message(), 1)
	}
	say(stderr, "orderloop: %s", message)
	return 1
}

// eventOf is the audit trail's record of a command. Whoever can reach the database is the operator.
func eventOf(cmd *cobra.Command) audit.Event {
	return audit.Event{Type: audit.Activity, Action: audit.Execute, What: cmd.CommandPath(), Asked: strings.Join(cmd.Flags().Args(), " "), Actor: order.Actor{Party: order.Operator}}
}

func say(to io.Writer, format string, args ...any) { _, _ = fmt.Fprintf(to, format+"\n", args...) }

// fromEnvironment gives each flag that was not set the value of its variable.
func fromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		name := "ORDERLOOP_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		if value := strings.TrimSpace(os.Getenv(name)); value != "" && !flag.Changed && err == nil {
			if err = flags.Set(flag.Name, value); err != nil {
				err = fmt.Errorf("%s: %w", name, err)
			}
		}
	})
	return err
}

// version is the module's version as the Go toolchain recorded it.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "development"
}
