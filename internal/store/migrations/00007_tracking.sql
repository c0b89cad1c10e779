-- +goose Up

-- Requests that ask for work and were not ordered, and results that name an order which was not found.
CREATE TABLE unmatched (
    key       uuid PRIMARY KEY REFERENCES resources,
    -- Its sender.
    party     text COLLATE "C" NOT NULL,
    kind      text NOT NULL CHECK (kind IN ('request', 'result')),
    -- Hashes of the names that a result gives its order.
    names     bigint[] NOT NULL,
    critical  boolean NOT NULL,
    dismissed boolean NOT NULL,
    -- Its clock, and the base URL under which it was written.
    state     jsonb NOT NULL,
    created   timestamptz NOT NULL,
    -- When to look for its order again, or to take its clock's next step.
    next_at   timestamptz
);
CREATE INDEX unmatched_party ON unmatched (party, created) WHERE NOT dismissed;
CREATE INDEX unmatched_next ON unmatched (next_at) WHERE next_at IS NOT NULL;

ALTER TABLE orders
    ADD COLUMN first_visit timestamptz,
    ADD COLUMN no_shows    integer NOT NULL DEFAULT 0;
