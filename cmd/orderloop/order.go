package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/query"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/worklist"
)

type orderFlags struct {
	database databaseFlags
	as       string
	json     bool
}

func orderCommand() *cobra.Command {
	var f orderFlags
	cmd := &cobra.Command{Use: "order", Short: "List orders, and show one or its history"}
	f.database.register(cmd.PersistentFlags())
	cmd.PersistentFlags().StringVar(&f.as, "as", "", "show only what this party sees (default: the operator's view)")
	cmd.PersistentFlags().BoolVar(&f.json, "json", false, "print JSON")
	cmd.AddCommand(f.listCommand(), f.historyCommand(), &cobra.Command{
		Use: "show ORDER", Short: "Show an order, named by its id, an identifier, or its Request or Task as Type/id", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return f.withOrder(cmd, args[0], func(_ context.Context, d *presenter.Presenter, o *presenter.Order) error {
				return f.print(cmd, o, func(t table) { t.order(d, o) })
			})
		},
	})
	return cmd
}

func (f *orderFlags) listCommand() *cobra.Command {
	var filter presenter.Filter
	var limit int
	cmd := &cobra.Command{
		Use: "list", Short: "List the open orders, those that need attention first", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if limit < 1 || limit > 1000 {
				return errors.New("--limit must be from 1 to 1000; use --after for more")
			}
			return f.withDesk(cmd, func(ctx context.Context, d *presenter.Presenter) error {
				list, err := d.List(ctx, filter, limit)
				if err != nil {
					return err
				}
				return f.print(cmd, list, func(t table) { t.list(d, list) })
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&filter.Show, "show", "", "open, attention, closed or all (default: open, or all in a search)")
	flags.StringVar(&filter.Flag, "flag", "", fmt.Sprint("one of ", worklist.Flags))
	flags.StringVar(&filter.Identifier, "identifier", "", "an identifier of the order or its requisition")
	flags.StringVar(&filter.Patient, "patient", "", "a patient's name or identifier")
	flags.StringVar(&filter.Party, "party", "", "the id of the placer or the fulfiller")
	flags.StringVar(&filter.Status, "status", "", "the Task's status")
	flags.StringVar(&filter.Priority, "priority", "", "routine, urgent, asap or stat")
	flags.StringVar(&filter.After, "after", "", "where the page before ended")
	flags.IntVar(&limit, "limit", 100, "how many to list")
	return cmd
}

func (f *orderFlags) historyCommand() *cobra.Command {
	var temporal temporalFlags
	var workflow bool
	cmd := &cobra.Command{
		Use: "history ORDER", Short: "Show who did what to an order, and why", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return f.withOrder(cmd, args[0], func(ctx context.Context, d *presenter.Presenter, o *presenter.Order) error {
				if workflow {
					return f.workflow(ctx, cmd, temporal, d, o.Order)
				}
				var all presenter.Timeline
				for first := true; first || all.Older != ""; first = false {
					page, err := d.Timeline(ctx, o, all.Older, 200)
					if err != nil {
						return err
					}
					all = presenter.Timeline{Events: append(all.Events, page.Events...), Older: page.Older}
				}
				return f.print(cmd, all, func(t table) { t.timeline(d, all) })
			})
		},
	}
	cmd.Flags().BoolVar(&workflow, "workflow", false, "show the history of every run of its workflow in Temporal instead")
	temporal.register(cmd.Flags())
	return cmd
}

func (f *orderFlags) workflow(ctx context.Context, cmd *cobra.Command, flags temporalFlags, d *presenter.Presenter, id order.ID) error {
	running, _ := f.database.dir().Running()
	address := cmp.Or(flags.address, running.TemporalAddress)
	if address == "" {
		return errors.New("--workflow needs a running server, or --temporal-address")
	}
	temporal, err := flags.connectQuietly(address)
	if err != nil {
		return err
	}
	defer temporal.Close()
	w := presenter.ReadWholeWorkflow(ctx, temporal, flags.namespace, id)
	if w.Problem != "" {
		return errors.New(w.Problem)
	}
	return f.print(cmd, w, func(t table) {
		for _, run := range slices.Backward(w.Runs) {
			t.workflow(d, presenter.Workflow{ID: w.ID, Run: run, Events: run.Events})
			t.row("")
		}
		t.workflow(d, w)
	})
}

func (f *orderFlags) withDesk(cmd *cobra.Command, work func(context.Context, *presenter.Presenter) error) error {
	return f.database.withExisting(cmd, func(ctx context.Context, db *store.Store) error {
		settings, err := config.Load(f.database.config)
		if err != nil {
			return err
		}
		viewer := cmp.Or(order.PartyID(f.as), order.Operator)
		if known, err := db.IsParty(ctx, viewer); f.as != "" && !known {
			return cmp.Or(err, fmt.Errorf("there is no party %q; see orderloop party list", f.as))
		}
		d, err := presenter.Open(ctx, query.View{Store: db.Reader, Policy: settings.Policy, Actor: order.Actor{Party: viewer}})
		if err != nil {
			return err
		}
		shown := cmd.OutOrStdout()
		var held bytes.Buffer // Nothing is shown until it is on record.
		cmd.SetOut(&held)
		if err := work(ctx, d); err != nil {
			return err
		}
		if err := db.Audit(ctx, "", eventOf(cmd).With(store.Resources(d.Read())...)); err != nil {
			return err
		}
		_, err = held.WriteTo(shown)
		return err
	})
}

func (f *orderFlags) withOrder(cmd *cobra.Command, name string, work func(context.Context, *presenter.Presenter, *presenter.Order) error) error {
	return f.withDesk(cmd, func(ctx context.Context, d *presenter.Presenter) error {
		ids, err := d.Identified(ctx, name)
		if err != nil {
			return err
		}
		if len(ids) != 1 {
			return fmt.Errorf("%d orders go by %s; find the one you mean with orderloop order list", len(ids), fhir.Quote(name))
		}
		o, err := d.Order(ctx, ids[0], d.Actor)
		if err != nil {
			return err
		}
		return work(ctx, d, o)
	})
}

func (f *orderFlags) print(cmd *cobra.Command, value any, lay func(table)) error {
	if f.json {
		return printJSON(cmd.OutOrStdout(), value)
	}
	t := newTable(cmd.OutOrStdout())
	lay(t)
	return t.Flush()
}

func printJSON(out io.Writer, value any) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
