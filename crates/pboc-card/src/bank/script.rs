//! Issuer script commands (EMV Book 3, 6.5.1 to 6.5.3 and 6.5.10).

use alloc::vec::Vec;

use pboc_core::tlv::Tag;
use pboc_core::{Command, Status};
use pboc_proto::bank::tags::{self, Definition, Format};
use pboc_proto::bank::{Cvr, Group, ScriptCommand, ScriptKeys, amount_of};

use super::{NOT_NOW, Progress};
use crate::card::{Answer, Card, require};
use crate::memory::Life;

/// What PUT DATA may change, besides the balance.
const SETTABLE: [Tag; 6] = [
    tags::OFFLINE_TOTAL_LIMIT,
    tags::CARD_LOWER_LIMIT,
    tags::CARD_UPPER_LIMIT,
    tags::CASH_THRESHOLD,
    tags::CASH_CEILING,
    tags::CASH_LIMIT,
];

impl Card {
    /// After one failure the card takes no more, so that a MAC cannot be guessed.
    pub(super) fn run_script(&mut self, now: &mut Progress, command: &Command) -> Answer {
        let may_run = !now.script_failed && now.issuer != Some(Err(()));
        let arqc = now.arqc.filter(|_| may_run).ok_or(NOT_NOW)?;
        let bank = self.bank()?;
        let keys = bank.keys(now.cipher)?;
        let keys = ScriptKeys::new(&keys.mac, &keys.encryption, bank.counter(tags::ATC), arqc);
        let result = ScriptCommand::open(command, &keys, bank.pin().as_ref())
            .and_then(|command| self.obey(now, command));

        now.script_failed = result.is_err();
        let history = &mut self.bank_mut().history;
        history.set_script_commands(history.script_commands() + 1);
        history.set(Cvr::LAST_SCRIPT_FAILED, now.script_failed);
        result.map(|()| Vec::new())
    }

    fn obey(&mut self, now: &Progress, command: ScriptCommand) -> Result<(), Status> {
        match command {
            ScriptCommand::PutData(tags::CASH_BALANCE, value) => self.load_cash(now, &value)?,
            ScriptCommand::PutData(tag, value) => {
                require(SETTABLE.contains(&tag), Status::DATA_NOT_FOUND)?;
                let is_amount = Definition::of(tag).is_some_and(|row| row.format == Format::Amount);
                require(value.len() == if is_amount { 6 } else { 1 }, Status::WRONG_LENGTH)?;
                require(!is_amount || amount_of(&value).is_some(), Status::WRONG_DATA)?;
                self.bank_mut().objects.set(tag, value);
            }
            ScriptCommand::UpdateRecord(sfi, number, record) => {
                require(sfi.0 <= 10, NOT_NOW)?;
                self.bank()?.record(sfi, number)?;
                self.bank_mut().store(Group::Record(sfi, number), &record)?;
            }
            ScriptCommand::BlockApplication => self.df_mut().life = Life::Blocked,
            ScriptCommand::UnblockApplication => self.df_mut().life = Life::Active,
            ScriptCommand::BlockCard => self.memory.block(),
            ScriptCommand::UnblockPin => self.bank_mut().restore_pin_tries(),
            ScriptCommand::ChangePin { new, .. } => self.bank_mut().set_pin(&new)?,
            _ => return Err(Status::UNKNOWN_INSTRUCTION),
        }
        Ok(())
    }

    fn load_cash(&mut self, now: &Progress, value: &[u8]) -> Result<(), Status> {
        require(value.len() == 6, Status::WRONG_LENGTH)?;
        let old = self.bank()?.balance().ok_or(Status::DATA_NOT_FOUND)?;
        let ceiling = self.bank()?.objects.amount(tags::CASH_CEILING).unwrap_or_default();
        let new = amount_of(value).filter(|&new| new <= ceiling).ok_or(Status::WRONG_DATA)?;
        let habits = self.habits().clone();
        let bank = self.bank_mut();
        bank.set_balance(new);
        bank.log_load(old, new, &now.data, &habits);
        Ok(())
    }
}
