package console

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// keyPrefix starts the console's idempotency keys. No header can hold a line break, so none is a client's.
const keyPrefix = "console\n"

// submit sends entries as one command, in the name of the caller or of the party that the operator acts for.
func (v *visit) submit(entries ...interaction.Interaction) ([]interaction.Result, error) {
	const maxKey = 200
	cmd := write.Command{Entries: entries}
	if key := v.field("key"); key != "" && len(key) <= maxKey {
		cmd.IdempotencyKey = keyPrefix + key
	}
	return v.submitCommand(cmd)
}

// submitForm is submit for entries that depend on how the order stands, or on the time. A form that is sent twice, as by
// a double click, is known by what it holds, and gets the first answer although it would now make other entries or none.
func (v *visit) submitForm(build func() ([]interaction.Interaction, error)) ([]interaction.Result, error) {
	cmd := write.Command{Fingerprint: v.formDigest()}
	cmd.IdempotencyKey = keyPrefix + cmd.Fingerprint
	var err error
	if cmd.Entries, err = build(); err == nil {
		return v.submitCommand(cmd)
	}
	var first write.Outcome
	earlier, failure := v.Store.CommandWithKey(v.ctx, v.caller.Who(), cmd.IdempotencyKey)
	settled := failure == nil && earlier != nil && earlier.State == store.Done
	if settled && json.Unmarshal(earlier.Outcome, &first) == nil && first.Refusal == nil {
		return first.Results, nil
	}
	return nil, err
}

// formDigest is the same for two requests that hold the same form and files.
func (v *visit) formDigest() string {
	hash, fields := sha256.New(), maps.Clone(v.c.Request.Form)
	fields.Del("proof")
	_, _ = fmt.Fprintf(hash, "%q %q %q", v.caller.Party, v.c.Request.URL.Path, fields.Encode())
	for _, file := range v.allUploads() {
		_, _ = fmt.Fprintf(hash, " %q %q %x", file.field, file.Name, sha256.Sum256(file.data))
	}
	return hex.EncodeToString(hash.Sum(nil))
}

func (v *visit) submitCommand(cmd write.Command) (_ []interaction.Result, err error) {
	caller := v.caller
	if as := v.field("as"); as != "" {
		if caller, err = v.Gate.ActFor(v.ctx, caller, order.PartyID(as), v.field("because")); err != nil {
			return nil, err
		}
		if caller.Reason == "" {
			return nil, errEmpty("Why you act for this party")
		}
	}
	cmd.Actor, cmd.Reason, cmd.Scopes, cmd.Origin, cmd.Base = caller.Actor, caller.Reason, caller.Scopes, caller.Origin, v.base()
	if len(cmd.Entries) > 1 {
		cmd.Form = write.Transaction
	}
	for _, in := range cmd.Entries {
		if _, err := fhir.Check(in.Resource); err != nil {
			return nil, err
		}
		if in.Kind == interaction.Operate && in.Definition() == nil {
			return nil, fhir.Errorf(fhir.NotFound, "A %s has no such action.", in.Type)
		}
		if err := in.Check(); err != nil {
			return nil, err
		}
	}
	outcome, err := v.Commands.Submit(v.ctx, cmd)
	return outcome.Results, withoutEntryNumber(err)
}

var entryNumber = regexp.MustCompile(`^Bundle\.entry\[\d+\]: `)

// withoutEntryNumber takes the entry out of a refusal's words. Whoever filled in a form has seen no Bundle.
func withoutEntryNumber(err error) error {
	if refusal := fhir.Refusal(err); refusal != nil {
		refusal.Issues[0].Message = entryNumber.ReplaceAllString(refusal.Message(), "")
	}
	return err
}
