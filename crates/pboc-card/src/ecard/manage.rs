//! Creating wallets, giving them keys and updating them, under the application's master key.

use alloc::vec::Vec;

use pboc_core::Status;
use pboc_core::wire::Wire;
use pboc_proto::ecard::{self, EnterpriseId, KeyRecord, NewWallet, Unit, WalletId, WalletRecord};
use pboc_proto::fmcos::KeyType;
use pboc_proto::secure::Envelope;
use zeroize::Zeroizing;

use super::{StoredKey, Wallet};
use crate::card::{Answer, Card, Request, require};
use crate::memory::Secret;
use crate::session::Transaction;

const MAX_WALLETS: usize = 32;

impl Card {
    pub(super) fn find_wallet(&mut self, id: WalletId) -> Answer {
        self.wallet(id)?;
        self.session.wallet = Some(id);
        Ok(Vec::new())
    }

    pub(super) fn create_wallet(&mut self, request: &Request<'_>) -> Answer {
        let NewWallet { record, limit } =
            Wire::from_wire(&self.unseal(request, 0)?).ok_or(Status::WRONG_LENGTH)?;
        let id = record.id();
        require(self.wallet(id).is_err(), Status::CONDITIONS_NOT_SATISFIED)?;
        require(self.df().wallets.len() < MAX_WALLETS, Status::NO_SPACE)?;
        let (offline, online, keys, proof, cancellable) = Default::default();
        let wallet = Wallet {
            id,
            record: stored(&record)?,
            limit,
            balance: limit.amount(),
            offline,
            online,
            keys,
            proof,
            cancellable,
            cancel_by: None,
        };
        self.df_mut().wallets.push(wallet);
        self.find_wallet(id)
    }

    pub(super) fn write_wallet_key(&mut self, request: &Request<'_>) -> Answer {
        let KeyRecord { kind, version, key } = KeyRecord::parse(&self.unseal(request, 0)?)?;
        let id = self.session.wallet.ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        self.edit_wallet(id, |wallet| {
            wallet.keys.retain(|old| old.kind != kind);
            wallet.keys.push(StoredKey { kind, version, secret: Secret::of(&key) });
        });
        Ok(Vec::new())
    }

    /// What a wallet counts never changes, or uses could be turned into money.
    pub(super) fn update_wallet(&mut self, request: &Request<'_>) -> Answer {
        let new = WalletRecord::from_wire(&self.unseal(request, EnterpriseId::LEN)?)
            .ok_or(Status::WRONG_LENGTH)?;
        require(request.command.data.starts_with(&new.enterprise.0), Status::WRONG_ENTERPRISE)?;
        let old = self.wallet(new.id())?.record()?;
        require(
            Unit::of_type(old.wallet_type) == Unit::of_type(new.wallet_type),
            Status::WRONG_DATA,
        )?;
        let record = stored(&new)?;
        self.edit_wallet(new.id(), |wallet| wallet.record = record);
        self.session.transaction = Transaction::Idle;
        Ok(Vec::new())
    }

    /// The data after the first `clear` bytes, once its MAC is checked and it is decrypted.
    fn unseal(&self, request: &Request<'_>, clear: usize) -> Result<Zeroizing<Vec<u8>>, Status> {
        let key = self.use_key(self.own_key(KeyType::External)?)?;
        let envelope: Envelope =
            ecard::management_envelope(&key, request.challenge.ok_or(Status::NO_CHALLENGE)?);
        envelope
            .decrypt(envelope.verify(request.command)?.get(clear..).ok_or(Status::WRONG_LENGTH)?)
    }
}

fn stored(record: &WalletRecord) -> Result<[u8; WalletRecord::LEN], Status> {
    record.to_wire().try_into().map_err(|_| Status::WRONG_LENGTH)
}
