package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/orderloop/orderloop/internal/command"
)

func temporalCommand() *cobra.Command {
	var temporal temporalFlags
	register := &cobra.Command{
		Use: "register", Short: "Add Orderloop's search attributes to a namespace of an existing Temporal", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if temporal.address == "" {
				return errors.New("give --temporal-address; the private Temporal registers its search attributes by itself")
			}
			client, err := temporal.connectQuietly(temporal.address)
			if err != nil {
				return err
			}
			defer client.Close()
			ctx, cancel := context.WithTimeout(cmd.Context(), 30*time.Second)
			defer cancel()
			added, err := (&command.Temporal{Client: client, Namespace: temporal.namespace}).RegisterSearchAttributes(ctx)
			if err != nil {
				return fmt.Errorf("in the namespace %s: %w", temporal.namespace, err)
			}
			say(cmd.OutOrStdout(), "The namespace %s has Orderloop's search attributes. Added: %s.",
				temporal.namespace, cmp.Or(strings.Join(added, ", "), "none"))
			return nil
		},
	}
	temporal.register(register.Flags())
	cmd := &cobra.Command{Use: "temporal", Short: "Prepare an existing Temporal"}
	cmd.AddCommand(register)
	return cmd
}
