package config

import (
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/policy"
	"github.com/orderloop/orderloop/internal/result"
)

// shortestRepeat keeps a slip such as 1ms from filling the database with reminders.
const shortestRepeat = time.Second

func (r *reader) rules(node *yaml.Node) []policy.Rule {
	var stages, names []string
	for _, stage := range append(slices.Clone(order.Stages), order.StageUnmatched) {
		stages = append(stages, string(stage))
	}
	var rules []policy.Rule
	for _, item := range items(node) {
		fields := r.fields(item, "name", "match", "deadlines")
		rule := policy.Rule{Name: r.name(item, fields["name"], &names), Match: r.match(fields["match"], "fulfiller", "result"), Deadlines: map[order.Stage]policy.Ladder{}}
		deadlines := r.fields(fields["deadlines"], stages...)
		for _, stage := range stages {
			if deadlines[stage] != nil {
				rule.Deadlines[order.Stage(stage)] = r.ladder(deadlines[stage])
			}
		}
		if empty(fields["deadlines"]) {
			r.mistake(item, "a policy needs deadlines")
		}
		rules = append(rules, rule)
	}
	return rules
}

func (r *reader) brokers(node *yaml.Node) []policy.BrokerRule {
	var names []string
	var rules []policy.BrokerRule
	for _, item := range items(node) {
		fields := r.fields(item, "name", "match", "prefer", "exclude")
		rules = append(rules, policy.BrokerRule{
			Name: r.name(item, fields["name"], &names), Match: r.match(fields["match"]),
			Prefer: each(r, fields["prefer"], r.party), Exclude: each(r, fields["exclude"], r.party),
		})
	}
	return rules
}

func (r *reader) name(of, node *yaml.Node, taken *[]string) string {
	name := r.text(node)
	if name == "" || slices.Contains(*taken, name) || !fhir.IsText(name) {
		r.mistake(of, "each rule needs a name of its own")
	}
	*taken = append(*taken, name)
	return name
}

func (r *reader) party(node *yaml.Node) order.PartyID {
	id := r.text(node)
	if !fhir.ValidID(id) {
		r.mistake(node, "%q is not a party's id, such as lab", id)
	}
	return order.PartyID(id)
}

func (r *reader) match(node *yaml.Node, more ...string) policy.Match {
	fields := r.fields(node, append([]string{"priority", "type", "category", "code", "placer"}, more...)...)
	from := func(allowed ...string) func(*yaml.Node) string {
		return func(node *yaml.Node) string { return r.oneOf(node, allowed) }
	}
	return policy.Match{
		Priority: each(r, fields["priority"], from("routine", "urgent", "asap", "stat")),
		Type:     each(r, fields["type"], from(append(fhir.RequestTypeNames(), "Task")...)),
		Category: each(r, fields["category"], r.text), Code: each(r, fields["code"], r.text),
		Placer: each(r, fields["placer"], r.party), Fulfiller: each(r, fields["fulfiller"], r.party),
		Result: each(r, fields["result"], r.flag),
	}
}

func (r *reader) flag(node *yaml.Node) result.Flag {
	if r.oneOf(node, []string{"critical", "abnormal"}) == "critical" {
		return result.Critical
	}
	return result.Abnormal
}

// resultCodes reads the codes that a site takes for critical or abnormal.
func (r *reader) resultCodes(node *yaml.Node) result.Codes {
	fields := r.fields(node, "critical", "abnormal")
	code := func(node *yaml.Node) string {
		text := r.text(node)
		if text == "" || strings.HasSuffix(text, "|") || strings.TrimSpace(text) != text {
			r.mistake(node, "%q is not a code; give system|code, or the code alone", text)
		}
		return text
	}
	return result.Codes{Critical: each(r, fields["critical"], code), Abnormal: each(r, fields["abnormal"], code)}
}

func (r *reader) ladder(node *yaml.Node) policy.Ladder {
	ladder, nodes := policy.Ladder(each(r, node, r.step)), items(node)
	for i := 1; i < len(ladder); i++ {
		// Business days against others depend on the weekday, so only like is compared with like.
		before, after := ladder[i-1].After, ladder[i].After
		if after.Roughly() < before.Roughly() && (after.BusinessDays == 0 || before.BusinessDays > 0) {
			r.mistake(nodes[i], "%s comes before the step above it; each step is measured from the start of the stage", after)
		}
		if ladder[i-1].Repeat != (policy.Span{}) {
			r.mistake(nodes[i-1], "only the last step can repeat")
		}
	}
	return ladder
}

func (r *reader) step(node *yaml.Node) policy.Step {
	fields := r.fields(node, "after", "do", "to", "repeat")
	if fields["after"] == nil || fields["do"] == nil {
		r.mistake(node, "a step needs after and do, as in {after: 4h, do: remind}")
		return policy.Step{}
	}
	step := policy.Step{After: r.span(fields["after"])}
	step.Do = policy.Do(r.oneOf(fields["do"], []string{string(policy.Remind), string(policy.Escalate), string(policy.Reassign)}))
	switch to := fields["to"]; {
	case to == nil || r.text(to) == "placer":
	case step.Do == policy.Remind:
		r.mistake(to, "a reminder goes to whoever is being waited for; only an escalation takes to")
	case r.text(to) == "operator":
		step.To = order.Operator
	default:
		step.To = r.party(to)
	}
	if repeat := fields["repeat"]; repeat != nil {
		if step.Repeat = r.span(repeat); step.Repeat.Roughly() < shortestRepeat {
			r.mistake(repeat, "repeat is the time between repeats, of %s or more", shortestRepeat)
		}
	}
	return step
}

func (r *reader) span(node *yaml.Node) policy.Span {
	span, err := policy.ParseSpan(r.text(node))
	if err != nil {
		r.mistake(node, "%v", err)
	}
	return span
}
