package console

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/result"
)

type policiesData struct {
	Rules []policyRow
	Types []string
	// Example has the steps that the order in the form would get. Broker names the rule under which the broker would take it up.
	Example []exampleRow
	Broker  string
}

type policyRow struct {
	Name   string
	Match  []string
	Stages []stageRow
}

type stageRow struct {
	Stage string
	Steps []string
}

type exampleRow struct {
	Stage, Rule string
	Steps       []exampleStep
}

type exampleStep struct {
	At   time.Time
	Does string
}

func (v *visit) policies() error {
	if err := v.requireOperator(); err != nil {
		return err
	}
	d := policiesData{Types: fhir.RequestTypeNames()}
	stages := append(slices.Clone(order.Stages), order.StageUnmatched)
	for _, rule := range v.Policy.Rules {
		row := policyRow{Name: rule.Name, Match: conditions(rule.Match)}
		for _, stage := range stages {
			var steps []string
			for _, step := range rule.Deadlines[stage] {
				steps = append(steps, "after "+step.After.String()+": "+v.stepWords(step))
			}
			if steps != nil {
				row.Stages = append(row.Stages, stageRow{stageWords(stage), steps})
			}
		}
		d.Rules = append(d.Rules, row)
	}
	facts := v.exampleFacts()
	for _, stage := range order.Stages {
		clock := v.Policy.Preview(facts, stage, v.presenter.Now)
		row := exampleRow{Stage: stageWords(stage), Rule: clock.Rule}
		for _, step := range clock.Coming(v.Policy.Calendar) {
			row.Steps = append(row.Steps, exampleStep{step.At, v.stepWords(step.Step)})
		}
		if row.Steps != nil {
			d.Example = append(d.Example, row)
		}
	}
	if rule, covered := v.Policy.Broker(facts); covered {
		d.Broker = rule.Name
	}
	return v.render(http.StatusOK, "policies", page{Title: "Policies", Data: d})
}

func stageWords(stage order.Stage) string {
	return cmp.Or(presenter.StageName(stage), presenter.Spaced(string(stage))) + " (" + string(stage) + ")"
}

func (v *visit) exampleFacts() policy.Facts {
	codings := func(name string) (all []fhir.Coding) {
		if system, code, hasSystem := strings.Cut(v.field(name), "|"); hasSystem {
			return []fhir.Coding{{System: system, Code: code}}
		} else if system != "" {
			return []fhir.Coding{{Code: system}}
		}
		return nil
	}
	facts := policy.Facts{
		Type: cmp.Or(v.field("type"), "ServiceRequest"), Priority: v.field("priority"), Categories: codings("category"), Codes: codings("code"),
		Placer: order.PartyID(v.field("placer")), Fulfiller: order.PartyID(v.field("fulfiller")),
	}
	facts.Result = map[string]result.Flag{"abnormal": result.Abnormal, "critical": result.Critical}[v.field("result")]
	return facts
}

func (v *visit) stepWords(step policy.Step) string {
	words := string(step.Do)
	if step.To != "" {
		words += " (escalation to " + v.presenter.Party(step.To).Name + ")"
	}
	if step.Repeat != (policy.Span{}) {
		words += ", then every " + step.Repeat.String()
	}
	return words
}

func conditions(m policy.Match) (all []string) {
	var results []string
	for _, flag := range m.Result {
		results = append(results, map[result.Flag]string{result.Abnormal: "abnormal", result.Critical: "critical"}[flag])
	}
	for _, c := range []struct {
		name   string
		values []string
	}{
		{"the priority", m.Priority}, {"the type", m.Type}, {"the category", m.Category}, {"the code", m.Code},
		{"the sender", texts(m.Placer)}, {"the recipient", texts(m.Fulfiller)}, {"the result", results},
	} {
		if len(c.values) > 0 {
			all = append(all, c.name+" is "+strings.Join(c.values, " or "))
		}
	}
	return all
}

func texts(parties []order.PartyID) (all []string) {
	for _, party := range parties {
		all = append(all, string(party))
	}
	return all
}
