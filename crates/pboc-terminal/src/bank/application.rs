//! Reading a bank card without starting a transaction.

use alloc::vec::Vec;
use pboc_core::wire::Wire;

use pboc_core::dol::Dol;
use pboc_core::tlv::{self, Tag};
use pboc_core::{Amount, CardLink};
use pboc_proto::bank::{Instruction, Missing, Objects, amount_of, tags};
use pboc_proto::{Sfi, base};
use serde::Serialize;

use super::kernel::candidates;
use super::{Refusal, Settings};
use crate::error::if_offered;
use crate::{Channel, Decline, Error, Fault};

/// A card's bank application of the highest priority, selected.
pub struct Bank<'a> {
    channel: Channel<'a>,

    fci: Objects,
}

/// Electronic cash, as the card has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Cash {
    #[serde(rename = "balance_fen")]
    pub balance: Amount,
    #[serde(rename = "ceiling_fen")]
    pub ceiling: Option<Amount>,
}

/// A record of the transaction log or of the load log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogRecord {
    /// Whatever the card's log format lists.
    pub data: Objects,
    /// A load's balance before and after.
    pub balances: Option<(Amount, Amount)>,
    pub(super) is_of_second_currency: bool,
}

/// One of the two logs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Log {
    Transactions,
    Loads,
}

impl<'a> Bank<'a> {
    /// Resets the card, and selects the application.
    pub fn open(card: &'a mut dyn CardLink) -> Result<Self, Error> {
        let mut channel = Channel::new(card);
        channel.reset()?;
        let name = candidates(&mut channel, &Settings::default().aids, false)?.remove(0);
        let selected = channel.select(&base::select_name(&name.aid))?;
        match selected.ok_or(Decline::NoApplication)? {
            selected if selected.blocked => Err(Decline::Blocked.into()),
            selected => {
                let fci = Objects::parse(&selected.fci).map_err(Refusal::NotTlv)?;
                Ok(Self { channel, fci })
            }
        }
    }

    /// GET DATA. `None` if the card does not give this object.
    pub fn get_data(&mut self, tag: Tag) -> Result<Option<Vec<u8>>, Fault> {
        self.channel.get_data(tag)
    }

    /// The balance and the ceiling of electronic cash.
    pub fn cash(&mut self) -> Result<Cash, Error> {
        self.channel.cash()
    }

    /// The cardholder's objects in the first record of files 1 to 3: the number and the dates.
    pub fn particulars(&mut self) -> Result<Objects, Fault> {
        self.channel.particulars()
    }

    /// Newest first. Empty if the card keeps no such log.
    pub fn log(&mut self) -> Result<Vec<LogRecord>, Fault> {
        Ok(self.channel.read_log(&self.fci, Log::Transactions)?.unwrap_or_default())
    }

    /// Newest first. Empty if the card keeps no such log.
    pub fn load_log(&mut self) -> Result<Vec<LogRecord>, Fault> {
        Ok(self.channel.read_log(&self.fci, Log::Loads)?.unwrap_or_default())
    }
}

impl Channel<'_> {
    pub(super) fn get_data(&mut self, tag: Tag) -> Result<Option<Vec<u8>>, Fault> {
        let answer = if_offered(self.call(&Instruction::GetData(tag).with([])))?;
        Ok(answer.and_then(|answer| tlv::find(&answer, tag).ok()?.map(Vec::from)))
    }

    pub(super) fn particulars(&mut self) -> Result<Objects, Fault> {
        let mut objects = Objects::default();
        for sfi in (1..=3).map(Sfi) {
            let record = if_offered(self.call(&Instruction::ReadRecord(sfi, 1).with([])))?;
            objects.update(&Objects::parse(&record.unwrap_or_default()).unwrap_or_default());
        }
        Ok(objects.only(&[
            tags::PAN,
            tags::TRACK2,
            tags::PSN,
            tags::HOLDER,
            tags::EFFECTIVE,
            tags::EXPIRY,
        ]))
    }

    /// GET DATA for an object of a fixed length.
    pub(super) fn get_value<T: Wire>(&mut self, tag: Tag) -> Result<Option<T>, Fault> {
        Ok(self.get_data(tag)?.and_then(|value| T::from_wire(&value)))
    }

    pub(super) fn cash_balance(&mut self) -> Result<Option<Amount>, Fault> {
        Ok(self.get_data(tags::CASH_BALANCE)?.and_then(|digits| amount_of(&digits)))
    }

    pub(super) fn cash(&mut self) -> Result<Cash, Error> {
        let balance = self.get_data(tags::CASH_BALANCE)?.ok_or(Decline::NoApplication)?;
        Ok(Cash {
            balance: amount_of(&balance).ok_or(Missing(tags::CASH_BALANCE))?,
            ceiling: self.get_data(tags::CASH_CEILING)?.and_then(|ceiling| amount_of(&ceiling)),
        })
    }

    /// `None` unless all of the log can be read.
    pub(super) fn read_log(
        &mut self,
        fci: &Objects,
        log: Log,
    ) -> Result<Option<Vec<LogRecord>>, Fault> {
        let (entry, format) = match log {
            Log::Transactions => (tags::LOG_ENTRY, tags::LOG_FORMAT),
            Log::Loads => (tags::LOAD_LOG_ENTRY, tags::LOAD_LOG_FORMAT),
        };
        let Some(&[sfi, _]) = fci.get(entry) else { return Ok(None) };
        let Some(Ok(format)) = self.get_data(format)?.map(|format| Dol::parse(&format)) else {
            return Ok(None);
        };
        let Some(records) = if_offered(self.read_records(Sfi(sfi)))? else { return Ok(None) };
        let parse = |record: &Vec<u8>| {
            let (head, values) = record.split_at_checked(if log == Log::Loads { 14 } else { 0 })?;
            let balance = |at: usize| amount_of(head.get(at..at + 6)?);
            Some(LogRecord {
                data: Objects::from_dol(&format, values)?,
                balances: balance(2).zip(balance(8)),
                is_of_second_currency: head.starts_with(&[0xDF, 0x79]),
            })
        };
        Ok(records.iter().map(parse).collect())
    }
}
