CREATE INDEX wallets_serial ON wallets (serial);
