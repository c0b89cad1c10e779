package alerter_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/alert"
	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/order"
)

// marked returns a resource with the marker in every text that it is given, and in its id.
func marked(resourceType string, pairs ...any) Doc {
	return Doc{"resourceType": resourceType, "id": Unique(Secret), "identifier": List{Identifier(Unique(Secret))}}.With(pairs...)
}

func TestNoAlertHoldsPatientDataOrTheService(t *testing.T) {
	r := newRig(t)
	chat, all := Listen(t, nil), map[string]Doc{r.Clinic.ID: {}, r.Lab.ID: {}, "@operator": {}}
	for party, choices := range all {
		for _, kind := range alert.KindsFor(order.PartyID(party)) {
			choices[string(kind)] = "now"
		}
		r.contacts(party, Doc{"email": "all@example.org", "alerts": choices}, Doc{"email": "usual@example.org"},
			Doc{"webhook": chat.URL + "/slack", "alerts": choices}, Doc{"webhook": chat.URL + "/teams", "format": "teams", "alerts": choices})
	}
	const born, number = "1961-07-19", "7.123"
	text, name := Words(Secret), Doc{"family": Secret, "given": List{Secret}, "text": Secret}
	reach := List{Doc{"system": "email", "value": Secret + "@example.org"}, Doc{"system": "phone", "value": Secret}}
	address := Doc{"line": List{Secret}, "city": Secret, "postalCode": Secret}
	r.Patient = r.Clinic.Put(marked("Patient", "name", List{name}, "birthDate", born, "gender", "female", "telecom", reach, "address", List{address},
		"maritalStatus", text, "contact", List{Doc{"name": name, "telecom": reach}}, "communication", List{Doc{"language": text}},
		"generalPractitioner", List{Doc{"display": Secret}})).Is(http.StatusCreated)
	place := func(priority string) (request, task Doc) {
		request = r.Clinic.Put(marked("ServiceRequest", "status", "active", "intent", "order", "priority", priority,
			"subject", RefTo(r.Patient).With("display", Secret), "code", Coded("urn:"+Secret, Secret).With("text", Secret),
			"category", append(Categories("late"), text), "reasonCode", List{text}, "note", List{text}, "bodySite", List{text},
			"patientInstruction", Secret, "requester", Doc{"display": Secret})).Is(http.StatusCreated)
		return request, r.Clinic.Put(TaskFor(request, "fulfill", r.Lab).With("id", Unique(Secret), "description", Secret)).Is(http.StatusCreated)
	}
	place("routine")
	_, declined := place("routine")
	r.Lab.Op(declined, "reject", "reason", Secret).OK()
	place("stat")
	request, task := place("asap")
	r.Lab.Do(task, "accept", "start")
	r.Lab.Op(task, "request-information", "note", Secret).OK()
	r.Clinic.Op(task, "provide-information", "note", Secret).OK()
	r.Clinic.Put(r.Clinic.Read(request).With("note", List{text, Words(Secret + " again")})).OK()
	r.Clinic.Op(task, "request-cancel", "reason", Secret).Is(http.StatusCreated)
	r.Lab.Op(task, "complete", "output", r.Potassium(7.123, "HH", "code", text, "note", List{text})).OK()
	r.Lab.Create(r.Potassium(7.123, "HH", "subject", Doc{"display": Secret}, "basedOn", List{Doc{"identifier": Identifier(Secret)}}))
	_, corrected := place("urgent")
	r.Lab.Do(corrected, "accept", "start")
	r.Lab.Op(corrected, "complete", "output", r.Report("status", "corrected", "conclusion", Secret)).OK()
	for _, by := range []time.Duration{moment, time.Hour, time.Hour, 24 * time.Hour} {
		r.pass(by)
	}

	var said strings.Builder
	for _, m := range r.mail.Mails("") {
		said.WriteString(m.Raw + m.Subject + m.Body)
	}
	for _, call := range chat.Await("POST", 2) {
		fmt.Fprint(&said, call.Header, string(call.Body))
	}
	for _, kind := range []alert.Kind{
		alert.CriticalResult, alert.Escalation, alert.StatOrder, alert.Result, alert.Declined, alert.NewOrder, alert.ChangeRequest,
		alert.Message, alert.Reminder, alert.Notice,
	} {
		require.Contains(t, said.String(), kind.Singular())
	}
	for _, data := range []string{Secret, born, number + " ", "female"} {
		require.NotContains(t, strings.ToLower(said.String()), strings.ToLower(data))
	}
}

func TestAPartysNameStaysTextInAMailAndNeverReachesAChat(t *testing.T) {
	r := newRig(t)
	chat := Listen(t, nil)
	const name = "Läb <!channel> @here [x](y)\r\nBcc: other@example.org\r\n\r\n.\r\n\u202eEnd"
	r.Operator().Call(http.MethodPut, "/admin/parties/"+r.Lab.ID, Doc{"name": name, "contacts": List{
		Doc{"email": labDesk}, Doc{"webhook": chat.URL + "/hooks/a"}, Doc{"webhook": chat.URL + "/b", "format": "teams"},
	}}).OK()
	_, task := r.Place(r.Request("priority", "stat"))
	r.pass(moment)
	got, link := r.mail.Await("", 1), r.site.URL+r.OrderPage(task)
	require.Equal(t, []string{labDesk}, got.To)
	require.Empty(t, got.Header.Get("Bcc"))
	require.True(t, strings.HasPrefix(got.Body, "For Läb <!channel> @here [x](y) Bcc: other@example.org . End:\n\n1 new"), got.Body)
	require.Contains(t, got.Body, link)

	require.Equal(t, "Orderloop, for "+r.Lab.ID+":\n1 new or changed stat order: "+link, Parse(t, chat.Await("POST /hooks/a", 1)[0].Body).Text("text"))
	card := Parse(t, chat.Await("POST /b", 1)[0].Body)
	require.Equal(t, "message application/vnd.microsoft.card.adaptive AdaptiveCard",
		card.Text("type")+" "+card.Text("attachments.contentType")+" "+card.Text("attachments.content.type"))
	require.Equal(t, []string{"Orderloop, for " + r.Lab.ID + ":", "[1 new or changed stat order](" + link + ")"}, card.Texts("attachments.content.body.text"))
}
