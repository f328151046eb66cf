//! Paying for offline purchases with electronic cash. A card and an ATC are paid for once.

use pboc_core::{Amount, Date, DateTime, Hex};
use pboc_proto::bank::{CryptogramType, Objects, Sale, tags};
use pboc_proto::issuer::{Decline, Verdict};

use super::cards::{Holder, Verified};
use super::slips::{Heading, Slip};
use super::transaction::Transaction;
use crate::books::{Evidence, PaidSale, Reject, State, Watch};
use crate::error::{ErrorKind, Result};
use crate::register::Caller;
use crate::scheme::Host;
use crate::store::Tx;

impl Host {
    pub(crate) fn clear_sales(&self, caller: Caller, sales: &[Sale]) -> Result<Vec<Verdict>> {
        let (now, keys) = (self.now(), self.keys()?);
        let check = |sale| match self.check_sale(caller, sale, now) {
            Err(error) if let ErrorKind::Declined(why) = error.kind() => Ok(Err(why)),
            checked => checked.map(Ok),
        };
        let checked = sales.iter().map(check).collect::<Result<Vec<_>>>()?;
        self.store().write(|tx| {
            let judge = |(sale, checked)| match checked {
                Ok(new) => {
                    reject(caller, sale, Decline::UnknownCard).close(tx, now)?;
                    pay(tx, now, new, Evidence::Proof)
                }
                Err(why @ Decline::Forbidden) => Ok(Verdict::Rejected(why)),
                Err(why) => {
                    Reject::keep(tx, now, &keys, &[reject(caller, sale, why)])?;
                    Ok(Verdict::Rejected(why))
                }
            };
            sales.iter().zip(checked).map(judge).collect()
        })
    }

    /// Clears one sale of a POS terminal. It gets a slip if that terminal is the one that was paid.
    pub(super) fn clear_at_pos(
        &self,
        caller: Caller,
        sale: &Sale,
        heading: Heading,
    ) -> Result<(Verdict, Option<Slip>)> {
        let now = self.now();
        let new = match self.check_sale(caller, sale, now) {
            Err(error) if let ErrorKind::Declined(why) = error.kind() => {
                let keys = self.keys()?;
                self.store()
                    .write(|tx| Reject::keep(tx, now, &keys, &[reject(caller, sale, why)]))?;
                return Ok((Verdict::Rejected(why), None));
            }
            checked => checked?,
        };
        self.store().write(|tx| {
            reject(caller, sale, Decline::UnknownCard).close(tx, now)?;
            let verdict = pay(tx, now, new.clone(), Evidence::Proof)?;
            let paid = Transaction::find(tx, new.card, new.atc)?;
            let is_own =
                |paid: &Transaction| paid.is_offline_sale() && paid.terminal == sale.terminal;
            let Some(paid) = paid.filter(is_own) else { return Ok((verdict, None)) };
            let account = Holder::find(tx, sale.card)?.account;
            Ok((verdict, Some(Slip::open(tx, now, heading, &paid, account)?)))
        })
    }

    pub(super) fn check_sale(
        &self,
        caller: Caller,
        sale: &Sale,
        now: DateTime,
    ) -> Result<Transaction> {
        caller.acts_for(sale.terminal)?;
        let proof = self.verify_cryptogram(sale.card, &sale.data, Decline::WrongProof)?;
        let amount = offline_amount(sale, &proof).ok_or(Decline::Malformed)?;
        Ok(Transaction::of(&proof, sale.terminal, amount, day_of(&sale.data, now)))
    }
}

/// The day in a cryptogram, or else today.
pub(super) fn day_of(data: &Objects, now: DateTime) -> Date {
    let day = data
        .read(tags::DATE)
        .ok()
        .map(|[year, month, day]: [u8; 3]| Date([0x20, year, month, day]));
    day.filter(|day| day.is_valid()).unwrap_or(now.date())
}

/// The TC of a second GENERATE AC was paid for when it was authorised.
fn offline_amount(sale: &Sale, proof: &Verified) -> Option<Amount> {
    let is_offline = proof.iad.cvr.first() == Some(CryptogramType::Tc);
    sale.data.amount(tags::AMOUNT).ok().filter(|_| is_offline)
}

pub(super) fn pay(
    tx: &mut Tx<'_>,
    now: DateTime,
    mut sale: Transaction,
    evidence: Evidence,
) -> Result<Verdict> {
    if let Some(mut known) = Transaction::find(tx, sale.card, sale.atc)? {
        if known.is_unproven_sale() {
            known.change(tx, now, State::Done, evidence)?;
        }
        return Ok(Verdict::Duplicate);
    }
    // A cryptogram has no time of day, so a sale on the day of the listing is not flagged.
    let at = sale.day.at(0, 0, 0).unwrap_or(now);
    let paid =
        PaidSale { card: sale.card, terminal: sale.terminal, at, amount: sale.amount.into() };
    Watch::over_bank_card(tx, now, sale.card)?.keep(tx, [paid])?;
    sale.settle_last_load(tx, now)?;
    sale.insert(tx, now, State::Done, evidence).map(|()| Verdict::Accepted)
}

pub(crate) fn reject(caller: Caller, sale: &Sale, reason: Decline) -> Reject {
    let Sale { card, terminal, data, .. } = sale;
    let content = format!("{},{:02},{terminal},{}", card.pan, card.psn, Hex(&data.encode()));
    Reject {
        source: caller.source(),
        line: None,
        reason,
        cause: reason.into(),
        content,
        readable: None,
    }
}
