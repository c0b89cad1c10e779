package write_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestAnOrderTakesNoMoreStatementsThanItDid(t *testing.T) {
	t.Parallel()
	most := map[string]int{"operations": 131, "plain REST": 188}
	site, recorder := NewRecordedSite(t, "")
	site.StopClock(t, time.Now()) // Nothing then runs by itself.
	s := SceneAt(t, site).Auto()
	request := func() Doc {
		return s.Request("performer", List{Ref(s.Lab.Org())}, "identifier", List{Identifier(Unique("order"))}, "code", Coded("http://loinc.org", "57698-3"))
	}
	for name, whole := range map[string]func(){
		"operations": func() {
			s.Lab.Do(s.Clinic.Post("$fulfill", request()).Is(http.StatusCreated).Resources()[1], "accept", "start", "complete")
		},
		"plain REST": func() {
			placed := request().With("id", Unique("request"))
			task := TaskFor(placed, "fulfill", s.Lab).With("id", Unique("task"))
			s.Clinic.Post("", Bundle("transaction", Entry("PUT", placed.Ref(), placed), Entry("PUT", task.Ref(), task))).OK()
			task = s.Lab.Read(task)
			for _, status := range []string{"accepted", "in-progress", "completed"} {
				task = s.Lab.Put(task.With("status", status)).OK()
			}
		},
	} {
		recorder.Take()
		whole()
		statements := slices.DeleteFunc(recorder.Take(), func(sql string) bool { return sql == "-- ping" }) // The pool's, after a pause.
		require.LessOrEqual(t, len(statements), most[name], "%s:\n%s", name, strings.Join(statements, "\n"))
		require.Contains(t, statements, "COMMIT")
	}
}
