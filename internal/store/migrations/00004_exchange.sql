-- +goose Up

ALTER TABLE parties
    ADD COLUMN exchange    jsonb,
    -- Sealed with the database's key.
    ADD COLUMN credentials text;

-- A channel is something to keep up with another system: a Subscription, one
-- Task's dealings with a partner, the polling of its server, or a reply. Each has a workflow.
CREATE TABLE channels (
    id            uuid PRIMARY KEY,
    kind          text COLLATE "C" NOT NULL,
    party         text COLLATE "C" NOT NULL,
    -- What it is for. Written by commands.
    spec          json   NOT NULL,
    -- The types of resource that a Subscription listens to, until it ends. Null for the rest.
    types         text[],
    ends          timestamptz,
    last_event    bigint NOT NULL DEFAULT 0,
    -- Counts the times that there was something new to do.
    revision      bigint NOT NULL DEFAULT 1,
    -- Set from then until a turn has done it, and while a turn runs.
    owed          boolean NOT NULL DEFAULT true,
    -- When to signal its workflow, unless that is heard from first.
    wake_at       timestamptz,
    -- The rest is written by turns, which hold it until busy_until.
    busy_until    timestamptz,
    state         json   NOT NULL DEFAULT '{}',
    delivered     bigint NOT NULL DEFAULT 0,
    failures      integer NOT NULL DEFAULT 0,
    failing_since timestamptz,
    problem       text   NOT NULL DEFAULT '',
    stopped       boolean NOT NULL DEFAULT false,
    -- The orders that show its failure.
    flagged       text[] NOT NULL DEFAULT '{}',
    updated       timestamptz NOT NULL DEFAULT now()
) WITH (fillfactor = 70);
CREATE INDEX channels_owed ON channels (wake_at) WHERE wake_at IS NOT NULL;
CREATE INDEX channels_listening ON channels (party) WHERE types IS NOT NULL;
CREATE INDEX channels_shown ON channels (party) WHERE kind IN ('notify', 'take-up') OR failing_since IS NOT NULL;

CREATE TABLE events (
    channel uuid    NOT NULL REFERENCES channels ON DELETE CASCADE,
    number  bigint  NOT NULL,
    type    text COLLATE "C" NOT NULL,
    id      text COLLATE "C" NOT NULL,
    version integer NOT NULL,
    at      timestamptz NOT NULL,
    PRIMARY KEY (channel, number)
);

-- The URLs on a partner's server that a channel follows.
CREATE TABLE remotes (
    party   text COLLATE "C" NOT NULL,
    url     text COLLATE "C" NOT NULL,
    channel uuid NOT NULL REFERENCES channels,
    PRIMARY KEY (party, url, channel)
);

-- The time of a party's latest message about a resource, by which an earlier one is known to be late.
CREATE TABLE marks (
    party    text COLLATE "C" NOT NULL,
    resource text COLLATE "C" NOT NULL,
    at       timestamptz NOT NULL,
    PRIMARY KEY (party, resource)
);

-- What Prune looks for.
CREATE INDEX events_age ON events (at);
CREATE INDEX channels_replies ON channels (updated) WHERE kind = 'reply';
