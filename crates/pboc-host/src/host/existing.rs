//! Registering a card that someone else personalised, and that may be in use already.

use std::sync::Arc;

use pboc_core::wire::Wire;
use pboc_core::{Amount, DateTime, Total};
use pboc_proto::card_type::{CardFile, Files, Place};
use pboc_proto::issuer::{OnlineRequest, PurseKey};
use pboc_proto::purse::{self, IssuerData};
use pboc_proto::{Counter, IssuerId};
use pboc_terminal::purse::AccountSurvey;

use crate::apps::purse::{booked_before, ensure_genuine};
use crate::books::{Account, Counters};
use crate::error::Result;
use crate::register::{Card, CardId, Recipe, Typing, load_types};
use crate::scheme::Host;
use crate::store::Tx;

/// A card under the scheme's keys that the register does not have yet.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExistingCard {
    /// Its type decides its secure messaging. File 15 gives an issuer and an expiry that it lacks.
    pub card: Card,
    /// The name of its type.
    pub type_name: String,
    /// What is known of its files. They must hold what its type makes its keys from.
    pub files: Files,
    /// An account that has none is taken to be new: empty, with its counters at zero.
    pub openings: Vec<Opening>,
}

/// Where one account of a card stands when its books are opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Opening {
    /// The purse or the deposit.
    pub account: purse::Account,
    /// It is booked against the issuer's own money, and not as cash. Below zero when overdrawn.
    pub balance: Total,
    /// The counter of its next load.
    pub online: Counter,
    /// The counter of its next purchase.
    pub offline: Counter,
    /// The overdraw limit. A deposit's balance includes it, and a purse's does not.
    limit: Amount,
    proof: Option<OnlineRequest>,
}

impl ExistingCard {
    /// With nothing known of its files or its accounts.
    pub fn new(card: Card, type_name: &str) -> Self {
        Self { card, type_name: type_name.into(), files: Files::default(), openings: Vec::new() }
    }
}

impl Opening {
    /// On the operator's word.
    pub fn stated(
        account: purse::Account,
        balance: Amount,
        online: Counter,
        offline: Counter,
    ) -> Self {
        Self { account, balance: balance.into(), online, offline, limit: Amount::ZERO, proof: None }
    }

    fn book(&self, tx: &mut Tx<'_>, now: DateTime, card: CardId) -> Result<()> {
        let shadow = Account::of_purse(self.account, card);
        let counters = Counters { online: self.online, offline: self.offline };
        if self.account == purse::Account::Deposit {
            shadow.open_limit(tx, now, self.limit)?;
        }
        // The card's own word is of now. The operator's may be older than what has been booked.
        let booked = match self.proof {
            Some(_) => shadow.balance(tx)?,
            None => booked_before(tx, shadow, counters)?,
        };
        // A deposit's balance includes its limit, and a purse's does not.
        let below_zero =
            if self.account == purse::Account::Purse { self.limit } else { Amount::ZERO };
        shadow.open_at(tx, now, counters, self.balance, below_zero, booked)
    }
}

/// On the card's word. The card is registered only if its MAC1 is right.
impl From<AccountSurvey> for Opening {
    fn from(AccountSurvey { load, offline, balance, limit, .. }: AccountSurvey) -> Self {
        let terms = load.terms;
        let stated = Self::stated(terms.kind.account(), terms.balance, terms.counter, offline);
        Self { balance, limit: limit.amount(), proof: Some(load), ..stated }
    }
}

impl Host {
    /// Enters a card with its type and its factors, and opens its books, in one transaction. Gives
    /// the card as it was registered.
    pub fn register_existing(&self, existing: &ExistingCard) -> Result<Card> {
        let (keys, now, serial) = (self.keys()?, self.now(), existing.card.serial);
        self.store().write(|tx| {
            let typing =
                Typing::of(&load_types(tx)?, &existing.type_name, serial, &existing.files)?;
            let recipe =
                Recipe { card_type: Arc::new(typing.card_type()), factors: typing.factors()? };
            for proof in existing.openings.iter().filter_map(|opening| opening.proof) {
                ensure_genuine(&keys, &proof, recipe.clone())?;
            }
            let card = completed(&existing.card, &typing);
            card.enter(tx, now)?;
            typing.enter(tx)?;
            for opening in &existing.openings {
                opening.book(tx, now, CardId::of(serial))?;
            }
            Ok(card)
        })
    }
}

fn completed(card: &Card, typing: &Typing) -> Card {
    let (mut card, card_type) = (card.clone(), typing.card_type());
    if typing.named.is_some() {
        card.messaging = card_type.secure_messaging;
    }
    card.cipher = card_type.cipher_of(PurseKey::Load).unwrap_or(card.cipher);
    card.key_version = card_type.key_version.unwrap_or(card.key_version);
    if card.issuer == IssuerId::default() {
        let issuer = typing.files.get(Place::ISSUER).and_then(|bytes| IssuerId::from_wire(&bytes));
        card.issuer = issuer.unwrap_or_default();
    }
    let data = IssuerData::take(&mut &typing.files.start_of(CardFile::ISSUER)[..]);
    card.expiry = card.expiry.or(data.and_then(|data| data.last_day()));
    card
}
