package order

// HandOver gives a party's own part in an order to one of its people. The rules take no notice of it, and no other party learns of it.
const HandOver Action = "hand-over"
