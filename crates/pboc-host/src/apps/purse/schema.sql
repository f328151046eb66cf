-- A verified offline transaction, and itself the entry from its card to its terminal. The key is
-- all that the TAC covers. It starts with the day, so that clearing touches no old pages.
CREATE TABLE purchases (
    day INTEGER NOT NULL,
    card INTEGER NOT NULL,
    time INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    terminal_counter INTEGER NOT NULL,
    type INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    counter INTEGER NOT NULL,
    tac INTEGER NOT NULL,
    batch INTEGER NOT NULL,
    PRIMARY KEY (day, card, time, terminal, terminal_counter, type, amount)
) WITHOUT ROWID;

-- A load, an unload or a change of limit. It is approved once MAC2 has been released.
CREATE TABLE authorisations (
    card INTEGER NOT NULL,
    counter INTEGER NOT NULL,
    type INTEGER NOT NULL,
    random BLOB NOT NULL,
    amount INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    balance INTEGER NOT NULL,
    old_limit INTEGER NOT NULL,
    account INTEGER,
    approved INTEGER,
    state TEXT NOT NULL,
    evidence TEXT NOT NULL,
    doubt TEXT,
    proof BLOB,
    PRIMARY KEY (card, counter, type, random)
) WITHOUT ROWID;

-- An offline transaction that a terminal could not settle. The record is JSON.
CREATE TABLE doubts (
    id INTEGER PRIMARY KEY,
    card INTEGER NOT NULL,
    record TEXT NOT NULL,
    doubt TEXT NOT NULL,
    state TEXT NOT NULL,
    evidence TEXT NOT NULL
);
CREATE INDEX doubts_card ON doubts (card);
