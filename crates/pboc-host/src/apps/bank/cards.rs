//! The register of bank cards: their keys, their accounts and their online PINs.

use pboc_core::{Amount, Date, DateTime};
use pboc_crypto::{Cipher, Key, Pin, secrets_equal};
use pboc_proto::bank::{
    CardNumber, Cvr, Iad, Objects, Pan, SessionKey, Transaction, Tvr, Version, card_key, pin_block,
    tags,
};
use pboc_proto::issuer::{BankKey, Decline};
use pboc_proto::{Counter, KeyVersion, Serial};

use crate::books::{Account, open_account};
use crate::error::{HostError, Result, error};
use crate::keys::{Family, KeySet};
use crate::names;
use crate::register::{Card, CardId};
use crate::scheme::Host;
use crate::store::{Tx, from_row};

/// How many wrong online PINs in a row block the PIN.
const PIN_TRIES: u32 = 3;

/// A registered card, as a transaction needs it.
#[derive(Clone, Copy)]
pub(crate) struct Holder {
    pub(super) id: CardId,
    pub(super) number: CardNumber,
    pub(super) account: Account,
    pub(super) ceiling: Option<Amount>,
    pub(super) expiry: Option<Date>,
    key_version: KeyVersion,
}

/// A cryptogram that has verified, and what it vouches for.
pub(super) struct Verified {
    pub(super) holder: Holder,
    pub(super) atc: Counter,
    pub(super) iad: Iad,
    pub(super) session: SessionKey,
    /// The electronic cash balance, if its MAC is right too.
    pub(super) cash: Option<Amount>,
    counts_scripts: bool,
}

impl Holder {
    /// The PAN must match whole, since its first digits do not enter the keys.
    pub(super) fn find(tx: &mut Tx<'_>, number: CardNumber) -> Result<Self> {
        struct Entered {
            account: Option<i64>,
            ceiling: Option<Amount>,
            expiry: Option<Date>,
            key_version: KeyVersion,
        }
        from_row!(Entered { account, ceiling, expiry, key_version });

        let sql = "SELECT account, ceiling, expiry, key_version FROM cards
                   JOIN bank_cards ON card = id WHERE id = ?1 AND pan = ?2 AND psn = ?3";
        let id = CardId::of(number.serial());
        let row = tx.one(sql, &[&id, &number.pan.to_string(), &u32::from(number.psn)])?;
        let Entered { account, ceiling, expiry, key_version } = row.ok_or(Decline::UnknownCard)?;
        let account = Account::of_holder(account.ok_or(Decline::UnknownCard)?);
        Ok(Self { id, number, account, ceiling, expiry, key_version })
    }

    pub(super) fn is_hotlisted(self, tx: &mut Tx<'_>) -> Result<bool> {
        let [own, by_pan] = self.number.listed_as().map(CardId::of);
        Ok(own.is_hotlisted(tx)? || by_pan.is_hotlisted(tx)?)
    }

    /// Counts a try. `given` is a [`Host::pin_cryptogram`].
    pub(super) fn check_pin(
        self,
        tx: &mut Tx<'_>,
        given: Option<&[u8]>,
        is_needed: bool,
    ) -> Result<Option<Decline>> {
        let row = tx.one("SELECT pin, pin_tries FROM bank_cards WHERE card = ?1", &[&self.id])?;
        let (right, tries): (Option<Vec<u8>>, u32) = row.ok_or(Decline::UnknownCard)?;
        let (right, given) = match (right, given) {
            (Some(_), _) if tries == 0 && (is_needed || given.is_some()) => {
                return Ok(Some(Decline::PinBlocked));
            }
            (Some(right), Some(given)) => (right, given),
            (right, _) => return Ok((right.is_some() && is_needed).then_some(Decline::WrongPin)),
        };
        let is_right = secrets_equal(&right, given);
        let left = if is_right { PIN_TRIES } else { tries - 1 };
        if left != tries {
            tx.execute("UPDATE bank_cards SET pin_tries = ?2 WHERE card = ?1", &[&self.id, &left])?;
        }
        Ok((!is_right).then_some(Decline::WrongPin))
    }

    pub(super) fn pin_tries(self, tx: &mut Tx<'_>) -> Result<Option<u8>> {
        let tries =
            tx.one::<u32>("SELECT pin_tries FROM bank_cards WHERE card = ?1", &[&self.id])?;
        Ok(tries.and_then(|tries| tries.try_into().ok()))
    }
}

impl Verified {
    /// Whether the card itself has checked the PIN.
    pub(super) fn had_offline_pin(&self) -> bool {
        self.iad.cvr.has(Cvr::PIN_CHECKED) && !self.iad.cvr.has(Cvr::PIN_WRONG)
    }

    /// How many script commands the card has obeyed since it last heard from the issuer, if the
    /// cryptogram tells. Version 17 does not cover that count.
    pub(super) fn scripts(&self) -> Option<u32> {
        let Iad { cvr, version, .. } = self.iad;
        let obeyed = cvr.script_commands().saturating_sub(cvr.has(Cvr::LAST_SCRIPT_FAILED).into());
        (version == Version::V01 && self.counts_scripts).then_some(obeyed.into())
    }
}

/// Whether a cryptogram comes from the whole debit/credit flow. In electronic cash and in qPBOC a
/// card may skip the check that puts its script count in the CVR, so a zero there means nothing.
fn is_of_whole_flow(data: &Objects) -> bool {
    let kind = data.read(tags::TYPE).ok().and_then(Transaction::from_code);
    // A terminal checks its floor limit in neither of the two.
    let checked_floor = data.read(tags::TVR).is_ok_and(|tvr: Tvr| tvr.has(Tvr::OVER_FLOOR_LIMIT));
    checked_floor || kind.is_some_and(Transaction::is_load)
}

