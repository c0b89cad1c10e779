-- +goose Up

-- wake_at now also covers an order whose next step is overdue, in case its workflow was lost.
ALTER TABLE orders
    -- Set while the order's workflow has not seen this revision.
    ADD COLUMN owed      boolean NOT NULL DEFAULT true,
    -- Set until the order's running clocks have taken the present policy.
    ADD COLUMN replan    boolean NOT NULL DEFAULT false,
    -- When its next reminder, escalation or reassignment is due.
    ADD COLUMN step_at   timestamptz,
    ADD COLUMN placer    text COLLATE "C",
    ADD COLUMN fulfiller text COLLATE "C",
    ADD COLUMN outcome   text NOT NULL DEFAULT 'open';
CREATE INDEX orders_created ON orders (created);

-- One row for each time that an order entered a stage: for searching while it
-- runs, and for reports ever after. The clocks themselves are in orders.state.
CREATE TABLE waits (
    order_id  uuid    NOT NULL REFERENCES orders DEFERRABLE INITIALLY DEFERRED,
    entry     integer NOT NULL,
    task      text COLLATE "C" NOT NULL,
    stage     text COLLATE "C" NOT NULL,
    -- Who is being waited for.
    party     text COLLATE "C" NOT NULL,
    -- Who may know of it.
    readers   text[]  NOT NULL,
    fulfiller text COLLATE "C",
    sub_task  boolean NOT NULL,
    running   boolean NOT NULL,
    due       timestamptz NOT NULL,
    -- Its length without pauses, once it is over. Null if it was called off before it was due.
    took      interval,
    -- Set if it ended in a rejection: the reason, which may be empty.
    rejection text,
    PRIMARY KEY (order_id, entry)
);
CREATE INDEX waits_task ON waits (task) WHERE running;
CREATE INDEX waits_due ON waits (due) WHERE running;
