-- +goose Up

-- One row for each order and each party that has a Task in it, and one for the
-- operator. A row holds only what its viewer may know.
CREATE TABLE worklist (
    order_id    uuid NOT NULL REFERENCES orders DEFERRABLE INITIALLY DEFERRED,
    viewer      text COLLATE "C" NOT NULL,
    -- The list is in the order of rank, then place.
    rank        smallint NOT NULL,
    place       bigint   NOT NULL,
    item        jsonb    NOT NULL,
    PRIMARY KEY (order_id, viewer)
);
CREATE INDEX worklist_order ON worklist (viewer, rank, place, order_id);

-- The latest commands of each party that were refused, for an order's timeline.
CREATE TABLE refusals (
    order_id uuid NOT NULL REFERENCES orders,
    id       uuid NOT NULL,
    party    text COLLATE "C" NOT NULL,
    refusal  jsonb NOT NULL,
    PRIMARY KEY (order_id, id)
);

CREATE TABLE sessions (
    hash    bytea PRIMARY KEY,
    -- A session ends with the token that it was opened with.
    token   bytea REFERENCES tokens ON DELETE CASCADE,
    caller  jsonb NOT NULL,
    -- Set for a sign-in link, which is exchanged for a session.
    once    boolean NOT NULL,
    expires timestamptz NOT NULL
);
CREATE INDEX sessions_token ON sessions (token);
CREATE INDEX sessions_expiry ON sessions (expires);
