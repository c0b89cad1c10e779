package exchange

import (
	"context"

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
	noticeTakenAway = notice{"task-taken-away",
		"The placer's system no longer has this work for you. Stop it: nothing more about it is sent there."}
	noticeOtherRequest = notice{"task-request-changed",
		"The placer's system has pointed this task at another request. Stop this work, and ask the placer what is wanted."}
)

// The codes of the notices about a channel that has no order.
const (
	codeExchangeFailing   = "exchange-failing"
	codeExchangeRecovered = "exchange-recovered"
)

func (c *cycle) sendNotice(ctx context.Context, n write.Notice) error {
	return c.Store.Write(ctx, func(tx *store.Tx) error { return write.SendNotice(ctx, tx, c.Policy, c.base, n) })
}

// tell sends a notice about the Task to one of its parties.
func (s *taskSync) tell(ctx context.Context, party order.PartyID, n notice) error {
	return s.sendNotice(ctx, write.Notice{Code: n.code, Text: n.text, To: party, About: s.task.ID, Subject: s.order.Subject})
}
