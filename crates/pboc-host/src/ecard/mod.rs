//! The E-Card Pass platform: enterprises, their employees, wallets and accounts.
//!
//! A wallet's loads, purchases, cancels and doubts go through the purse's tables, in which each
//! wallet is a card of its own. Only the online purchase and cancel have a table here.

mod account;
mod enterprises;
mod routes;
mod wallets;

pub use enterprises::{Employee, Enterprise, WalletStatus};
use pboc_core::Amount;
use pboc_crypto::Key;
use pboc_proto::ecard::{self, EnterpriseId, SubApplication, Trace, WalletId, WalletKey};
use pboc_proto::{KeyVersion, Serial};
pub use wallets::Wallet;
pub(crate) use wallets::{booked_as, registered_serial, vet_load};

use crate::Keys;
use crate::application::Application;
use crate::cards::CardId;
use crate::error::Result;
use crate::keys::{Family, KeySet};
use crate::store::{Migration, Schema, Tx, big_endian, column, low_bytes};

pub(crate) const APPLICATION: Application = Application {
    schema: Schema {
        name: "ecard",
        migrations: &[Migration { sql: include_str!("schema.sql"), append_only: &[] }],
    },
    audit: account::audit,
    entries: |_, _| Ok(Vec::new()),
    settle: account::settle,
    routes: routes::ROUTES,
};

column!(EnterpriseId, Integer, |id| big_endian(&id.0), |n| Some(Self(low_bytes(n))));
column!(SubApplication, Integer, |index| index.0.into(), |n| n.try_into().ok().map(Self));
column!(Trace, Integer, |trace| big_endian(&trace.0), |n| Some(Self(low_bytes(n))));
column!(bool, Integer, |flag| (*flag).into(), |n| Some(n != 0));

pub(crate) fn family(enterprise: EnterpriseId) -> Family {
    Family::Ecard { enterprise: enterprise.0 }
}

/// A wallet's own key. The master does the first of the two derivations, so it can be in an HSM.
pub(crate) fn wallet_key(
    keys: &Keys,
    serial: Serial,
    wallet: WalletId,
    version: KeyVersion,
    key: WalletKey,
) -> Result<Key> {
    let set = KeySet { family: family(wallet.enterprise), version, cipher: Default::default() };
    let [of_card, of_wallet] = ecard::factors(serial, wallet.sub_application, version);
    Ok(keys.derive(set.slot(key.name()), of_wallet)?.diversify(of_card))
}

/// Every registered wallet as the books know it, with its overdraw limit.
pub(crate) fn limits(tx: &mut Tx<'_>) -> Result<Vec<(CardId, Amount)>> {
    tx.all("SELECT id + uses, overdraw_limit FROM wallets", &[])
}
