package apitest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
)

// Doc is JSON as the standard library reads it, so that no test relies on the product's own parser.
type Doc map[string]any

type List = []any

func Parse(t Tester, data []byte) Doc {
	t.Helper()
	var d Doc
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(data, []byte("\uFEFF"))))
	decoder.UseNumber()
	require.NoError(t, decoder.Decode(&d), "%s", data)
	return d
}

func (d Doc) JSON() []byte {
	data, err := json.Marshal(d)
	if err != nil {
		panic(err)
	}
	return data
}

// All returns the values at a dotted path, looking inside every array on the way.
func (d Doc) All(path string) List {
	found := List{map[string]any(d)}
	for name := range strings.SplitSeq(path, ".") {
		var next List
		for _, parent := range found {
			object, _ := parent.(map[string]any)
			if own, ok := parent.(Doc); ok {
				object = own
			}
			if items, ok := object[name].(List); ok {
				next = append(next, items...)
			} else if object[name] != nil {
				next = append(next, object[name])
			}
		}
		found = next
	}
	return found
}

func (d Doc) Texts(path string) []string {
	var texts []string
	for _, value := range d.All(path) {
		texts = append(texts, fmt.Sprint(value))
	}
	return texts
}

func (d Doc) Text(path string) string { return strings.Join(d.Texts(path), ",") }

func (d Doc) Docs(path string) []Doc {
	var docs []Doc
	for _, value := range d.All(path) {
		object, _ := value.(map[string]any)
		docs = append(docs, object)
	}
	return docs
}

func (d Doc) Ref() string { return d.Text("resourceType") + "/" + d.Text("id") }

func (d Doc) Status() string { return d.Text("status") }

func (d Doc) Version() string { return d.Text("meta.versionId") }

func (d Doc) Resources() []Doc { return d.Docs("entry.resource") }

// With returns a copy with the given elements set, or removed where the value is nil.
func (d Doc) With(pairs ...any) Doc {
	changed := Doc{}
	for name, value := range d {
		changed[name] = value
	}
	for pair := range slices.Chunk(pairs, 2) {
		if changed[fmt.Sprint(pair[0])] = pair[1]; pair[1] == nil {
			delete(changed, fmt.Sprint(pair[0]))
		}
	}
	return changed
}

func Refs(resources []Doc) []string {
	var all []string
	for _, resource := range resources {
		all = append(all, resource.Ref())
	}
	return all
}
