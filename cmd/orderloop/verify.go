package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/verify"
)

func verifyCommand() *cobra.Command {
	var database databaseFlags
	var temporal temporalFlags
	check := &verify.Check{}
	cmd := &cobra.Command{
		Use: "verify", Short: "Check that every open order has a workflow, nothing owed is stuck, and no version is missing", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return database.withExisting(cmd, func(ctx context.Context, db *store.Store) error {
				running, _ := database.dir().Running()
				address := cmp.Or(temporal.address, running.TemporalAddress)
				if address == "" {
					return errors.New("verify needs Temporal; start the server in this data folder, or give --temporal-address")
				}
				client, err := temporal.connect(address, zap.NewNop())
				if err != nil {
					return err
				}
				defer client.Close()
				check.Commands = &command.Service{Store: db, Temporal: client, Namespace: temporal.namespace, TaskQueue: temporal.taskQueue}
				return runCheck(ctx, cmd, check)
			})
		},
	}
	cmd.Flags().BoolVar(&check.Repair, "repair", false, "start the workflows that are missing, and send stuck signals again")
	cmd.Flags().DurationVar(&check.Patience, "patience", time.Minute, "how long something may be owed before it counts as stuck")
	database.register(cmd.Flags())
	temporal.register(cmd.Flags())
	return cmd
}

func runCheck(ctx context.Context, cmd *cobra.Command, check *verify.Check) error {
	if err := check.Commands.PingTemporal(ctx); err != nil {
		return fmt.Errorf("no answer from Temporal: %w", err)
	}
	if err := check.Commands.CheckEngine(ctx); err != nil {
		return err
	}
	counts := map[bool]int{}
	check.Report = func(f verify.Finding) {
		counts[f.Mended]++
		say(cmd.OutOrStdout(), "%s: %s", map[bool]string{true: "signalled", false: "wrong"}[f.Mended], f.Text)
	}
	orders, err := check.Run(ctx)
	switch {
	case err != nil:
		return err
	case counts[false] > 0 && check.Repair:
		return fmt.Errorf("%d faults are in the stored data, and need a backup to be restored", counts[false])
	case counts[false] > 0:
		return fmt.Errorf("%d faults; --repair mends those of workflows and signals", counts[false])
	case counts[true] > 0:
		say(cmd.OutOrStdout(), "Checked %d open orders, and sent %d signals. Verify again once the workers have had them.", orders, counts[true])
	default:
		say(cmd.OutOrStdout(), "Checked %d open orders. All is well.", orders)
	}
	return nil
}
