//! Checking the MAC1 of an online request.

use pboc_crypto::Key;
use pboc_proto::Limit;
use pboc_proto::ecard::{WalletId, WalletKey, load_session_key};
use pboc_proto::issuer::{Decline, DueId, OnlineRequest, PurseKey};
use pboc_proto::purse::{self, Online, Transaction};

use super::authorisation::Authorisation;
use crate::error::{ErrorKind, Result};
use crate::keys::Keys;
use crate::register::{CardId, Recipe, Recipes};
use crate::scheme::Host;
use crate::store::Tx;

/// A request whose MAC1 is right.
#[derive(Clone)]
pub(super) struct Genuine {
    pub(super) card: CardId,
    pub(super) terms: Online,
    pub(super) session: Key,
    request: OnlineRequest,
    keys_from: KeysFrom,
}

#[derive(Clone)]
enum KeysFrom {
    Wallet(WalletId),
    Purse(Recipe),
}

impl Host {
    pub(super) fn check_mac1(&self, keys: &Keys, request: &OnlineRequest) -> Result<Genuine> {
        if let Some(wallet) = request.wallet {
            return Genuine::of_wallet(keys, request, wallet);
        }
        let recipes = self.store().glance(|tx| Recipes::of(tx, [request.serial]))?;
        let mut first_refusal = None;
        for recipe in recipes.candidates(request.serial, key_of(request.terms.kind)?) {
            match Genuine::of_purse(keys, request, recipe) {
                Err(refusal) if refusal.kind() != ErrorKind::Storage => {
                    first_refusal.get_or_insert(refusal)
                }
                verdict => return verdict,
            };
        }
        Err(first_refusal.unwrap_or_else(|| Decline::WrongMac.into()))
    }
}

fn key_of(kind: Transaction) -> Result<PurseKey, Decline> {
    match kind {
        Transaction::Load(_) => Ok(PurseKey::Load),
        Transaction::Unload => Ok(PurseKey::Unload),
        Transaction::UpdateLimit => Ok(PurseKey::Update),
        _ => Err(Decline::Malformed),
    }
}

/// Fails unless the card that made the request has the keys of this recipe.
pub(crate) fn ensure_genuine(keys: &Keys, request: &OnlineRequest, recipe: Recipe) -> Result<()> {
    Genuine::of_purse(keys, request, recipe).map(drop)
}

impl Genuine {
    fn of_purse(keys: &Keys, request: &OnlineRequest, recipe: Recipe) -> Result<Self> {
        let key =
            recipe.key(keys, key_of(request.terms.kind)?, request.key_version, request.cipher)?;
        Self::check(request, request.terms.session_key(&key), KeysFrom::Purse(recipe))
    }

    fn of_wallet(keys: &Keys, request: &OnlineRequest, wallet: WalletId) -> Result<Self> {
        if request.terms.kind != Transaction::Load(purse::Account::Purse) {
            return Err(Decline::Malformed.into());
        }
        let key = keys.wallet_key(request.serial, wallet, request.key_version, WalletKey::Load)?;
        Self::check(request, load_session_key(&key, &request.terms), KeysFrom::Wallet(wallet))
    }

    fn check(request: &OnlineRequest, session: Key, keys_from: KeysFrom) -> Result<Self> {
        let mut terms = request.terms;
        if request.due.is_some() && !matches!(terms.kind, Transaction::Load(_)) {
            return Err(Decline::Malformed.into());
        }
        // No other transaction's MACs cover the old limit, so it must not tell a repeat apart.
        if terms.kind != Transaction::UpdateLimit {
            terms.limit = Limit::ZERO;
        }
        if terms.mac1(&session) != request.mac1 {
            return Err(Decline::WrongMac.into());
        }
        let card = CardId::of_either(request.serial, request.wallet).as_claimed(request.unit);
        Ok(Self { card, terms, session, request: *request, keys_from })
    }

    pub(super) fn wallet(&self) -> Option<WalletId> {
        self.request.wallet
    }

    pub(super) fn due(&self) -> Option<DueId> {
        self.request.due
    }

    pub(super) fn tac_key(&self, keys: &Keys) -> Result<Key> {
        let OnlineRequest { serial, key_version, cipher, .. } = self.request;
        match &self.keys_from {
            KeysFrom::Wallet(wallet) => {
                keys.wallet_key(serial, *wallet, key_version, WalletKey::Tac)
            }
            KeysFrom::Purse(recipe) => recipe.key(keys, PurseKey::Tac, key_version, cipher),
        }
    }

    /// A wallet's id depends on its unit, which only the register knows.
    pub(super) fn as_booked(&self, tx: &mut Tx<'_>) -> Result<Self> {
        Ok(Self { card: self.card.as_booked(tx)?, ..self.clone() })
    }

    pub(super) fn history(&self, tx: &mut Tx<'_>) -> Result<Vec<Authorisation>> {
        Authorisation::since(tx, self.card, self.terms.kind.account(), self.terms.counter)
    }
}
