-- One transaction of a POS terminal. original is the slip that it voids, refunds or completes, and
-- atc its row in bank_transactions, if the card took part. code is the answer's field 39. It stands
-- unless it was refused or has been undone. held is what a pre-authorisation now keeps from the
-- account. settlement is set once its batch is closed, and confirmed once the upload has shown it.
CREATE TABLE pos_slips (
    id INTEGER PRIMARY KEY,
    at INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    merchant TEXT NOT NULL,
    batch INTEGER NOT NULL,
    trace INTEGER NOT NULL,
    kind TEXT NOT NULL,
    card INTEGER NOT NULL,
    account INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    atc INTEGER,
    original INTEGER,
    reference TEXT NOT NULL,
    code TEXT NOT NULL,
    stands INTEGER NOT NULL,
    held INTEGER NOT NULL,
    settlement INTEGER,
    confirmed INTEGER NOT NULL,
    digest BLOB
);
CREATE INDEX pos_slips_ticket ON pos_slips (terminal, batch, trace);
CREATE INDEX pos_slips_card ON pos_slips (card, atc);
CREATE INDEX pos_slips_original ON pos_slips (original) WHERE original IS NOT NULL;
CREATE INDEX pos_slips_held ON pos_slips (account) WHERE held > 0;

-- Purchases from before this table. Their batches are still open, and their references were not kept.
INSERT INTO pos_slips (id, at, terminal, merchant, batch, trace, kind, card, account, amount, atc,
                       reference, code, stands, held, confirmed)
SELECT ROW_NUMBER() OVER (ORDER BY day, terminal, trace, card, atc), day * 1000000, terminal,
       COALESCE((SELECT merchant FROM terminals WHERE id = terminal), ''),
       trace / 1000000, trace % 1000000, 'purchase', card, account, amount, atc,
       '', '00', CASE state WHEN 'done' THEN 1 ELSE 0 END, 0, 0
FROM bank_transactions
WHERE type = 0 AND account IS NOT NULL AND reason IS NULL AND trace BETWEEN 1 AND 999999999999
  AND terminal IN (SELECT terminal FROM pos_keys);

-- A terminal's settlement of one batch. totals is its field 48. The end of the upload closes it.
CREATE TABLE pos_settlements (
    id INTEGER PRIMARY KEY,
    at INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    batch INTEGER NOT NULL,
    totals TEXT NOT NULL,
    agreed INTEGER NOT NULL,
    closed INTEGER NOT NULL
);
CREATE INDEX pos_settlements_batch ON pos_settlements (terminal, batch);

-- An item of a batch upload that no slip bears out.
CREATE TABLE pos_strays (
    settlement INTEGER NOT NULL,
    trace INTEGER NOT NULL,
    card INTEGER,
    amount INTEGER NOT NULL,
    PRIMARY KEY (settlement, trace)
) WITHOUT ROWID;

-- The terminals whose master key has 8 bytes.
CREATE TABLE pos_single_keys (terminal INTEGER PRIMARY KEY);

-- Whether the sign-in had field 63.
ALTER TABLE pos_keys ADD COLUMN knows_field_63 INTEGER NOT NULL DEFAULT 0;

-- What a reversal that came first says of its original. For a void or a completion, named_by is
-- that kind of slip, and number its batch and trace number.
ALTER TABLE bank_reversals ADD COLUMN type INTEGER;
ALTER TABLE bank_reversals ADD COLUMN amount INTEGER;
