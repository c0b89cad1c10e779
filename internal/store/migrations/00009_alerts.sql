-- +goose Up

-- Where a party's alerts go. A person's own contact has the person's id, and a contact's channel has the contact's.
CREATE TABLE contacts (
    id       uuid PRIMARY KEY,
    party    text COLLATE "C" NOT NULL,
    personal boolean NOT NULL,
    -- An e-mail address, or a webhook's URL, sealed.
    address  text NOT NULL,
    -- How a webhook is written to. It is empty for e-mail.
    format   text NOT NULL,
    -- Not set for a webhook that waits for approval, or for a person who is disabled or has not joined.
    active   boolean NOT NULL,
    -- The timing of each kind of alert for which it differs from the usual.
    choices  jsonb NOT NULL,
    position integer NOT NULL
);
CREATE INDEX contacts_party ON contacts (party);

-- What one contact has not been told yet.
CREATE TABLE alerts (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    contact  uuid NOT NULL,
    kind     text NOT NULL,
    urgency  text NOT NULL,
    repeated boolean NOT NULL,
    digest   boolean NOT NULL,
    order_id uuid,
    task     text COLLATE "C",
    created  timestamptz NOT NULL,
    -- When the relay hands it to the contact's channel; for a digest, the first time for one after that. Null from then on.
    wake_at  timestamptz
);
CREATE INDEX alerts_contact ON alerts (contact);
CREATE INDEX alerts_due ON alerts (digest, wake_at) WHERE wake_at IS NOT NULL;
CREATE INDEX alerts_age ON alerts (created);

-- The messages that were sent, for timelines.
CREATE TABLE alert_messages (
    id        uuid PRIMARY KEY,
    party     text COLLATE "C" NOT NULL,
    recipient text NOT NULL,
    by_chat   boolean NOT NULL,
    sent      timestamptz NOT NULL,
    -- By the id of each order: the kinds of alert, each with its Task.
    about     jsonb NOT NULL
);
CREATE INDEX alert_messages_about ON alert_messages USING gin (about);
