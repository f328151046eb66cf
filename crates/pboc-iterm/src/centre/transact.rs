//! The centre's half of a transaction (chapter 9): between the terminal and the issuer.

use alloc::{vec, vec::Vec};

use pboc_core::{Amount, DateTime, Random, Total, tlv};
use pboc_proto::TerminalId;
use pboc_proto::bank::{
    Advice, Answer, Event, Iad, Objects, Request, Script, ScriptResult, Transaction, amount_of,
    tags,
};
use pboc_proto::issuer::{Decline, Issuer, IssuerError};
use serde::{Deserialize, Serialize};

use super::advices::reverses;
use super::link::Wire;
use super::{CentreError, Result, Session};
use crate::Instruction;
use crate::messages::{self, APPROVED, DECLINED, GO_ONLINE, Terms, UNREACHABLE, WENT_ONLINE};

/// What the cardholder wants (6.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "order", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Order {
    /// From the main account to electronic cash. The amount is typed at the terminal.
    Load,
    /// From the main account.
    Pay {
        #[serde(rename = "amount_fen")]
        amount: Amount,
    },
    /// The main account's balance.
    Balance,
    /// The balance of electronic cash, offline.
    Ecash,
}

/// An approved transaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Receipt {
    #[serde(rename = "amount_fen")]
    pub amount: Amount,
    /// The main account's balance.
    #[serde(rename = "account_fen")]
    pub account: Option<Total>,
    /// The balance of electronic cash.
    #[serde(rename = "ecash_fen")]
    pub ecash: Option<Amount>,
}

/// How the terminal says that a transaction ended (Tables D.39, D.45 and D.53).
struct Completion {
    ending: Ending,
    objects: Objects,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ending {
    Done,
    NotDone,
    /// A load whose script has no result (9.12), or none that is known to be its own.
    Open,
}

impl Ending {
    /// A terminal may approve on the card's TC, and it is the script after the TC that loads. So tag
    /// DF31 decides. `scripts` is how many the issuer sent.
    fn of_load(is_approved: bool, results: Option<&[u8]>, scripts: usize) -> Self {
        let Some(results) = results else {
            return if is_approved { Self::Done } else { Self::Open };
        };
        let results = Vec::from_iter(ScriptResult::all_in(results));
        if results.is_empty() {
            return Self::Open;
        }
        // Any one of several scripts may be the load's, and one that did not run has no result.
        let is_whole = results.len() >= scripts;
        if results.iter().all(|result| result.is_done()) && (is_whole || is_approved) {
            Self::Done
        } else if results.iter().all(|result| result.has_failed()) && is_whole {
            Self::NotDone
        } else {
            Self::Open
        }
    }
}

impl Completion {
    fn parse(kind: Transaction, answer: &[u8], scripts: usize) -> Option<Self> {
        let (&result, objects) = answer.split_first()?;
        let objects = Objects::parse(objects).unwrap_or_default();
        let is_approved = match result {
            APPROVED => true,
            DECLINED => false,
            _ => return None,
        };
        let ending = if kind.is_load() {
            Ending::of_load(is_approved, objects.get(tags::SCRIPT_RESULTS), scripts)
        } else if is_approved {
            Ending::Done
        } else {
            Ending::NotDone
        };
        Some(Self { ending, objects })
    }

    /// What the issuer must hear of it. A terminal need keep no record of what it has told the centre.
    fn advice(&self, kind: Transaction, request: &Request) -> Option<Advice> {
        let event = match (kind, self.ending) {
            (Transaction::Purchase, Ending::NotDone) => Event::Reversal,
            (Transaction::Load, Ending::Done | Ending::NotDone) => Event::ScriptNotice,
            _ => return None,
        };
        let mut data = self.objects.clone();
        data.update(&request.data.only(&[tags::ATC]));
        Some(Advice::new(request.card, request.terminal, event, data))
    }
}

impl Session<'_> {
    /// Collects what is pending, and then runs one transaction.
    pub fn transact(
        &mut self,
        order: Order,
        issuer: &mut dyn Issuer,
        id: TerminalId,
        now: DateTime,
        random: &mut dyn Random,
    ) -> Result<Receipt> {
        self.collect(issuer, id)?;
        let (kind, amount) = match order {
            Order::Load => (Transaction::Load, Amount::ZERO),
            Order::Pay { amount } => (Transaction::Purchase, amount),
            Order::Balance => (Transaction::Balance, Amount::ZERO),
            Order::Ecash => {
                let cash = amount_of(&self.call(Instruction::CashBalance, &[])?);
                return Ok(Receipt {
                    ecash: Some(cash.ok_or(CentreError::Malformed(Instruction::CashBalance))?),
                    ..Receipt::default()
                });
            }
        };
        let (amount, objects) = self.start(kind, &Terms { amount, at: now, other: Vec::new() })?;
        let request = self.request((kind, amount), &objects, id, random).inspect_err(|_| {
            // The issuer has heard nothing, and the cardholder need not wait.
            let _ = self.complete(kind, Some(&Answer::declined(Decline::Malformed)));
        })?;
        self.authorise(kind, &request, issuer)
    }

