CREATE TABLE enterprises (id INTEGER PRIMARY KEY, name TEXT NOT NULL);

CREATE TABLE enterprise_terminals (terminal INTEGER PRIMARY KEY, enterprise INTEGER NOT NULL);

CREATE TABLE employees (
    enterprise INTEGER NOT NULL,
    id TEXT NOT NULL,
    name TEXT NOT NULL,
    locked INTEGER NOT NULL,
    PRIMARY KEY (enterprise, id)
) WITHOUT ROWID;

-- Each wallet stands in the purse's tables as a card of its own, under this id.
CREATE TABLE wallets (
    id INTEGER PRIMARY KEY,
    serial BLOB NOT NULL,
    enterprise INTEGER NOT NULL,
    sub_application INTEGER NOT NULL,
    uses INTEGER NOT NULL,
    overdraw_limit INTEGER NOT NULL,
    key_version INTEGER NOT NULL,
    employee TEXT NOT NULL,
    account INTEGER
);
CREATE INDEX wallets_employee ON wallets (enterprise, employee);

-- An online purchase or cancel, from its approval on. A cancel names its purchase.
CREATE TABLE account_transactions (
    id INTEGER PRIMARY KEY,
    wallet INTEGER NOT NULL,
    random BLOB NOT NULL,
    type INTEGER NOT NULL,
    amount INTEGER NOT NULL,
    terminal INTEGER NOT NULL,
    trace INTEGER NOT NULL,
    platform_random BLOB NOT NULL,
    approved INTEGER NOT NULL,
    state TEXT NOT NULL,
    purchase INTEGER,
    doubt TEXT,
    UNIQUE (wallet, random)
);
