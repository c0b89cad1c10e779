-- +goose Up

-- What Patients' links say about merges. A row counts only where one party created both records.
CREATE TABLE patient_merges (
    -- The Patient whose link it is.
    key      uuid NOT NULL REFERENCES resources,
    merged   text COLLATE "C" NOT NULL,
    survivor text COLLATE "C" NOT NULL,
    PRIMARY KEY (key, merged, survivor)
);
CREATE INDEX patient_merges_merged ON patient_merges (merged);
CREATE INDEX patient_merges_survivor ON patient_merges (survivor);

INSERT INTO patient_merges
SELECT DISTINCT r.key,
       CASE link ->> 'type' WHEN 'replaces' THEN other[2] ELSE r.id END,
       CASE link ->> 'type' WHEN 'replaces' THEN r.id ELSE other[2] END
FROM resources r
JOIN resource_versions v ON v.key = r.key AND v.version = r.version,
     json_array_elements(CASE WHEN r.type = 'Patient' AND v.body LIKE '%"link"%' THEN v.body::json -> 'link' END) link,
     regexp_match(link -> 'other' ->> 'reference', '^(?:(.*)/)?Patient/([A-Za-z0-9.-]{1,64})(?:/_history/[^/]+)?$') other
WHERE r.type = 'Patient' AND link ->> 'type' IN ('replaced-by', 'replaces')
  AND other[2] <> r.id AND (other[1] IS NULL OR other[1] = ANY (r.bases));

-- The parts that an order's results name, and that have not arrived.
CREATE TABLE missing_parts (
    order_id uuid NOT NULL REFERENCES orders DEFERRABLE INITIALLY DEFERRED,
    type     text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    PRIMARY KEY (order_id, type, id)
);
CREATE INDEX missing_parts_resource ON missing_parts (type, id);

-- Set on the wait for the review of a critical result.
ALTER TABLE waits ADD COLUMN critical boolean NOT NULL DEFAULT false;

UPDATE orders SET outcome = 'not-done'
WHERE outcome = 'closed' AND NOT jsonb_path_exists(state::jsonb,
    '$.tasks[*] ? (@.status == "completed" && (@.kind == "coordination" || @.kind == "free-standing"))');

-- Each open order's workflow reads its results once, so that a critical one is not left to its old deadline.
UPDATE orders SET owed = true, wake_at = now(), updated = now() WHERE open;
