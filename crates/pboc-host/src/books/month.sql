-- An amount that the scheme owes to a card. card and book are the shadow that it goes to. waiting is
-- what no load has taken, and has not been withdrawn. is_subsidy marks money that is never paid out.
CREATE TABLE dues (
    id BLOB PRIMARY KEY,
    number INTEGER NOT NULL,
    at INTEGER NOT NULL,
    card INTEGER NOT NULL,
    book TEXT NOT NULL,
    kind TEXT NOT NULL,
    is_subsidy INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    waiting INTEGER NOT NULL,
    expires INTEGER,
    note TEXT NOT NULL
) WITHOUT ROWID;
CREATE INDEX dues_card ON dues (card, number);
CREATE INDEX dues_expiring ON dues (expires) WHERE waiting > 0;

-- The answer to each task that had a reference, as JSON. A repeat gets it again.
CREATE TABLE task_answers (
    scope TEXT NOT NULL,
    reference TEXT NOT NULL,
    at INTEGER NOT NULL,
    answer TEXT NOT NULL,
    PRIMARY KEY (scope, reference)
) WITHOUT ROWID;

-- One refund of a sale. counter is the offline counter of a sale that has one.
CREATE TABLE refunds (
    id INTEGER PRIMARY KEY,
    card INTEGER NOT NULL,
    sale TEXT NOT NULL,
    counter INTEGER,
    amount INTEGER NOT NULL
);
CREATE INDEX refunds_sale ON refunds (card, sale);

-- A load that has been undone, by its online counter. The card paid it back with the offline purchase
-- whose counter is sale, before its online counter had reached until.
CREATE TABLE undone_loads (
    card INTEGER NOT NULL,
    book TEXT NOT NULL,
    counter INTEGER NOT NULL,
    sale INTEGER NOT NULL,
    until INTEGER NOT NULL,
    PRIMARY KEY (card, book, counter)
) WITHOUT ROWID;

-- A lost card and its successor. released is set once its balance waits for that one.
CREATE TABLE replacements (
    old INTEGER PRIMARY KEY,
    new INTEGER NOT NULL,
    at INTEGER NOT NULL,
    released INTEGER
);
CREATE INDEX replacements_new ON replacements (new);

-- A till that refuses a replaced card, and has sent all that the card did there.
CREATE TABLE replacement_checks (
    old INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    PRIMARY KEY (old, terminal)
) WITHOUT ROWID;

-- When each till last had nothing left to send.
CREATE TABLE check_ins (terminal INTEGER PRIMARY KEY, at INTEGER NOT NULL);

-- A balance that a MAC1 has proved, of a card that is about to be blocked and returned.
CREATE TABLE proved_balances (
    card INTEGER NOT NULL,
    book TEXT NOT NULL,
    terminal INTEGER NOT NULL,
    balance INTEGER NOT NULL,
    PRIMARY KEY (card, book)
) WITHOUT ROWID;

-- A card or a wallet whose money has left it for good. paid is what its holder got in cash.
CREATE TABLE closed_cards (
    card INTEGER PRIMARY KEY,
    reason TEXT NOT NULL,
    at INTEGER NOT NULL,
    paid INTEGER NOT NULL
);

CREATE TABLE payouts (
    id INTEGER PRIMARY KEY,
    at INTEGER NOT NULL,
    merchant TEXT NOT NULL,
    amount INTEGER NOT NULL,
    reference TEXT NOT NULL
);

-- The merchant that had a terminal before the time until.
CREATE TABLE former_merchants (
    id INTEGER PRIMARY KEY,
    terminal INTEGER NOT NULL,
    merchant TEXT NOT NULL,
    until INTEGER NOT NULL
);

-- The part of amount that refunds have taken off.
ALTER TABLE takings ADD COLUMN refunded INTEGER NOT NULL DEFAULT 0;

-- It has a row while the ledger may lack payments that have been made. One that had sales before it
-- recorded payouts starts so.
CREATE TABLE unconfirmed (id INTEGER PRIMARY KEY, since INTEGER NOT NULL);
INSERT INTO unconfirmed (id, since) SELECT 1, 0 WHERE EXISTS (SELECT 1 FROM takings);

-- A card that this scheme has personalised. is_made is 0 until the chip has been written. The last
-- two are fingerprints under a master key, by which a later roster is compared.
CREATE TABLE issued_cards (
    card INTEGER PRIMARY KEY,
    is_made INTEGER NOT NULL,
    id_number BLOB,
    pin BLOB
);

-- One row. time_zone is set when the ledger is next opened. Every day before open_day has ended.
CREATE TABLE calendar (id INTEGER PRIMARY KEY, time_zone TEXT, open_day INTEGER NOT NULL);
INSERT INTO calendar (id, open_day)
SELECT 1, COALESCE(MAX(day), 0)
FROM (SELECT MAX(at) / 1000000 AS day FROM entries UNION ALL SELECT MAX(cleared) FROM takings) AS days;

-- closed is when the row was paid or dismissed. readable is the cells of a malformed row that could
-- be read, in a clearing file's order.
ALTER TABLE rejects ADD COLUMN closed INTEGER;
ALTER TABLE rejects ADD COLUMN readable TEXT;
CREATE INDEX rejects_open ON rejects (at) WHERE closed IS NULL;

-- Paid sales of one terminal and day that a person should see. card is 0 for those dated in the future.
CREATE TABLE flagged_sales (
    kind TEXT NOT NULL,
    terminal INTEGER NOT NULL,
    day INTEGER NOT NULL,
    card INTEGER NOT NULL,
    count INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    PRIMARY KEY (kind, terminal, day, card)
) WITHOUT ROWID;

-- A clearing file's row of totals that disagrees with its other rows.
CREATE TABLE wrong_totals (
    id INTEGER PRIMARY KEY,
    source TEXT NOT NULL,
    line INTEGER NOT NULL,
    stated INTEGER NOT NULL,
    found INTEGER NOT NULL,
    UNIQUE (source, line, stated, found)
);

-- A return that a till has given back word of, after a restore lost it.
CREATE TABLE lost_returns (card INTEGER PRIMARY KEY, at INTEGER NOT NULL);
