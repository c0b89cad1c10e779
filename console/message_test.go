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
	require.Regexp(
		t,
		`2 unread.*lab to clinic Question Which side\?.*clinic to lab Unread Any news\?.*Chase Unread Is there any news`,
		lab.reads(),
	)

	clinic.open("Answer the question").fill("note", "Left").done()
	s.State(task, "businessStatus.text", "")
	require.Regexp(
		t,
		`Timeline [^.]*clinic answered lab\. Left What changed .* clinic chased\..* lab asked clinic\. Which side\? What changed`,
		lab.reads(),
	)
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
	other, silent := s.Party("other"), s.Party("silent")
	_, bids := s.Offer(s.Request(), "bid", s.Lab, other, silent)
	clinic, lab := desks(s, bids[0])
	rival := desk{other, clinic.order}
	rival.open("Send message").fill("text", "From the rival").done()
	clinic.open("Send message").fill("on", bids[0].Ref(), "text", "For the lab").done()
	require.Contains(t, lab.reads(), "For the lab")
	require.NotContains(t, lab.reads(), "rival")
	require.NotContains(t, rival.reads(), "For the lab")

	late := clinic.open("Send message").fill("on", bids[2].Ref(), "text", "Too late")
	silent.Do(bids[2], "reject")
	require.Contains(t, string(late.send().Body), "What you wrote as “Message”")
	require.Empty(t, s.Clinic.Search("Communication?category=urn:orderloop:message|message&recipient="+silent.Org()))
}

func TestThePageNamesThePeopleWhoWroteAndHandedOver(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	clinic, _ := desks(s, task)
	ada := desk{s.Lab.Person("Ada Synthetic", "staff"), clinic.order}
	ada.open("Ask a question").fill("note", "Which side?").done()
	ada.open("Send message").fill("text", "No hurry").done()
	require.Regexp(t, `Ada Synthetic , lab to clinic Question Which side\?.*Ada Synthetic , lab to clinic Unread No hurry`, clinic.reads())
	require.Equal(t, "Ada Synthetic", s.Clinic.Only("Communication?category=message").Text("extension.valueReference.display"))

	s.Lab.Op(task, "hand-over", "reason", "On leave").OK()
	require.Regexp(t, `lab handed the order over\. It is now nobody's\. On leave \d`, ada.reads())

	reader := desk{s.Clinic.Person("Reader Synthetic", "read-only"), clinic.order}
	require.Empty(t, reader.buttons())
	require.NotRegexp(t, "Send message|Mark as read", reader.reads())
}

func TestAMessageIsSentOnToAPartnerThatTakesMessages(t *testing.T) {
	site := NewSite(t, "")
	s, partner := SceneAt(t, site), Listen(t, nil)
	site.Register(s.Lab, partner.URL, Doc{"send": "message"})
	_, task := s.Ordered()
	clinic, _ := desks(s, task)
	require.NotContains(t, clinic.reads(), "messages are not sent there")
	clinic.open("Send message").fill("text", "She is deaf").done()
	Until(t, "the partner has the message", func() bool {
		for _, call := range partner.Received("POST /$process-message") {
			if sent := Parse(t, call.Body); sent.Text("entry.resource.eventCoding.code") == "order-notice" {
				return sent.Text("entry.resource.payload.contentString") == "She is deaf"
			}
		}
		return false
	})
}

func TestAPartyCanReplyToOneThatHasDroppedOut(t *testing.T) {
	s := NewScene(t)
	request, task := s.Ordered("accept")
	s.Clinic.Do(request, "revoke")
	clinic, lab := desks(s, task)
	require.NotContains(t, clinic.reads(), "Send message")
	lab.open("Send message").fill("text", "Shall we keep the sample?").done()
	clinic.open("Mark as read").done()
	clinic.open("Send message").fill("text", "Please do").attach("why.pdf", "", pdf("why")).done()
	require.Contains(t, lab.reads(), "Unread Please do")
	require.Equal(t, pdf("why"), lab.opens("why.pdf"))
	require.Equal(t, []string{lab.order}, s.Lab.Worklist("view=ours"))

	patient := s.Clinic.Read(s.Patient)
	patient["birthDate"] = "1931-02-03"
	s.Clinic.Put(patient).OK()
	require.NotContains(t, string(s.Lab.Get(patient.Ref()).Body), "1931-02-03", "a reply does not make it follow the patient again")
}
