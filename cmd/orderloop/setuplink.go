package main

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/store"
)

func setUpLinkCommand() *cobra.Command {
	var database databaseFlags
	var root string
	cmd := &cobra.Command{
		Use: "setup-link [EMAIL]", Short: "Print a link that makes an operator in the browser", Args: cobra.MaximumNArgs(1),
		Long: "Print a link that makes an operator in the browser. It works once, for an hour.\n" +
			"With the address of an operator who is locked out, it resets that one's sign-in instead.",
		RunE: func(cmd *cobra.Command, args []string) error {
			return database.withStore(cmd, func(ctx context.Context, db *store.Store) error {
				known, err := db.SiteURL(ctx)
				if root = cmp.Or(strings.TrimSuffix(strings.TrimRight(root, "/"), "/fhir"), known); err != nil || root == "" {
					return cmp.Or(err, errors.New("no server has run on this database yet; start one, or give --public-url"))
				}
				invited, err := admin.SetUpLink(ctx, db, cmp.Or(args...))
				if err != nil {
					return err
				}
				say(cmd.OutOrStdout(), "%s", invited.Link(root))
				return db.Audit(ctx, "", eventOf(cmd))
			})
		},
	}
	cmd.Flags().StringVar(&root, "public-url", "", "URL at which browsers reach the server (default: that of the server that started last)")
	database.register(cmd.Flags())
	return cmd
}

// offerSetUp returns, for the greeting, the link that makes the first operator, if the site is empty.
func (s *service) offerSetUp(ctx context.Context) (string, error) {
	if empty, err := s.store.IsEmpty(ctx); !empty {
		return "", err
	}
	invited, err := admin.SetUpLink(ctx, s.store, "")
	return "\nOpen this link to become the first operator, and add the first party. It works once, for an hour:\n  " +
		invited.Link(s.siteURL()) + "\n", err
}
