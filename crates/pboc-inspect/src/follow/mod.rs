//! Following transactions across exchanges: their outcomes, and the cryptograms in them.

mod bank;
mod ecard;
mod host;
mod keys;
mod pos_mac;
mod psam;
mod purse;
mod secure;

use std::fmt::Write;

use pboc_core::wire::Wire;
use pboc_core::{Amount, Command, DateTime, Explain, Lang, say};
use pboc_crypto::{Cipher, Factor};
use pboc_proto::issuer::Master;
use pboc_proto::{KeyVersion, Serial, TransactionType, base};
use serde::Serialize;

use crate::decode::{Answer, Instruction, Session};
use crate::diagnose::{Claim, KeyName};
use crate::exchange::{Name, pick};
use crate::{Check, Keyring, Party, Verdict};

/// One transaction, as far as the log shows it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Transaction {
    /// Where it begins, if it came from a log.
    pub line: Option<usize>,
    /// The type identifier, a bank card's tag 9C, or the start of field 3 of ISO 8583.
    #[serde(rename = "type")]
    pub kind: TransactionType,
    pub name: &'static str,
    #[serde(rename = "amount_fen")]
    pub amount: Option<Amount>,
    /// Before the transaction.
    #[serde(rename = "balance_before_fen")]
    pub balance: Option<Amount>,
    pub at: Option<DateTime>,
    #[serde(rename = "outcome")]
    pub ending: Ending,
    /// The names of its cryptograms that are wrong.
    pub wrong: Vec<&'static str>,
    /// All of this in a line.
    pub text: String,
}

/// How a transaction ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ending {
    Completed,
    Refused,
    /// The command that moves the money was never sent.
    Unfinished,
    /// It was sent, and the log has no answer.
    Unknown,
    /// A bank card asked for the issuer, whose decision the log lacks.
    Online,
}

/// One whole command and answer.
pub(crate) struct Step<'a> {
    pub(crate) line: Option<usize>,
    pub(crate) party: Party,
    pub(crate) instruction: Instruction,
    pub(crate) command: &'a Command,
    pub(crate) answer: Option<Answer<'a>>,
    pub(crate) session: &'a Session,
}

impl Step<'_> {
    fn sent<T: Wire>(&self) -> Option<T> {
        T::from_wire(&self.command.data)
    }

    fn received<T: Wire>(&self) -> Option<T> {
        T::from_wire(self.answer?.data)
    }

    fn is_accepted(&self) -> bool {
        self.answer.is_some_and(|answer| answer.refusal().is_none())
    }
}

pub(crate) struct Follower {
    lang: Lang,
    pub(crate) keys: Option<Keyring>,
    open: Option<Transaction>,
    /// What the open transaction's INITIALIZE settled.
    terms: Option<purse::Terms>,
    /// The MAC and the TAC that an unanswered command owes, for GET TRANSACTION PROVE to bring.
    owed: Vec<Claim>,
    psam: psam::State,
    bank: bank::State,
    requests: host::Waiting,
    pos_keys: pos_mac::PosKeys,
    checks: Vec<Check>,
    ended: Vec<Transaction>,
}

impl Follower {
    pub(crate) fn new(lang: Lang) -> Self {
        let (keys, open, terms, owed, psam, bank, requests, pos_keys, checks, ended) =
            Default::default();
        Self { lang, keys, open, terms, owed, psam, bank, requests, pos_keys, checks, ended }
    }

    /// The checks made and the transactions ended since the last call.
    pub(crate) fn take(&mut self) -> (Vec<Check>, Vec<Transaction>) {
        (std::mem::take(&mut self.checks), std::mem::take(&mut self.ended))
    }

    pub(crate) fn follow(&mut self, step: &Step<'_>) {
        // Each gives up at the first thing that the log lacks.
        let _: Option<()> = match step.instruction {
            Instruction::Purse(instruction) => self.follow_purse(instruction, step),
            Instruction::Ecard(instruction) => self.follow_ecard(instruction, step),
            Instruction::Psam(instruction) => self.follow_psam(instruction, step),
            Instruction::Bank(instruction) => self.follow_bank(instruction, step),
            Instruction::Base(base::Instruction::ReadRecord(..)) if !step.command.is_secured() => {
                self.follow_bank_record(step)
            }
            Instruction::Iterm(_) => None,
            _ => self.follow_secured(step),
        };
    }

