package fhirclient

import (
	"context"
	"slices"
	"time"
)

// maxReplaced bounds the earlier versions that are remembered of one resource.
const maxReplaced = 8

// ErrStale is an answer that holds an older version of a resource than one that the partner has shown before.
var ErrStale = &Failure{Summary: "the partner shows an older version of a resource than it has shown before", Doubtful: true}

// Versions holds, by URL, the newest version that has been seen of each resource. It is stored as JSON.
type Versions map[string]Version

// Version is a resource's meta.versionId and meta.lastUpdated, of which either may be absent.
type Version struct {
	ID      string    `json:"id,omitempty"`
	Updated time.Time `json:"updated,omitzero"`
	// Replaced holds the ids of the versions that were seen before it. FHIR gives ids no order.
	Replaced []string `json:"replaced,omitempty"`
}

func (v Version) isOlderThan(newest Version) bool {
	switch {
	case v.ID != "" && v.ID == newest.ID:
		return false
	case v.Updated.IsZero() || newest.Updated.IsZero() || v.Updated.Equal(newest.Updated):
		return slices.Contains(newest.Replaced, v.ID)
	default:
		return v.Updated.Before(newest.Updated)
	}
}

// Admit records a resource's version, unless it is older than one seen before. A nil Versions admits all, and records none.
func (all Versions) Admit(remote Remote) bool {
	seen, newest := Version{ID: remote.First("meta.versionId").String(), Updated: remote.LastUpdated()}, all[remote.URL]
	if all == nil || (seen.ID == "" && seen.Updated.IsZero()) {
		return true
	}
	if seen.isOlderThan(newest) {
		return false
	}
	if seen.Replaced = newest.Replaced; newest.ID != "" && newest.ID != seen.ID {
		seen.Replaced = append(seen.Replaced[max(0, len(seen.Replaced)+1-maxReplaced):], newest.ID)
	}
	all[remote.URL] = seen
	return true
}

// Current returns a search's matches with each stale one read again, since an index may lag behind what a read gives.
// With an error, it returns those that are current.
func (c *Client) Current(ctx context.Context, matches []Remote) (current []Remote, failed error) {
	for _, match := range matches {
		var err error
		if !c.Versions.Admit(match) {
			match, err = c.Read(ctx, match.URL, "")
		}
		if err == nil {
			current = append(current, match)
		} else if failed == nil {
			failed = err
		}
	}
	return current, failed
}
