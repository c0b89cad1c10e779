package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/alert"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

func partyCommand() *cobra.Command {
	var database databaseFlags
	cmd := &cobra.Command{Use: "party", Short: "Register and check parties, and replace their tokens"}
	database.register(cmd.PersistentFlags())
	cmd.AddCommand(partyAddCommand(&database), partyCheckCommand(&database), rotateKeysCommand(&database), &cobra.Command{
		Use: "list", Short: "List the parties", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return database.withStore(cmd, func(ctx context.Context, db *store.Store) error {
				parties, err := db.Parties(ctx)
				for _, party := range parties {
					say(cmd.OutOrStdout(), "%s\t%q", party.ID, party.Name)
				}
				return err
			})
		},
	}, &cobra.Command{
		Use: "token ID", Short: "Print a new token for a party, and end all its others", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return database.printToken(cmd, func(ctx context.Context, db *store.Store) (admin.Issued, error) {
				return admin.ReplaceTokens(ctx, db, order.PartyID(args[0]))
			})
		},
	})
	return cmd
}

func partyAddCommand(database *databaseFlags) *cobra.Command {
	var party store.Party
	var identifiers, contacts []string
	var exchangeFile string
	cmd := &cobra.Command{
		Use: "add ID", Short: "Register a party and print its token, which cannot be shown again", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if party.ID = order.PartyID(args[0]); party.Name == "" {
				party.Name = args[0]
			}
			for _, text := range identifiers {
				system, value, ok := strings.Cut(text, "|")
				if !ok {
					return fmt.Errorf("--identifier is %q; give it as 'system|value'", text)
				}
				party.Identifiers = append(party.Identifiers, fhir.Identifier{System: system, Value: value})
			}
			for _, address := range contacts {
				party.Contacts = append(party.Contacts, alert.ContactAt(address))
			}
			if err := readExchange(exchangeFile, &party); err != nil {
				return fmt.Errorf("--exchange: %w", err)
			}
			return database.printToken(cmd, func(ctx context.Context, db *store.Store) (admin.Issued, error) {
				issued, err := admin.AddParty(ctx, db, "", party)
				for _, warning := range issued.Warnings {
					say(cmd.ErrOrStderr(), "Warning: %s", warning)
				}
				return issued, err
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&party.Name, "name", "", "the organisation's name (default: its id)")
	flags.StringArrayVar(&identifiers, "identifier", nil, "an identifier that routes orders to it, as 'system|value' (repeatable)")
	flags.StringArrayVar(&party.Endpoints, "endpoint", nil, "a prefix of the URLs that belong to it (repeatable)")
	flags.StringArrayVar(&contacts, "contact", nil, "an e-mail address, or a chat's incoming webhook, for its alerts (repeatable)")
	flags.StringVar(&exchangeFile, "exchange", "", "JSON file that says how to reach its own system")
	flags.BoolVar(&party.AutoComplete, "auto-complete", false, "complete its Requests once they are fulfilled")
	flags.BoolVar(&party.AutoFulfill, "auto-fulfill", false, "order each of its active Requests that names a performer, with no Task or tag")
	flags.BoolVar(&party.SkipSteps, "skip-steps", false, "it reports only some steps, such as requested to completed")
	flags.BoolVar(&party.AcceptCancellations, "accept-cancellations", false, "accept cancellation requests for it at once")
	return cmd
}

func readExchange(path string, party *store.Party) error {
	if path == "" {
		return nil
	}
	data, err := os.ReadFile(filepath.Clean(path))
	if err == nil {
		data, err = fhir.ToUTF8(data, "")
	}
	if err != nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	return decoder.Decode(&party.Exchange)
}