    fn begin(
        &mut self,
        step: &Step<'_>,
        kind: TransactionType,
        name: Name,
        amount: Option<Amount>,
    ) {
        self.abandon();
        self.psam = psam::State::default();
        self.open = Some(Transaction::new(step.line, kind, pick(self.lang, name), amount));
        if step.answer.and_then(Answer::refusal).is_some() {
            self.conclude(step);
        }
    }

    fn note(&mut self, change: impl FnOnce(&mut Transaction)) {
        if let Some(open) = &mut self.open {
            change(open);
        }
    }

    /// Ends the open transaction as the card's answer says.
    fn conclude(&mut self, step: &Step<'_>) {
        let refusal = step.answer.and_then(Answer::refusal);
        let ending = match step.answer {
            None => Ending::Unknown,
            Some(_) if refusal.is_some() => Ending::Refused,
            Some(_) => Ending::Completed,
        };
        self.note(|open| open.ending = ending);
        self.end(refusal.map(|status| status.explain(self.lang)));
    }

    /// Ends the open transaction as it stands.
    pub(crate) fn abandon(&mut self) {
        self.check_bank_cryptogram();
        self.end(None);
    }

    fn end(&mut self, reason: Option<String>) {
        self.terms = None;
        if let Some(mut transaction) = self.open.take() {
            transaction.text = transaction.describe(reason, self.lang);
            self.ended.push(transaction);
        }
    }

    fn check(&mut self, claim: &Claim) {
        if let Some(keys) = &self.keys {
            self.record(claim.check(keys, self.lang));
        }
    }

    fn record(&mut self, check: Check) {
        if check.verdict == Verdict::Wrong {
            self.note(|open| open.note_wrong(check.name));
        }
        self.checks.push(check);
    }

    /// For a cryptogram whose input began before the log did.
    fn cannot_check(&mut self, name: &'static str, found: &[u8], lacking: &str) {
        if self.keys.is_some() {
            let why = say!(self.lang, "the log lacks its {lacking}", "日志中缺少对应的 {lacking}");
            self.record(Check::unchecked(name, found, &why, self.lang));
        }
    }

    /// A key that is diversified once, by the card's number.
    fn key(
        &self,
        master: Master,
        serial: Option<Serial>,
        cipher: Cipher,
        version: Option<KeyVersion>,
    ) -> KeyName {
        let serial = serial.or_else(|| self.keys.as_ref()?.serial());
        let factors: Vec<Factor> = serial.map(Serial::factor).into_iter().collect();
        let (source, psam_factors) = (master, Vec::new());
        KeyName { master, source, cipher, version, serial, factors, is_typed: false, psam_factors }
    }
}

impl Transaction {
    fn new(
        line: Option<usize>,
        kind: TransactionType,
        name: &'static str,
        amount: Option<Amount>,
    ) -> Self {
        let (balance, at, wrong, text) = Default::default();
        Self { line, kind, name, amount, balance, at, ending: Ending::Unfinished, wrong, text }
    }

    fn note_wrong(&mut self, name: &'static str) {
        if !self.wrong.contains(&name) {
            self.wrong.push(name);
        }
    }

    fn describe(&self, reason: Option<String>, lang: Lang) -> String {
        let mut text = String::from(self.name);
        let _ = self.amount.map(|amount| write!(text, " {amount}"));
        let comma = lang.pick(", ", "，");
        let _ = self.at.map(|at| write!(text, "{comma}{at}"));
        if let Some(balance) = self.balance {
            text += &say!(lang, ", balance before {balance}", "，交易前余额 {balance}");
        }
        text += match self.ending {
            Ending::Completed => lang.pick(": completed", "：完成"),
            Ending::Refused => lang.pick(": refused", "：被拒绝"),
            Ending::Unfinished => lang.pick(": begun and not finished", "：已开始，未完成"),
            Ending::Unknown => {
                lang.pick(": no answer, so the outcome is unknown", "：没有应答，结果未知")
            }
            Ending::Online => lang.pick(": sent to the issuer", "：已请求联机"),
        };
        let _ = reason.map(|reason| write!(text, "{comma}{reason}"));
        if !self.wrong.is_empty() {
            text += &say!(
                lang,
                "; wrong: {}",
                "；校验错误：{}",
                self.wrong.join(lang.pick(", ", "、"))
            );
        }
        text
    }
}
