package admin_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func TestPartiesAreCheckedAndTheirTokensAreStoredOnlyAsHashes(t *testing.T) {
	s := NewScene(t)
	operator, code := s.Operator(), Identifier(Unique("ods"))
	s.Party("first", "identifiers", List{code})
	fresh := Doc{"id": Unique("lab"), "name": "Lab"}
	operator.Post("/admin/parties", fresh.With("id", s.Lab.ID)).Refused(http.StatusConflict, s.Lab.ID)
	operator.Post("/admin/parties", fresh.With("identifiers", List{code})).Refused(http.StatusConflict, "identifiers")
	operator.Post("/admin/parties", fresh.With("id", "@operator")).Refused(http.StatusUnprocessableEntity, "id")
	operator.Post("/admin/parties", fresh.With("name", " ")).Refused(http.StatusUnprocessableEntity, "name")
	operator.Post("/admin/parties", fresh.With("name", "a\x00b")).Refused(http.StatusUnprocessableEntity, "name")
	operator.Post("/admin/parties", fresh.With("autocomplete", true)).Refused(http.StatusUnprocessableEntity, "autocomplete", "auto_complete")
	operator.Post("/admin/parties", fresh.With("skip_steps", "yes")).Refused(http.StatusUnprocessableEntity, "skip_steps")
	operator.Post("/admin/parties", fresh.With("endpoints", List{"ftp://x"})).Refused(http.StatusUnprocessableEntity, "endpoint")
	operator.Post("/admin/parties", []byte("id=lab")).Refused(http.StatusBadRequest, "JSON")
	squatted := s.Clinic.Put(Doc{"resourceType": "Organization", "id": fresh["id"], "name": "Mine"}).Is(http.StatusCreated)
	operator.Post("/admin/parties", fresh).Refused(http.StatusConflict, squatted.Ref())
	require.Contains(t, operator.Get("/admin/parties").OK().Texts("parties.id"), s.Lab.ID)

	var hashed, plain int
	require.NoError(t, Connect(t, Shared().DatabaseURL).QueryRow(t.Context(), `SELECT count(*) FILTER (WHERE hash = sha256($1::text::bytea)),
		count(*) FILTER (WHERE strpos(tokens::text, $1) > 0) FROM tokens`, s.Lab.Token).Scan(&hashed, &plain))
	require.Equal(t, []int{1, 0}, []int{hashed, plain})

	replaced := operator.Post("/admin/parties/"+s.Lab.ID+"/token", nil).OK().Text("token")
	s.Lab.Get("Task").Refused(http.StatusUnauthorized)
	s.Lab.Token = replaced
	s.Lab.Get("Task").OK()
}
