-- A card product. definition has the fields of its file, as JSON.
CREATE TABLE card_types (
    name TEXT PRIMARY KEY,
    definition TEXT NOT NULL,
    by_list_only INTEGER NOT NULL,
    added INTEGER NOT NULL
) WITHOUT ROWID;

-- Each card that does not have the default type. factors is JSON, from the master down. file15 is
-- as much of its start as is known.
CREATE TABLE typed_cards (
    card INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    factors TEXT NOT NULL,
    file15 BLOB NOT NULL
);
CREATE INDEX typed_cards_type ON typed_cards (type);

-- The cards whose type terminals are told, since matching might give them another.
CREATE TABLE listed_cards (card INTEGER PRIMARY KEY, serial BLOB NOT NULL, type TEXT NOT NULL);

-- Where the counters stood of a card that was in use before it was registered.
CREATE TABLE openings (
    card INTEGER NOT NULL,
    book TEXT NOT NULL,
    online_counter INTEGER NOT NULL,
    offline_counter INTEGER NOT NULL,
    PRIMARY KEY (card, book)
) WITHOUT ROWID;

-- A MAC that a card has refused. method is a digest of its key and its kind of secure messaging.
CREATE TABLE refused_macs (
    card INTEGER NOT NULL,
    method BLOB NOT NULL,
    at INTEGER NOT NULL,
    PRIMARY KEY (card, method)
) WITHOUT ROWID;