/// The card with this PAN, for a message that gives no sequence number.
pub(super) fn number_of(tx: &mut Tx<'_>, pan: Pan) -> Result<CardNumber> {
    let psn: Option<Option<u32>> =
        tx.one("SELECT MAX(psn) FROM bank_cards WHERE pan = ?1", &[&pan.to_string()])?;
    Ok(CardNumber { pan, psn: psn.flatten().ok_or(Decline::UnknownCard)? as u8 })
}

/// A bank card that is ready to be registered.
pub(crate) struct NewBankCard {
    number: CardNumber,
    card: Card,
    /// A [`Host::pin_cryptogram`].
    pin: Option<Vec<u8>>,
}

impl NewBankCard {
    pub(crate) fn serial(&self) -> Serial {
        self.card.serial
    }

    pub(crate) fn enter(&self, tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
        let (id, pan) = (CardId::of(self.card.serial), self.number.pan.to_string());
        self.card.enter(tx, now)?;
        let account = open_account(tx, now, &pan, &names::text(&self.card.holder)?)?;
        tx.execute("UPDATE cards SET account = ?2 WHERE id = ?1", &[&id, &account.id])?;
        // A registration that was taken back leaves its row here.
        tx.execute("DELETE FROM bank_cards WHERE card = ?1", &[&id])?;
        tx.insert(
            "bank_cards",
            &[
                ("card", &id),
                ("pan", &pan),
                ("psn", &u32::from(self.number.psn)),
                ("pin", &self.pin),
                ("pin_tries", &PIN_TRIES),
            ],
        )
    }
}

impl Host {
    /// Enters a bank card as [`Host::register_card`] does, under [`CardNumber::serial`] whatever
    /// `card.serial` is. Its main account is the one named by its PAN, which is opened if need be.
    pub fn register_bank_card(
        &self,
        number: CardNumber,
        card: &Card,
        pin: Option<&Pin>,
    ) -> Result<()> {
        let new = self.new_bank_card(number, card, pin)?;
        self.store().write(|tx| new.enter(tx, self.now()))
    }

    pub(crate) fn new_bank_card(
        &self,
        number: CardNumber,
        card: &Card,
        pin: Option<&Pin>,
    ) -> Result<NewBankCard> {
        let pin =
            pin.map(|pin| self.pin_cryptogram_under(card.key_version, number, pin)).transpose()?;
        Ok(NewBankCard { number, card: Card { serial: number.serial(), ..card.clone() }, pin })
    }

    /// Sets a bank card's online PIN, and restores its tries. The card's own PIN stays as it is.
    pub fn set_online_pin(&self, pan: Pan, pin: &Pin) -> Result<()> {
        let holder = self.store().read(|tx| {
            let number = number_of(tx, pan)?;
            Holder::find(tx, number)
        })?;
        let pin = self.pin_cryptogram(holder, pin)?;
        let sql = "UPDATE bank_cards SET pin = ?2, pin_tries = ?3 WHERE card = ?1";
        match self.store().write(|tx| tx.execute(sql, &[&holder.id, &pin, &PIN_TRIES]))? {
            0 => Err(error!(Input, "card {pan} is not registered", "卡 {pan} 未登记")),
            _ => Ok(()),
        }
    }

    pub(super) fn pin_cryptogram(&self, holder: Holder, pin: &Pin) -> Result<Vec<u8>> {
        self.pin_cryptogram_under(holder.key_version, holder.number, pin)
    }

    /// Without the master key, the ledger tells nothing of a PIN.
    fn pin_cryptogram_under(
        &self,
        version: KeyVersion,
        card: CardNumber,
        pin: &Pin,
    ) -> Result<Vec<u8>> {
        let key = self.bank_key(version, Cipher::TripleDes, BankKey::Enc, card.factor())?;
        Ok(key.encrypt_zero_filled(&*pin_block(pin, Some(card.pan))))
    }

    pub(super) fn card_key_of(&self, holder: Holder, cipher: Cipher, name: BankKey) -> Result<Key> {
        self.bank_key(holder.key_version, cipher, name, holder.number.factor())
    }

    pub(super) fn bank_key(
        &self,
        version: KeyVersion,
        cipher: Cipher,
        name: BankKey,
        factor: pboc_crypto::Factor,
    ) -> Result<Key> {
        let slot = KeySet { family: Family::Bank, version, cipher }.slot(name.name());
        Ok(card_key(&self.keys()?.derive(slot, factor)?))
    }

    /// Checks the cryptogram among `data`. `wrong` is the reason if it does not verify.
    pub(super) fn verify_cryptogram(
        &self,
        number: CardNumber,
        data: &Objects,
        wrong: Decline,
    ) -> Result<Verified> {
        let holder = self.store().read(|tx| Holder::find(tx, number))?;
        let iad = Iad::of(data).map_err(Decline::from)?;
        let atc = data.read(tags::ATC).map_err(Decline::from)?;
        let session = |name| {
            Ok::<_, HostError>(SessionKey::new(&self.card_key_of(holder, iad.cipher, name)?, atc))
        };
        let ac = session(BankKey::Ac)?;
        if !ac.verifies(data).map_err(Decline::from)? {
            return Err(wrong.into());
        }
        let mac = session(BankKey::Mac)?;
        let cash = iad.balance.filter(|&(balance, given)| mac.balance_mac(balance) == given);
        let (cash, counts_scripts) = (cash.map(|cash| cash.0), is_of_whole_flow(data));
        Ok(Verified { holder, atc, iad, session: ac, cash, counts_scripts })
    }
}