    /// 9.10 to 9.12.
    fn authorise(
        &mut self,
        kind: Transaction,
        request: &Request,
        issuer: &mut dyn Issuer,
    ) -> Result<Receipt> {
        let answer = match issuer.authorise_bank(request) {
            Err(IssuerError::Declined(why)) => Ok(Answer::declined(why)),
            answer => answer,
        };
        let completion = self.complete(kind, answer.as_ref().ok());
        if let Ok(Answer { code, reason, .. }) = answer
            && !code.approves()
        {
            // No money has moved, so what cannot be collected now may wait.
            let _ = self.collect(issuer, request.terminal);
            return Err(CentreError::DeclinedByIssuer { code, reason });
        }

        let advice = completion.as_ref().ok().and_then(|done| done.advice(kind, request));
        let is_told = advice.is_some_and(|advice| issuer.advise_bank(&advice).is_ok());
        let ending = completion.map(|completion| completion.ending);
        if let (Ok(answer), Ok(Ending::Done)) = (&answer, &ending) {
            // A reversal that stayed would refund the purchase after the merchant had its receipt.
            if kind == Transaction::Purchase && self.withdraw_reversal(request) != Ok(true) {
                return Err(CentreError::Unknown(kind));
            }
            // A notice may wait for the next visit.
            let _ = self.collect(issuer, request.terminal);
            return Ok(receipt(kind, &request.data, answer));
        }

        let collected = self.collect(issuer, request.terminal).unwrap_or_default();
        let is_undone = kind == Transaction::Balance
            || (is_told && ending == Ok(Ending::NotDone))
            || collected.iter().any(|advice| reverses(advice, request));
        if !is_undone {
            return Err(CentreError::Unknown(kind));
        }
        answer.map_err(CentreError::Issuer)?;
        Err(ending.err().unwrap_or(CentreError::DeclinedByCard))
    }

    /// Tables D.37, D.43 and D.51. Gives the amount, which for a load is the cardholder's, and the
    /// objects with the ARQC.
    fn start(&mut self, kind: Transaction, terms: &Terms) -> Result<(Amount, Vec<u8>)> {
        let start = Instruction::Start(kind);
        let answer = self.call(start, &terms.encode())?;
        let amount_len = if kind.is_load() { 6 } else { 0 };
        let Some((typed, [GO_ONLINE, objects @ ..])) = answer.split_at_checked(amount_len) else {
            return Err(CentreError::DeclinedByCard);
        };
        let amount = if kind.is_load() { amount_of(typed) } else { Some(terms.amount) };
        Ok((amount.ok_or(CentreError::Malformed(start))?, objects.into()))
    }

    /// Gives the terminal the issuer's answer (Tables D.36, D.42 and D.50).
    fn complete(&mut self, kind: Transaction, answer: Option<&Answer>) -> Result<Completion> {
        let mut data = vec![if answer.is_some() { WENT_ONLINE } else { UNREACHABLE }];
        if kind == Transaction::Balance {
            let balance = answer.and_then(|answer| answer.balance).unwrap_or_default();
            data.extend(messages::balance_digits(balance));
        }
        if let Some(answer) = answer {
            let copy = |data: &mut Vec<u8>, wanted: &[tlv::Tag]| {
                let objects = tlv::objects(&answer.data)
                    .flatten()
                    .filter(|object| wanted.contains(&object.tag));
                objects.for_each(|object| tlv::put(data, object.tag, object.value));
            };
            copy(&mut data, &[tags::ISSUER_AUTHENTICATION]);
            tlv::put(&mut data, tags::RESPONSE_CODE, &answer.code.0);
            copy(&mut data, &[tags::SCRIPT_BEFORE, tags::SCRIPT_AFTER]);
        }
        let complete = Instruction::Complete(kind);
        let scripts = answer.map_or(0, |answer| Script::all_in(&answer.data).count());
        Completion::parse(kind, &self.call(complete, &data)?, scripts)
            .ok_or(CentreError::Malformed(complete))
    }
}

fn receipt(kind: Transaction, data: &Objects, answer: &Answer) -> Receipt {
    let amount = data.amount(tags::AMOUNT).unwrap_or_default();
    let before = Iad::of(data).ok().and_then(|iad| iad.balance).map(|(balance, _)| balance);
    let cash = before.filter(|_| kind.is_load()).and_then(|before| before.checked_add(amount));
    Receipt { amount, account: answer.balance, ecash: cash }
}

#[cfg(test)]
mod tests {
    use pboc_core::hex;

    use super::*;

    /// Table D.36 allows a script in each of tags 71 and 72. In tag DF31, 2x is a success, 1x a
    /// failure and 0x no result (EMV Book 4, A5).
    #[test]
    fn another_script_s_result_is_not_taken_for_the_load_s() {
        for (scripts, answer, expected) in [
            (1, "00 DF3105 2000000000", Ending::Done),
            (1, "00 DF3105 1100000000", Ending::NotDone),
            (1, "01 DF3105 0000000000", Ending::Open),
            (2, "00 DF310A 2000000001 2000000002", Ending::Done),
            (2, "00 DF3105 2000000002", Ending::Done),
            (2, "01 DF3105 2000000001", Ending::Open),
            (2, "01 DF310A 2000000001 1100000002", Ending::Open),
            (2, "01 DF310A 1100000001 0000000002", Ending::Open),
            (2, "01 DF310A 1100000001 1100000002", Ending::NotDone),
        ] {
            let bytes = hex::decode(answer).unwrap();
            let completion = Completion::parse(Transaction::Load, &bytes, scripts).unwrap();
            assert_eq!(completion.ending, expected, "{answer}");
        }
    }
}
