package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/orderloop/orderloop/internal/config"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/store"
)

func configCommand() *cobra.Command {
	var database databaseFlags
	apply := &cobra.Command{
		Use: "apply", Short: "Have open orders take the policy that the workers are running with", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return database.withStore(cmd, func(ctx context.Context, db *store.Store) error {
				count, err := db.Replan(ctx)
				say(cmd.OutOrStdout(), "%d open orders will take the present policy.", count)
				return err
			})
		},
	}
	database.register(apply.Flags())
	cmd := &cobra.Command{Use: "config", Short: "Check a configuration, or apply its policy to open orders"}
	cmd.AddCommand(checkCommand(), apply)
	return cmd
}

// sampleFlags describe the order that config check explains.
type sampleFlags struct {
	config, request, at string
	priority            string
	placer, fulfiller   string
}

func checkCommand() *cobra.Command {
	var f sampleFlags
	cmd := &cobra.Command{
		Use: "check [FILE]", Short: "Check a configuration, and explain the deadlines that a sample order gets", Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			settings, err := config.Load(append(args, f.config)[0])
			if err != nil {
				return err
			}
			now, facts, err := f.sample(settings.Zone)
			if err != nil {
				return err
			}
			for _, warning := range settings.Policy.Warnings() {
				say(cmd.OutOrStdout(), "Warning: %s", warning)
			}
			return explain(cmd.OutOrStdout(), settings.Policy, facts, now)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.config, "config", "", "YAML file of the site's settings (default: the built-in policy alone)")
	flags.StringVar(&f.request, "request", "", "JSON or XML file of a sample Request or Task (default: a routine ServiceRequest)")
	flags.StringVar(&f.priority, "priority", "", "the sample's priority, in place of its own")
	flags.StringVar(&f.placer, "placer", "", "the id of the sample's placer")
	flags.StringVar(&f.fulfiller, "fulfiller", "", "the id of its fulfiller (default: the Organization that it names)")
	flags.StringVar(&f.at, "at", "", "when each stage begins, such as 2027-03-26T16:00 (default: now)")
	return cmd
}

func (f sampleFlags) sample(zone *time.Location) (time.Time, policy.Facts, error) {
	now, facts := time.Now().In(zone), policy.Facts{Type: "ServiceRequest"}
	if f.at != "" {
		span, ok := fhir.ParseSpan(f.at, zone)
		if now = span.Low.In(zone); !ok {
			return now, facts, fmt.Errorf("--at is %q; use a form such as 2027-03-26T16:00", f.at)
		}
	}
	if _, err := fhir.Check(fhir.New("Task").Set("status", fhir.Text("draft")).Set("intent", fhir.Text("order")).Set("priority", fhir.Text(f.priority))); err != nil {
		return now, facts, fmt.Errorf("--priority is %q; it must be routine, urgent, asap or stat", f.priority)
	}
	if f.request != "" {
		var err error
		if facts, err = factsIn(f.request, now, zone); err != nil {
			return now, facts, fmt.Errorf("%s: %w", f.request, err)
		}
	}
	facts.Priority, facts.Placer, facts.Fulfiller = cmp.Or(f.priority, facts.Priority), order.PartyID(f.placer), cmp.Or(order.PartyID(f.fulfiller), facts.Fulfiller)
	return now, facts, nil
}

func factsIn(path string, now time.Time, zone *time.Location) (facts policy.Facts, err error) {
	data, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		return facts, err
	}
	resource, _, err := fhir.Parse(data, "")
	if err == nil {
		_, err = fhir.Check(resource)
	}
	if err != nil {
		return facts, err
	}
	owners := resource.All("owner")
	switch request, ok := fhir.AsRequest(resource); {
	case ok:
		facts, owners = policy.OfRequest(request, now, zone), request.Performers()
	case resource.Type() == "Task":
		facts = policy.OfTask(resource, false, zone)
	default:
		return facts, errors.New("it is a " + resource.Type() + ", not a Request or a Task")
	}
	if refs := fhir.Base("").Locals(owners); len(refs) > 0 && refs[0].Type == "Organization" {
		facts.Fulfiller = order.PartyID(refs[0].ID)
	}
	return facts, nil
}

func explain(out io.Writer, p *policy.Policy, facts policy.Facts, now time.Time) error {
	const layout = "Mon 2 Jan 2006 15:04:05 MST"
	say(out, "The configuration is valid.\n\nThe sample is a %s of priority %s, from %s to %s.",
		facts.Type, facts.EffectivePriority(), cmp.Or(facts.Placer, "any placer"), cmp.Or(facts.Fulfiller, "any fulfiller"))
	if rule, covered := p.Broker(facts); covered {
		say(out, "If it names no performer, the broker takes it up under the rule %s.", rule.Name)
	}
	say(out, "If a stage begins on %s, its steps are:\n", now.Format(layout))
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	say(table, "STAGE\tPOLICY\tAFTER\tAT\tSTEP")
	for _, stage := range order.Stages {
		clock := p.Preview(facts, stage, now)
		for _, step := range clock.Coming(p.Calendar) {
			does := string(step.Do)
			if step.To != "" {
				does += " (escalation to " + string(step.To) + ")"
			}
			if step.Repeat != (policy.Span{}) {
				does += ", then every " + step.Repeat.String()
			}
			say(table, "%s\t%s\t%s\t%s\t%s", stage, clock.Rule, step.After, step.At.In(now.Location()).Format(layout), does)
		}
	}
	return table.Flush()
}
