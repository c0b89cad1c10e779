package api

import (
	"bytes"
	"context"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/fhir"
)

// profile returns one of Go's profiles of this replica. It holds the names of functions, and none of the data in memory.
func (s *server) profile(_ context.Context, c *gin.Context) (any, error) {
	var data bytes.Buffer
	if known := pprof.Lookup(c.Param("name")); known != nil {
		err := known.WriteTo(&data, 0)
		return download(data.Bytes()), err
	}
	seconds, err := strconv.Atoi(c.DefaultQuery("seconds", "10"))
	if c.Param("name") != "cpu" || err != nil || seconds < 0 || seconds > 120 {
		return nil, fhir.Errorf(fhir.Invalid, "Ask for heap, allocs, goroutine, or cpu with up to 120 seconds.")
	}
	if pprof.StartCPUProfile(&data) != nil {
		return nil, fhir.Errorf(fhir.Conflict, "A profile of the CPU is already being taken.")
	}
	select {
	case <-time.After(time.Duration(seconds) * time.Second):
	case <-c.Request.Context().Done():
	}
	pprof.StopCPUProfile()
	return download(data.Bytes()), nil
}

// download is an answer that is not JSON.
type download []byte
