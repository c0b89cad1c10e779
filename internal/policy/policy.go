package policy

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/result"
)

// Policy is a site's deadlines and its broker's rules.
type Policy struct {
	Calendar Calendar
	// Rules are tried in order. The last gives every stage of every order a ladder.
	Rules   []Rule
	Brokers []BrokerRule
	// Results holds the codes that the site takes for critical or abnormal, beside HL7's.
	Results result.Codes
	// ExternalSignIn is set if an identity provider lets people in, so that a party with no token may still be reached.
	ExternalSignIn bool
}

// Rule gives the orders that it matches a ladder for some stages.
type Rule struct {
	Name      string
	Match     Match
	Deadlines map[order.Stage]Ladder
}

// BrokerRule has the broker take up the Requests that it matches.
type BrokerRule struct {
	Name  string
	Match Match
	// Prefer lists parties to ask before others, in order. Exclude lists those never to ask.
	Prefer, Exclude []order.PartyID
}

// Do is what a step does.
type Do string

// The things that a step can do.
const (
	Remind   Do = "remind"
	Escalate Do = "escalate"
	Reassign Do = "reassign"
)

// Step is one step of a ladder.
type Step struct {
	// After is measured from the start of the stage.
	After Span `json:"after"`
	Do    Do   `json:"do"`
	// To is who gets an escalation. The default is the placer.
	To order.PartyID `json:"to,omitempty"`
	// Repeat, on the last step, takes it again and again.
	Repeat Span `json:"repeat,omitzero"`
}

// Ladder is the steps of one stage. It has at least one.
type Ladder []Step

// deadline returns the step from which a stage is overdue: the first that does more than remind, if there is one.
func (l Ladder) deadline() int {
	return max(0, slices.IndexFunc(l, func(r Step) bool { return r.Do != Remind }))
}

// Match holds conditions that must all be met, each by any of its values. One with no values is met.
type Match struct {
	Priority, Type []string
	// Category and Code hold codes as system|code, or alone to match in any system.
	Category, Code    []string
	Placer, Fulfiller []order.PartyID
	// Result holds flags. A result that is critical is abnormal too.
	Result []result.Flag
}

func (m Match) matches(f Facts) bool {
	return among(f.EffectivePriority(), m.Priority) && among(f.Type, m.Type) && among(f.Placer, m.Placer) && among(f.Fulfiller, m.Fulfiller) &&
		coded(f.Categories, m.Category) && coded(f.Codes, m.Code) && (len(m.Result) == 0 || f.Result >= slices.Min(m.Result))
}

func among[T comparable](value T, wanted []T) bool {
	return len(wanted) == 0 || slices.Contains(wanted, value)
}

func coded(codings []fhir.Coding, wanted []string) bool {
	return len(wanted) == 0 || slices.ContainsFunc(wanted, func(token string) bool {
		system, code, hasSystem := strings.Cut(token, "|")
		return slices.ContainsFunc(codings, func(c fhir.Coding) bool {
			return (!hasSystem && c.Code == token) || (hasSystem && c.System == system && (code == "" || c.Code == code))
		})
	})
}

// Ladder returns the ladder of the first rule that matches and names the stage, and that rule's name.
//
// A rule that does not name critical results was not written with them in mind. It
// applies to their review only if it is at least as quick as the first rule that does.
func (p *Policy) Ladder(f Facts, stage order.Stage) (string, Ladder) {
	first := p.firstRule(f, stage, func(Rule) bool { return true })
	if (stage == order.StageReview || stage == order.StageUnmatched) && f.Result == result.Critical {
		meant := p.firstRule(f, stage, func(rule Rule) bool { return slices.Contains(rule.Match.Result, result.Critical) })
		if ladder := meant.Deadlines[stage]; len(ladder) > 0 && ladder.overdueAfter() < first.Deadlines[stage].overdueAfter() {
			first = meant
		}
	}
	return first.Name, first.Deadlines[stage]
}

func (p *Policy) firstRule(f Facts, stage order.Stage, fits func(Rule) bool) Rule {
	for _, rule := range p.Rules {
		if len(rule.Deadlines[stage]) > 0 && rule.Match.matches(f) && fits(rule) {
			return rule
		}
	}
	return Rule{}
}

func (l Ladder) overdueAfter() time.Duration { return l[l.deadline()].After.Roughly() }

// Broker returns the first of the broker's rules that matches.
func (p *Policy) Broker(f Facts) (BrokerRule, bool) {
	i := slices.IndexFunc(p.Brokers, func(rule BrokerRule) bool { return rule.Match.matches(f) })
	if i < 0 {
		return BrokerRule{}, false
	}
	return p.Brokers[i], true
}

// namesResults reports whether the ladder of a stage can depend on a result's flag.
func (p *Policy) namesResults(stage order.Stage) bool {
	return slices.ContainsFunc(p.Rules, func(rule Rule) bool { return len(rule.Match.Result) > 0 && len(rule.Deadlines[stage]) > 0 })
}

// Warnings names each ladder that ends in silence, because its last step does not repeat.
func (p *Policy) Warnings() (warnings []string) {
	for _, rule := range p.Rules {
		for _, stage := range append(slices.Clone(order.Stages), order.StageUnmatched) {
			if ladder := rule.Deadlines[stage]; len(ladder) > 0 && ladder[len(ladder)-1].Repeat == (Span{}) {
				warnings = append(warnings, fmt.Sprintf("In the policy %s, the last step of %s has no repeat, "+
					"so after it nobody is told again and the escalation never widens.", rule.Name, stage))
			}
		}
	}
	return warnings
}
