-- A card product. definition has the fields of its file, as JSON.
CREATE TABLE card_types (
    name TEXT PRIMARY KEY,
    definition TEXT NOT NULL,
    by_list_only INTEGER NOT NULL,
    added INTEGER NOT NULL
) WITHOUT ROWID;

-- Each card that does not have the default type. factors is JSON, from the master down. file15 is
-- as much of its start as is known. shares_tac_key is 1 if its serial number is no factor of that key.
CREATE TABLE typed_cards (
    card INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    factors TEXT NOT NULL,
    file15 BLOB NOT NULL,
    shares_tac_key INTEGER NOT NULL
);
CREATE INDEX typed_cards_type ON typed_cards (type);
CREATE INDEX typed_cards_sharing ON typed_cards (card) WHERE shares_tac_key = 1;
CREATE INDEX cards_session_key ON cards (id) WHERE messaging = 'session-key';

-- The sales of cards that share a TAC key. Such a TAC fits any of them, so it is paid for one only.
CREATE TABLE shared_tacs (
    at INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    terminal_counter INTEGER NOT NULL,
    tac INTEGER NOT NULL,
    card INTEGER NOT NULL,
    PRIMARY KEY (at, terminal, terminal_counter, tac)
) WITHOUT ROWID;

-- The cards whose E-Card Pass was issued with a maintenance key of its own.
CREATE TABLE own_ecard_keys (card INTEGER PRIMARY KEY, has_purse INTEGER NOT NULL);

-- The cards whose type terminals are told, since matching might give them another.
CREATE TABLE listed_cards (card INTEGER PRIMARY KEY, serial BLOB NOT NULL, type TEXT NOT NULL);

-- Where the counters stood of a card that was in use before it was registered, and how far
-- below zero its balance may go.
CREATE TABLE openings (
    card INTEGER NOT NULL,
    book TEXT NOT NULL,
    online_counter INTEGER NOT NULL,
    offline_counter INTEGER NOT NULL,
    overdraw_limit INTEGER NOT NULL,
    PRIMARY KEY (card, book)
) WITHOUT ROWID;

-- The MACs that a card has refused since it last took one under that key. method is a digest of the
-- key's value and the kind of secure messaging.
CREATE TABLE refused_macs (
    card INTEGER NOT NULL,
    key TEXT NOT NULL,
    method BLOB NOT NULL,
    times INTEGER NOT NULL,
    at INTEGER NOT NULL,
    PRIMARY KEY (card, key, method)
) WITHOUT ROWID;
