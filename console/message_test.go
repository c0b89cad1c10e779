package console_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAMessageOrAChaseLeavesAQuestionOpen(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered("accept")
	clinic, lab := desks(s, task)
	lab.open("Ask a question").fill("note", "Which side?").done()
	clocks := s.Lab.Get(task.Ref() + "/$deadlines").OK()

	clinic.open("Send message").refused(http.StatusUnprocessableEntity, "Write something").fill("text", "Any news?").done()
	clinic.open("Chase").done()
	require.Equal(t, clocks, s.Lab.Get(task.Ref()+"/$deadlines").OK())
	require.Equal(t, []string{"Answer the question"}, clinic.mainButtons())
	require.Equal(t, []string{"message", "chase"}, s.Lab.Notices(task))
	require.Regexp(t, `2 unread.*lab to clinic Question Which side\?.*clinic to lab Unread Any news\?.*Chase Unread Is there any news`, lab.reads())

	clinic.open("Answer the question").fill("note", "Left").done()
	s.State(task, "businessStatus.text", "")
	require.Regexp(t, `Timeline [^.]*clinic answered lab\. Left What changed .* clinic chased\..* lab asked clinic\. Which side\? What changed`, lab.reads())
}

func TestAMessageIsUnreadUntilItIsAnsweredOrMarked(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	clinic, lab := desks(s, task)
	clinic.open("Send message").fill("text", "First").done()
	require.Contains(t, clinic.reads(), "not read yet")
	mark, reply := lab.open("Mark as read"), lab.open("Send message")

	clinic.open("Send message").fill("text", "Second").done()
	mark.done()
	mark.done() // A double click.
	reply.fill("text", "To the first").done()
	require.Regexp(t, "1 unread message .*lab First.*Unread Second", lab.reads())

	lab.open("Send message").fill("text", "To the second").done()
	require.NotContains(t, lab.reads(), "nread")
	require.Contains(t, clinic.reads(), "2 unread messages")
	require.NotContains(t, clinic.reads(), "not read yet")
}

func TestAMessageReachesOnlyTheProviderThatItIsFor(t *testing.T) {
	s := NewScene(t)
	other := s.Party("other")
	_, bids := s.Offer(s.Request(), "bid", s.Lab, other)
	clinic, lab := desks(s, bids[0])
	rival := desk{other, clinic.order}
	rival.open("Send message").fill("text", "From the rival").done()
	clinic.open("Send message").fill("on", bids[0].Ref(), "text", "For the lab").done()
	require.Contains(t, lab.reads(), "For the lab")
	require.NotContains(t, lab.reads(), "rival")
	require.NotContains(t, rival.reads(), "For the lab")

	late := clinic.open("Send message").fill("on", bids[1].Ref(), "text", "Too late")
	other.Do(bids[1], "reject")
	require.Contains(t, string(late.send().Body), "What you wrote as “Message”")
	require.Empty(t, s.Clinic.Search("Communication?category=urn:orderloop:message|message&recipient="+other.Org()))
}
