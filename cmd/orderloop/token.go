package main

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

func tokenCommand() *cobra.Command {
	var database databaseFlags
	var request admin.TokenRequest
	var overlap, scopes string
	cmd := &cobra.Command{Use: "token", Short: "List, add, rotate and revoke tokens", Long: "List, add, rotate and revoke tokens. The operator's id is @operator."}
	database.register(cmd.PersistentFlags())
	add := &cobra.Command{
		Use: "add PARTY", Short: "Print a further token, which cannot be shown again", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return database.printToken(cmd, func(ctx context.Context, db *store.Store) (admin.Issued, error) {
				if cmd.Flags().Changed("scope") {
					request.Scope = &scopes
				}
				return admin.AddToken(ctx, db, order.PartyID(args[0]), request)
			})
		},
	}
	add.Flags().StringVar(&request.Label, "label", "", "what it is for")
	add.Flags().StringVar(&request.ExpiresIn, "expires-in", "", "how long it lasts, such as 12h or 90d (default: until it is revoked)")
	add.Flags().StringVar(&scopes, "scope", "", "SMART scopes that narrow it, such as 'system/Task.rus'")
	add.Flags().BoolVar(&request.ReadOnly, "read-only", false, "it changes nothing")
	rotate := &cobra.Command{
		Use: "rotate PARTY TOKEN_ID", Short: "Print a token that takes the place of another", Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			return database.printToken(cmd, func(ctx context.Context, db *store.Store) (admin.Issued, error) {
				return admin.RotateToken(ctx, db, order.PartyID(args[0]), args[1], overlap)
			})
		},
	}
	rotate.Flags().StringVar(&overlap, "overlap", "", "how long the old one still works, such as 1h (default: no longer)")
	cmd.AddCommand(add, rotate, &cobra.Command{
		Use: "list [PARTY]", Short: "List tokens, without their secrets", Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return database.withExisting(cmd, func(ctx context.Context, db *store.Store) error {
				return listTokens(ctx, cmd, db, order.PartyID(cmp.Or(args...)))
			})
		},
	}, &cobra.Command{
		Use: "revoke PARTY TOKEN_ID", Short: "End a token at once", Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			return database.withStore(cmd, func(ctx context.Context, db *store.Store) error {
				if err := admin.RevokeToken(ctx, db, order.PartyID(args[0]), args[1]); err != nil {
					return err
				}
				return db.Audit(ctx, "", eventOf(cmd))
			})
		},
	})
	return cmd
}

func listTokens(ctx context.Context, cmd *cobra.Command, db *store.Store, party order.PartyID) error {
	if err := admin.CheckHolder(ctx, db.Reader, cmp.Or(party, order.Operator)); err != nil {
		return err
	}
	tokens, err := db.Tokens(ctx, party)
	if err != nil {
		return err
	}
	if err := db.Audit(ctx, "", eventOf(cmd)); err != nil {
		return err
	}
	out := newTable(cmd.OutOrStdout())
	out.row("PARTY", "TOKEN_ID", "CREATED", "ENDS", "SCOPE", "LABEL")
	for _, t := range tokens {
		ends := "never"
		if t.Expires != nil {
			ends = t.Expires.In(db.Zone()).Format(time.RFC3339)
		}
		out.row(t.Party, t.ID, t.Created.In(db.Zone()).Format(time.RFC3339), ends, cmp.Or(t.Scope, "all"), t.Label)
	}
	return out.Flush()
}

func (f *databaseFlags) printToken(cmd *cobra.Command, issue func(context.Context, *store.Store) (admin.Issued, error)) error {
	return f.withStore(cmd, func(ctx context.Context, db *store.Store) error {
		issued, err := issue(ctx, db)
		if err != nil {
			return err
		}
		say(cmd.OutOrStdout(), "%s", issued.Secret)
		e := eventOf(cmd)
		e.Asked = issued.String()
		return db.Audit(ctx, "", e)
	})
}
