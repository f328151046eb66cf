-- Check values, by which a key file is known to be this ledger's.
CREATE TABLE key_checks (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;

-- Each entry takes an amount from one account and gives it to another.
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    at INTEGER NOT NULL,
    kind TEXT NOT NULL,
    from_book TEXT NOT NULL,
    from_id INTEGER NOT NULL,
    to_book TEXT NOT NULL,
    to_id INTEGER NOT NULL,
    amount INTEGER NOT NULL CHECK (amount >= 0),
    note TEXT NOT NULL
);
CREATE INDEX entries_from ON entries (from_id, from_book);
CREATE INDEX entries_to ON entries (to_id, to_book);

-- What the entries add up to. The audit recomputes both tables.
CREATE TABLE balances (
    book TEXT NOT NULL,
    id INTEGER NOT NULL,
    balance INTEGER NOT NULL,
    PRIMARY KEY (id, book)
) WITHOUT ROWID;

CREATE TABLE takings (
    cleared INTEGER NOT NULL,
    day INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    merchant TEXT NOT NULL,
    count INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    uses INTEGER NOT NULL,
    PRIMARY KEY (cleared, day, terminal, merchant)
) WITHOUT ROWID;

CREATE TABLE cards (
    id INTEGER PRIMARY KEY,
    serial BLOB NOT NULL,
    issuer BLOB NOT NULL,
    cipher TEXT NOT NULL,
    key_version INTEGER NOT NULL,
    messaging TEXT NOT NULL,
    holder TEXT NOT NULL,
    ceiling INTEGER,
    expiry INTEGER,
    account INTEGER,
    issued INTEGER NOT NULL
);

CREATE TABLE hotlist (
    card INTEGER PRIMARY KEY,
    serial BLOB NOT NULL,
    reason TEXT NOT NULL,
    listed INTEGER NOT NULL
);

CREATE TABLE accounts (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    holder TEXT NOT NULL,
    opened INTEGER NOT NULL
);

CREATE TABLE merchants (id TEXT PRIMARY KEY, name TEXT NOT NULL) WITHOUT ROWID;

CREATE TABLE terminals (
    id INTEGER PRIMARY KEY,
    merchant TEXT NOT NULL,
    registered INTEGER NOT NULL
);

CREATE TABLE credentials (
    id INTEGER PRIMARY KEY,
    hash BLOB NOT NULL UNIQUE,
    role TEXT NOT NULL,
    terminal INTEGER,
    issued INTEGER NOT NULL,
    revoked INTEGER,
    enterprise INTEGER
);

-- What the operator made of each exception.
CREATE TABLE decisions (
    id INTEGER PRIMARY KEY,
    exception TEXT NOT NULL,
    decision TEXT NOT NULL,
    note TEXT NOT NULL,
    at INTEGER NOT NULL
);

-- One commit of cleared records: when, and from which file or terminal.
CREATE TABLE batches (id INTEGER PRIMARY KEY, at INTEGER NOT NULL, source TEXT NOT NULL);

CREATE TABLE rejects (
    digest BLOB PRIMARY KEY,
    at INTEGER NOT NULL,
    source TEXT NOT NULL,
    line INTEGER NOT NULL,
    reason TEXT NOT NULL,
    cause_en TEXT NOT NULL,
    cause_zh TEXT NOT NULL,
    content TEXT NOT NULL
);
