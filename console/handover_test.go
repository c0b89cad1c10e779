package console_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func personKey(a *Account) string { return "urn:orderloop:person|" + a.PersonID }

func TestEachSideHandsAnOrderToItsOwnPeople(t *testing.T) {
	s := NewScene(t)
	ash, bay := s.Lab.Join(s.Lab.Invite("Ash Synthetic", "staff")), s.Lab.Join(s.Lab.Invite("Bay Synthetic", "staff"))
	cora := s.Clinic.Join(s.Clinic.Invite("Cora Synthetic", "staff"))
	request, task := s.Ordered()
	task = s.Lab.Op(task, "accept", "note", "Said once").OK()
	_, other := s.Ordered()
	page, due := s.OrderPage(task), s.Lab.Clock(task)["due"]

	require.Equal(t, http.StatusSeeOther, ash.Send(page+"/hand-over", "to", personKey(bay), "reason", "Ring them first").Code)
	require.Equal(t, http.StatusSeeOther, cora.Send(page+"/hand-over", "to", personKey(cora)).Code)
	require.Equal(t, pagesOf(s, task), bay.Worklist("view=mine"))
	require.Equal(t, pagesOf(s, task), cora.Worklist("view=mine"))
	require.Empty(t, ash.Worklist("view=mine"))
	require.Equal(t, pagesOf(s, task), ash.Worklist("q=bay"))
	require.Equal(t, pagesOf(s, task), ash.Worklist("assignee="+url.QueryEscape(personKey(bay))))
	require.Regexp(t, "Ash Synthetic, as lab, handed the order over. It is now with Bay Synthetic.*Ring them first",
		bay.Page(page, http.StatusOK))
	_, timeline, _ := strings.Cut(bay.Page(page, http.StatusOK), "Timeline")
	require.Equal(t, 1, strings.Count(timeline, "What changed"), "the version's changes belong to the acceptance alone")
	require.Equal(t, task.Version()+due, s.Lab.Read(task).Version()+s.Lab.Clock(task)["due"], "neither the Task nor its deadline has changed")

	// The other side learns nothing of it.
	require.NotRegexp(t, "Bay Synthetic|Ring them", cora.Page(page, http.StatusOK)+cora.Page("/console", http.StatusOK))
	require.Empty(t, s.Clinic.Search("Task?assignee="+url.QueryEscape(personKey(bay))))
	require.Equal(t, "Cora Synthetic", s.Clinic.Only("Provenance?activity=hand-over").Text("extension.valueReference.display"))
	require.Empty(t, s.Clinic.Notices(task))

	require.Equal(t, task.Ref(), s.Lab.Only("Task?assignee="+url.QueryEscape(personKey(bay))).Ref())
	require.Equal(t, other.Ref(), s.Lab.Only("Task?assignee:missing=true").Ref())
	entry := s.Lab.Get(task.Ref() + "/$worklist-entry").OK()
	require.Equal(t, []string{shortNumber(s, task), "true", bay.PersonID},
		[]string{entry.Text("parameter.valueString"), entry.Text("parameter.valueBoolean"),
			entry.Text("parameter.valueReference.identifier.value")})

	// It stays with its person while the work goes on, and after the Task has ended.
	s.Lab.Do(task, "start", "complete")
	require.Equal(t, pagesOf(s, task), cora.Worklist("view=mine"))
	require.Equal(t, http.StatusSeeOther, cora.Send(page+"/hand-over", "to", "nobody").Code)
	require.Empty(t, cora.Worklist("view=mine"))
	s.Clinic.Do(request, "complete")
	require.Empty(t, bay.Worklist("view=mine"))

	require.Contains(t, ash.Form("/console/bulk", bulkForm(s, ash.Party, "hand-over", []Doc{other}, "to", personKey(ash))).
		Words(http.StatusOK), "Done for 1 of 1")
	require.Equal(t, pagesOf(s, other), ash.Worklist("view=mine"))
}

func TestAnOrderIsHandedOnlyToOneWhoCanWorkOnIt(t *testing.T) {
	s := NewScene(t)
	_, task := s.Ordered()
	named := func(person Doc) Doc {
		return Doc{"identifier": Doc{"system": "urn:orderloop:person", "value": person.Text("person_id")}}
	}
	for _, to := range []Doc{
		named(s.Clinic.Invite("Theirs Synthetic", "staff")), named(s.Lab.Invite("Reader Synthetic", "read-only")), {"display": "Somebody"},
	} {
		s.Lab.Op(task, "hand-over", "to", to.With("display", "Anybody", "type", "Practitioner")).
			Refused(http.StatusUnprocessableEntity, "one of your people")
	}
	stranger := s.Party("stranger")
	stranger.Op(task, "hand-over").Refused(http.StatusNotFound)
	stranger.Get(task.Ref() + "/$worklist-entry").Refused(http.StatusNotFound)
	require.Empty(t, s.Operator().Search("Provenance?activity=hand-over&target="+task.Ref()))
}
