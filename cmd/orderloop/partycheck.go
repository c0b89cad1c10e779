package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/exchange"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

func partyCheckCommand(database *databaseFlags) *cobra.Command {
	var service exchange.Service
	cmd := &cobra.Command{
		Use: "check ID", Short: "Try a party's server without writing to it, and say what will not work", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return database.withStore(cmd, func(ctx context.Context, db *store.Store) error {
				service.Store = db
				checkup, err := service.CheckParty(ctx, order.PartyID(args[0]))
				for _, finding := range checkup.Findings {
					say(cmd.OutOrStdout(), "%-8s %s", finding.Level, finding.Text)
				}
				if err == nil && !checkup.Ready {
					return fmt.Errorf("exchange with %s will not work as it is set up", args[0])
				}
				return err
			})
		},
	}
	cmd.Flags().DurationVar(&service.Timeout, "call-timeout", fhirclient.DefaultTimeout, "how long to wait for each of the server's answers")
	return cmd
}

func rotateKeysCommand(database *databaseFlags) *cobra.Command {
	var after string
	cmd := &cobra.Command{
		Use: "rotate-keys", Short: "Replace the keys with which Orderloop signs in to parties' servers", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return database.withStore(cmd, func(ctx context.Context, db *store.Store) error {
				keys, err := admin.RotateClientKeys(ctx, db, after)
				if err != nil {
					return err
				}
				for _, key := range keys {
					say(cmd.OutOrStdout(), "%s\t%s\tsigns from %s", key.ID, key.Algorithm, key.SignsFrom.Format(time.RFC3339))
				}
				return db.Audit(ctx, "", eventOf(cmd))
			})
		},
	}
	cmd.Flags().StringVar(&after, "after", "24h", "how long the new keys are published before they sign; 0s ends the old ones now")
	return cmd
}
