package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/orderloop/orderloop/internal/command"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/verify"
)

func verifyCommand() *cobra.Command {
	var database databaseFlags
	var temporal temporalFlags
	check := &verify.Check{}
	cmd := &cobra.Command{
		Use: "verify", Short: "Check that every open order has a workflow, nothing pending is stuck, and no version is missing", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return database.withExisting(cmd, func(ctx context.Context, db *store.Store) error {
				running, _ := database.dir().Running()
				address := cmp.Or(temporal.address, running.TemporalAddress)
				if address == "" {
					return errors.New("verify needs Temporal; start the server in this data folder, or give --temporal-address")
				}
				client, err := temporal.connectQuietly(address)
				if err != nil {
					return err
				}
				defer client.Close()
				check.Store, check.Temporal = db, &command.Temporal{Client: client, Namespace: temporal.namespace, TaskQueue: temporal.taskQueue}
				return runCheck(ctx, cmd, check)
			})
		},
	}
	cmd.Flags().BoolVar(&check.Repair, "repair", false, "start the workflows that are missing, and send stuck signals again")
	cmd.Flags().DurationVar(&check.Timeout, "patience", time.Minute, "how long something may be pending before it counts as stuck")
	database.register(cmd.Flags())
	temporal.register(cmd.Flags())
	return cmd
}

func runCheck(ctx context.Context, cmd *cobra.Command, check *verify.Check) error {
	if err := check.Temporal.Ping(ctx); err != nil {
		return fmt.Errorf("no answer from Temporal: %w", err)
	}
	if err := check.Temporal.CheckTaskQueue(ctx, check.Store); err != nil {
		return err
	}
	var mended, wrong int
	check.Report = func(f verify.Finding) {
		if f.Mended {
			mended++
			say(cmd.OutOrStdout(), "signalled: %s", f.Text)
		} else {
			wrong++
			say(cmd.OutOrStdout(), "wrong: %s", f.Text)
		}
	}
	orders, err := check.Run(ctx)
	switch {
	case err != nil:
		return err
	case wrong > 0 && check.Repair:
		return fmt.Errorf("%d faults are in the stored data, and need a backup to be restored", wrong)
	case wrong > 0:
		return fmt.Errorf("%d faults; --repair mends those of workflows and signals", wrong)
	case mended > 0:
		say(cmd.OutOrStdout(), "Checked %d open orders, and sent %d signals. Verify again once the workers have had them.", orders, mended)
	default:
		say(cmd.OutOrStdout(), "Checked %d open orders. All is well.", orders)
	}
	return nil
}
