//! Learning a card's state and its keys from INITIALIZE alone. No second step follows, so no money
//! and no counter moves.

use alloc::vec::Vec;

use pboc_core::{Amount, Status, Total};
use pboc_proto::card_type::{CardFile, Files, Place, Selector};
use pboc_proto::issuer::{OnlineRequest, PurseKey};
use pboc_proto::purse::{Account, Initialize, Instruction, OfflineState, Transaction};
use pboc_proto::{Counter, FileId, KeyIndex, Limit, Serial, Sfi, TerminalId, base};

use super::funds::lent_part;
use super::online::USUAL_KEY_INDEX;
use super::{Purse, status_of};
use crate::error::if_offered;
use crate::{Decline, Error};

/// No terminal has this number, so the MAC1 of a survey can start no load.
const NO_TERMINAL: TerminalId = TerminalId([0; 6]);

/// Where one account of a card stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccountSurvey {
    /// The start of a load. Its MAC1 proves the balance and the online counter to the issuer.
    pub load: OnlineRequest,
    /// The offline counter, which no MAC covers.
    pub offline: Counter,
    /// The balance of `load`, without a purse's flag and overdraw limit.
    pub balance: Total,
    /// The overdraw limit, which a deposit's balance includes. No MAC covers it.
    pub limit: Limit,
}

/// All that a card shows of its type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Clues {
    /// How its purse was selected.
    pub selector: Selector,
    /// What has been read of its files.
    pub files: Files,
    /// Its serial number.
    pub serial: Serial,
    /// Where that stands in its files, if it does.
    pub serial_place: Option<Place>,
    /// The indexes of its purchase keys.
    pub purchase_keys: Vec<KeyIndex>,
    /// The start of a load under each of its load keys.
    pub loads: Vec<(KeyIndex, OnlineRequest)>,
}

impl Purse<'_> {
    /// The balance and both counters of an account. Most cards want [`Purse::verify`] first.
    pub fn survey(&mut self, account: Account) -> Result<AccountSurvey, Error> {
        self.require_unblocked()?;
        // This fails for an account that the card lacks.
        self.balance(account)?;
        let [load_key, purchase_key] = [PurseKey::Load, PurseKey::Purchase]
            .map(|key| self.key_index(key).unwrap_or(USUAL_KEY_INDEX));
        let funds = self.funds_if_lent(Transaction::Load(account))?;
        let load = self.begin_load(account, load_key)?;
        let OfflineState { counter: offline, limit, .. } =
            self.begin_purchase(account, purchase_key)?;
        let reported = load.terms.balance;
        let balance = Total::from(account.without_flag(reported)) - lent_part(reported, funds);
        // A purse's limit counts only if it has been taken off the balance.
        let of_purse =
            funds.and_then(|funds| Limit::new(funds.overdraw_limit?)).unwrap_or_default();
        let limit = if account == Account::Purse { of_purse } else { limit };
        Ok(AccountSurvey { load, offline, balance, limit })
    }

    /// Finds the indexes of the card's keys. Most cards want [`Purse::verify`] first.
    pub fn clues(&mut self) -> Result<Clues, Error> {
        self.require_unblocked()?;
        let serial = self.issuer_data()?.serial;
        let has_purse = if_offered(self.balance(Account::Purse))?.is_some();
        let account = if has_purse { Account::Purse } else { Account::Deposit };
        let loads = try_indexes(|index| self.begin_load(account, index))?;
        let purchases = try_indexes(|index| match self.begin_purchase(account, index) {
            // The card has found the key before it looked at the amount.
            Err(Error::Declined(Decline::InsufficientFunds)) => Ok(()),
            begun => begun.map(drop),
        })?;
        Ok(Clues {
            selector: self.selector.clone(),
            files: self.files().clone(),
            serial,
            serial_place: self.place_of(serial)?,
            purchase_keys: purchases.into_iter().map(|(index, ())| index).collect(),
            loads,
        })
    }

    fn begin_load(&mut self, account: Account, index: KeyIndex) -> Result<OnlineRequest, Error> {
        with_least_amount(|amount| {
            self.initialize_online(Transaction::Load(account), index, amount, NO_TERMINAL)
        })
    }

    fn begin_purchase(
        &mut self,
        account: Account,
        key_index: KeyIndex,
    ) -> Result<OfflineState, Error> {
        with_least_amount(|amount| {
            let terms = Initialize { key_index, amount, terminal: NO_TERMINAL };
            self.initialize(&Instruction::Initialize(Transaction::Purchase(account)).with(&terms))
        })
    }

    /// Looks for the last eight bytes of a serial number in the purse's binary files, and then in
    /// the MF's.
    fn place_of(&mut self, serial: Serial) -> Result<Option<Place>, Error> {
        if self.files().get(Place::SERIAL).is_some() {
            return Ok(Some(Place::SERIAL));
        }
        if let Some(place) = self.search_files(serial, CardFile::Own)? {
            return Ok(Some(place));
        }
        if self.channel.select(&base::select_id(FileId::MF))?.is_none() {
            return Ok(None);
        }
        let place = self.search_files(serial, CardFile::OfMf)?;
        self.channel.select(&self.selector.command())?.ok_or(Decline::NoApplication)?;
        Ok(place)
    }

    /// Searches the DF that is selected, whose files `name` names.
    fn search_files(
        &mut self,
        serial: Serial,
        name: fn(Sfi) -> CardFile,
    ) -> Result<Option<Place>, Error> {
        let wanted = serial.factor().0;
        for file in (0x01..=0x1E).map(Sfi) {
            let content = if_offered(self.channel.read_binary(file))?.unwrap_or_default();
            if let Some(offset) = content.windows(wanted.len()).position(|bytes| bytes == wanted) {
                return Ok(Some(Place { file: name(file), offset: offset as u8, length: 8 }));
            }
        }
        Ok(None)
    }
}

/// A full purse refuses one fen, and some cards refuse an amount of nothing.
fn with_least_amount<T>(mut begin: impl FnMut(Amount) -> Result<T, Error>) -> Result<T, Error> {
    match begin(Amount::ZERO) {
        Err(refusal @ Error::Declined(_))
            if status_of(&refusal) != Some(Status::UNKNOWN_KEY_INDEX) =>
        {
            begin(Amount::from_fen(1))
        }
        begun => begun,
    }
}

/// Every likely index that the card answers to, or else the first of the others.
fn try_indexes<T>(
    mut begin: impl FnMut(KeyIndex) -> Result<T, Error>,
) -> Result<Vec<(KeyIndex, T)>, Error> {
    // An SM4 key's index is usually its 3DES twin's plus 40.
    let is_likely = |index: &u8| index & !0x40 < 0x10;
    let in_order = || {
        [USUAL_KEY_INDEX.0]
            .into_iter()
            .chain((0..=0xFF).filter(|&index| index != USUAL_KEY_INDEX.0))
    };
    let likely = in_order().filter(is_likely);
    let others = in_order().filter(|index| !is_likely(index));
    let mut found = Vec::new();
    for index in likely.chain(others) {
        if !found.is_empty() && !is_likely(&index) {
            break;
        }
        match begin(KeyIndex(index)) {
            Ok(answer) => found.push((KeyIndex(index), answer)),
            Err(Error::Declined(decline)) if decline != Decline::PinNeeded => {}
            Err(error) => return Err(error),
        }
    }
    Ok(found)
}
