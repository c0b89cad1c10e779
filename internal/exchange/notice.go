package exchange

import (
	"context"
	"strings"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
	"github.com/orderloop/orderloop/internal/write"
)

// notice is something that a partner's system has done which no status here can say.
type notice struct{ code, text string }

var (
	noticeOwnerChanged = notice{"partner-changed-owner",
		"The fulfiller's system has given the task to another owner. Ask who is doing the work."}
	noticeRequestedAgain = notice{"partner-requested-again",
		"The fulfiller's system has set the task back to requested. Ask whether the work is still being done."}
	noticeChangeMissed = notice{"change-not-delivered",
		"The work had ended on the fulfiller's system before your change reached it. Check that the result is what you need."}
	noticeArrivedLate = notice{"partner-received-late",
		"What you had withdrawn has reached the partner's system after all. It is being withdrawn there. Ask whether anybody has acted on it."}
	noticeDoubled = notice{"partner-holds-duplicate",
		"The partner's system has stored what was sent twice, and this second copy is not followed. Ask them to act only on the first."}
	noticeRestored = notice{"partner-copy-restored",
		"The partner's copy was not as it was last sent, and has been put right. Ask whether anybody acted on it meanwhile."}
	noticeDiffers = notice{"partner-copy-differs",
		"The partner's copy is not as it was last sent, and has been left so. Agree with them which is right."}
	noticeOverwritten = notice{"partner-change-overwritten",
		"The partner had changed its copy where you have now changed yours, and yours replaces theirs. Ask whether theirs still matters."}
	noticeTakenAway = notice{"task-taken-away",
		"The placer's system no longer has this work for you. Stop it: nothing more about it is sent there."}
	noticeOtherRequest = notice{"task-request-changed",
		"The placer's system has pointed this task at another request. Stop this work, and ask the placer what is wanted."}
)

// about names the resource on the partner's server that a notice concerns, and any of its elements.
func (n notice) about(resource string, elements ...string) notice {
	n.text += " It concerns their " + resource
	if len(elements) > 0 {
		n.text += ": " + strings.Join(elements, ", ")
	}
	n.text += "."
	return n
}

// The codes of the notices about a channel that has no order.
const (
	codeExchangeFailing   = write.CodeExchangeFailing
	codeExchangeRecovered = "exchange-recovered"
)

func (c *cycle) sendNotice(ctx context.Context, n write.Notice) error {
	return c.Store.Write(ctx, func(tx *store.Tx) error { return write.SendNotice(ctx, tx, c.Policy, c.base, n) })
}

// sender is the party whose side of the work the channel sends.
func (s *taskSync) sender() order.PartyID {
	if s.channel.Kind == store.Report {
		return s.task.Fulfiller
	}
	return s.task.Placer
}

// tellChangeMissed tells the placer that an amendment came too late. The copy is then known to differ, and is no longer compared.
func (s *taskSync) tellChangeMissed(ctx context.Context) error {
	s.state.ChangeMissed = true
	return s.tell(ctx, s.task.Placer, noticeChangeMissed)
}

// tell sends a notice about the Task to one of its parties.
func (s *taskSync) tell(ctx context.Context, party order.PartyID, n notice) error {
	return s.sendNotice(ctx, write.Notice{Code: n.code, Text: n.text, To: party, About: s.task.ID, Subject: s.order.Subject})
}
