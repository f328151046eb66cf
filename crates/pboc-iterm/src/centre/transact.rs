//! The centre's half of a transaction (chapter 9): between the terminal and the issuer.

use alloc::{vec, vec::Vec};

use pboc_core::{Amount, DateTime, Random, Status, Total, tlv};
use pboc_proto::TerminalId;
use pboc_proto::bank::{
    Advice, Answer, CardNumber, Event, Iad, Objects, Request, Transaction, amount_digits,
    amount_of, pin_of_block, tags,
};
use pboc_proto::issuer::{Decline, Issuer, IssuerError};
use serde::{Deserialize, Serialize};

use super::link::Wire;
use super::{CentreError, Result, Session};
use crate::Instruction;
use crate::messages::{self, APPROVED, GO_ONLINE, Record, Terms, UNREACHABLE, WENT_ONLINE};

/// More than a terminal keeps, so that one which never clears cannot hold the centre.
const MOST_ADVICES: usize = 256;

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

impl Session<'_> {
    /// Hands the issuer each reversal and script notice that the terminal keeps for this centre, and
    /// clears it only after that. `id` is the terminal's number in the issuer's books.
    pub fn collect(&mut self, issuer: &mut dyn Issuer, id: TerminalId) -> Result<Vec<Advice>> {
        let mut collected = Vec::new();
        for event in [Event::Reversal, Event::ScriptNotice] {
            let read = Instruction::ReadAdvice(event);
            for _ in 0..MOST_ADVICES {
                let record = match self.call(read, &[]) {
                    Ok(record) if record.is_empty() => break,
                    Err(CentreError::Refused(_, Status::WRONG_DATA)) => break,
                    record => record?,
                };
                let data = Record::objects_in(&record).ok_or(CentreError::Malformed(read))?;
                let card = data.card_number().map_err(|_| CentreError::Malformed(read))?;
                let advice = Advice::new(card, id, event, data);
                issuer.advise_bank(&advice).map_err(CentreError::Issuer)?;
                collected.push(advice);
                self.call(Instruction::ClearAdvice(event), &[])?;
            }
        }
        Ok(collected)
    }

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
        let data = self.start(kind, Terms { amount, at: now, other: Vec::new() })?;
        let request = self.request(kind, data, id, random)?;
        let answer = match issuer.authorise_bank(&request) {
            Err(IssuerError::Declined(why)) => Ok(Answer::declined(why)),
            answer => answer,
        };
        let is_approved = self.complete(kind, answer.as_ref().ok());
        let reverses = |advice: &Advice| {
            advice.event == Event::Reversal
                && advice.data.get(tags::ATC) == request.data.get(tags::ATC)
        };
        let is_reversed =
            self.collect(issuer, id).is_ok_and(|advices| advices.iter().any(reverses));
        match (answer, is_approved) {
            (Ok(Answer { code, reason, .. }), _) if !code.approves() => {
                Err(CentreError::DeclinedByIssuer { code, reason })
            }
            (Ok(answer), Ok(true)) => Ok(receipt(kind, &request.data, &answer)),
            _ if !is_reversed && kind != Transaction::Balance => Err(CentreError::Unknown(kind)),
            (Err(error), _) => Err(CentreError::Issuer(error)),
            (_, Err(error)) => Err(error),
            (_, Ok(_)) => Err(CentreError::DeclinedByCard),
        }
    }

    /// Gives the ARQC and what it covers, which must be the transaction that was asked for.
    fn start(&mut self, kind: Transaction, terms: Terms) -> Result<Objects> {
        let (start, is_load) = (Instruction::Start(kind), kind == Transaction::Load);
        let answer = self.call(start, &terms.encode())?;
        let Some([GO_ONLINE, objects @ ..]) = answer.get(if is_load { 6 } else { 0 }..) else {
            return Err(CentreError::DeclinedByCard);
        };
        let is_as_asked = |data: &Objects| {
            data.read(tags::TYPE) == Ok(kind.code())
                && (is_load || data.amount(tags::AMOUNT) == Ok(terms.amount))
        };
        Objects::parse(objects).ok().filter(is_as_asked).ok_or(CentreError::Malformed(start))
    }

    fn request(
        &mut self,
        kind: Transaction,
        data: Objects,
        id: TerminalId,
        random: &mut dyn Random,
    ) -> Result<Request> {
        let read = Instruction::ReadCardholder(kind);
        let holder = messages::parse_cardholder(&self.call(read, &[])?)
            .ok_or(CentreError::Malformed(read))?;
        let card: CardNumber = holder.card_number().map_err(|_| CentreError::Malformed(read))?;
        let block =
            self.identity.pin.key.decrypt(holder.get(tags::PIN_DATA).unwrap_or_default(), random);
        // A PIN under another centre's certificate is no PIN, and must cost the cardholder no try.
        match block.and_then(|block| pin_of_block(&block, Some(card.pan))) {
            Some(pin) => Ok(Request::new(card, id, data, Some(pin))),
            None => {
                self.complete(kind, Some(&Answer::declined(Decline::Malformed)))?;
                Err(CentreError::WrongPinCertificate)
            }
        }
    }

    /// Tables D.36 and D.50. Tells whether the terminal approves.
    fn complete(&mut self, kind: Transaction, answer: Option<&Answer>) -> Result<bool> {
        let mut data = vec![if answer.is_some() { WENT_ONLINE } else { UNREACHABLE }];
        if kind == Transaction::Balance {
            let fen = answer.and_then(|answer| answer.balance).map_or(0, Total::fen);
            data.extend(amount_digits(Amount::from_fen(fen.clamp(0, u32::MAX.into()) as u32)));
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
        Ok(self.call(Instruction::Complete(kind), &data)?.first() == Some(&APPROVED))
    }
}

fn receipt(kind: Transaction, data: &Objects, answer: &Answer) -> Receipt {
    let amount = data.amount(tags::AMOUNT).unwrap_or_default();
    let before = Iad::of(data).ok().and_then(|iad| iad.balance).map(|(balance, _)| balance);
    let cash = before.filter(|_| kind.is_load()).and_then(|before| before.checked_add(amount));
    Receipt { amount, account: answer.balance, ecash: cash }
}
