package order

import "slices"

// RecordDeath notes that the patient has died, or that this was a mistake. It ends nothing: what becomes of the order is for its placer to say.
func RecordDeath(o *Order, deceased bool) *Order {
	changed := o.clone()
	changed.Deceased = deceased
	return changed
}

// DeathNotices tells of a death, or of its being taken back, all who follow an order and did not know.
func DeathNotices(before, o *Order) []Notified {
	if !o.Deceased && !before.Deceased {
		return nil
	}
	notice := NoticeDeceased
	if !o.Deceased {
		notice = NoticeNotDeceased
	}
	return slices.DeleteFunc(o.NoticesToAll(notice), func(n Notified) bool {
		return before.Deceased == o.Deceased && len(before.Tasks) > 0 && slices.Contains(before.Involved(), n.Party)
	})
}

// NoticesToAll tells each party that follows the order, about a Task that the party reads.
func (o *Order) NoticesToAll(notice Notice) (notices []Notified) {
	for _, party := range o.Involved() {
		t := o.Current(party)
		if t == nil {
			t = o.find(func(t Task) bool { return t.Kind == SubTask && t.Fulfiller == party })
		}
		if t != nil {
			notices = append(notices, Notified{Party: party, About: t.ID, Notice: notice})
		}
	}
	return notices
}
