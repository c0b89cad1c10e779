package write

import (
	"errors"

	"github.com/orderloop/orderloop/internal/bundle"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
)

// entry is one interaction of a command, on its way to an answer.
type entry struct {
	bundle.Entry
	position int
	answer   answer
	// removed is what it deleted.
	removed *fhir.Resource
	// about is the order for which a repeat of this entry would be recognised.
	about       *lockedOrder
	fingerprint string
}

// entryList is the entries of one command, and what they leave to be done.
type entryList struct {
	form    Form
	entries []*entry
	// later holds the consequences that wait until every entry has been written.
	later []consequence
	// last holds those that also wait until the results have been assessed.
	last []consequence
}

type consequence struct {
	entry *entry
	run   func() error
}

func newEntryList(cmd *Command) *entryList {
	x := &entryList{form: cmd.Form}
	for position, in := range cmd.Entries {
		in.Resource = in.Resource.Clone() // The command may run again.
		if in.Patch != nil {
			in.Patch = &fhir.Patch{Element: in.Patch.Clone()}
		}
		x.entries = append(x.entries, &entry{Entry: bundle.Entry{Interaction: in}, position: position})
	}
	return x
}

// each calls do for each entry, and says in a refusal which entry it is about.
func (x *entryList) each(entries []*entry, do func(*entry) error) error {
	for _, e := range entries {
		if err := do(e); err != nil {
			return x.inEntry(e, err)
		}
	}
	return nil
}

func (x *entryList) inEntry(e *entry, err error) error {
	if x.form != Transaction || e == nil {
		return err
	}
	if wrong, is := errors.AsType[*WrongPatientError](err); is {
		wrong.refusal = fhir.Refusal(interaction.InEntry(e.position, err))
		return wrong
	}
	return interaction.InEntry(e.position, err)
}

func (x *entryList) afterAll(of *entry, draw func() error) {
	x.later = append(x.later, consequence{of, draw})
}

func (x *entryList) afterAssessment(of *entry, draw func() error) {
	x.last = append(x.last, consequence{of, draw})
}

func (x *entryList) drawConsequences() error {
	for i := 0; i < len(x.later); i++ { // One consequence may add another.
		if err := x.later[i].run(); err != nil {
			return x.inEntry(x.later[i].entry, err)
		}
	}
	return nil
}

// redirectEntries has the rest of a Bundle, which knows a resource by the id that it would have had, name the one that took its place.
func (x *entryList) redirectEntries(e *entry, to fhir.Ref) {
	for _, other := range x.entries {
		if other.Resource != nil && other != e && other.answer.status == 0 {
			other.Resource.Relink(func(link string, _ bool) string { return map[string]string{e.Target.String(): to.String()}[link] })
		}
	}
}
