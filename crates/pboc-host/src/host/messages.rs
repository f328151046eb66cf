//! What tills send again after a restore, or by file: each message goes to its application.

use pboc_core::say;
use pboc_proto::bank::tags;
use pboc_proto::issuer::{Decline, Message, Verdict};
use pboc_proto::{Counter, TransactionType};

use crate::books::Reject;
use crate::error::{ErrorKind, HostError, Result};
use crate::register::Caller;
use crate::scheme::Host;

/// How many payments go into one commit. Other writers wait for it.
const PAID_TOGETHER: usize = 1000;

impl Host {
    /// Gives a verdict on each message, in order.
    pub(crate) fn take_messages(
        &self,
        caller: Caller,
        messages: &[&Message],
    ) -> Result<Vec<Verdict>> {
        let mut verdicts = vec![Verdict::Duplicate; messages.len()];
        let (mut records, mut sales, mut undone) = (Vec::new(), Vec::new(), Vec::new());
        // Payments come last, since the loads that they spend tell how to read their balances.
        for (index, &message) in messages.iter().enumerate() {
            match message {
                Message::Record(record) => records.push((index, *record)),
                Message::Sale(sale) => sales.push((index, sale.clone())),
                Message::Undone { .. } => undone.push(index),
                _ => verdicts[index] = self.judge(caller, message)?,
            }
        }
        in_batches(&records, &mut verdicts, |batch| self.clear_records(caller, batch))?;
        in_batches(&sales, &mut verdicts, |batch| self.clear_sales(caller, batch))?;
        for index in undone {
            verdicts[index] = self.judge(caller, messages[index])?;
        }
        Ok(verdicts)
    }

    fn judge(&self, caller: Caller, message: &Message) -> Result<Verdict> {
        let reason = match self.take_message(caller, message) {
            Err(refusal) if let ErrorKind::Declined(reason) = refusal.kind() => reason,
            Ok(verdict) => {
                if let Some(content) = describe_approved(message) {
                    let earlier = unbooked(caller, Decline::UnknownCard, content);
                    self.store().write(|tx| earlier.close(tx, self.now()))?;
                }
                return Ok(verdict);
            }
            Err(fault) => return Err(fault),
        };
        // A wrong proof comes back as an exception, and another credential may send what this may not.
        let comes_again = matches!(reason, Decline::WrongProof | Decline::Forbidden);
        if !comes_again && let Some(content) = describe_approved(message) {
            self.keep_unbooked(caller, reason, content)?;
        }
        Ok(Verdict::Rejected(reason))
    }

    /// For any but a payment.
    fn take_message(&self, caller: Caller, message: &Message) -> Result<Verdict> {
        match message {
            Message::Report(report) => self.take_report(caller, report).map(|()| Verdict::Accepted),
            Message::Advice(advice) => {
                self.take_advice(caller, advice, None).map(|_| Verdict::Accepted)
            }
            Message::Online { request, approval, outcome } => {
                self.take_online_again(caller, request, *approval, *outcome)
            }
            Message::Account { request, approval, mac2, tac } => {
                self.take_account_again(caller, request, approval, [*mac2, *tac])
            }
            Message::Bank { request, approval } => self.take_bank_again(caller, request, approval),
            Message::Undone { record, load } => self.undo_again(caller, record, load),
            _ => Err(Decline::NotSupported.into()),
        }
    }

    /// Lists money that has moved and that the books cannot take, as when the card is newer than
    /// the backup.
    fn keep_unbooked(&self, caller: Caller, reason: Decline, content: String) -> Result<()> {
        let reject = unbooked(caller, reason, content);
        let keys = self.keys()?;
        self.store().write(|tx| Reject::keep(tx, self.now(), &keys, std::slice::from_ref(&reject)))
    }
}

fn unbooked(caller: Caller, reason: Decline, content: String) -> Reject {
    let cause = HostError::from(reason)
        .at(|lang| say!(lang, "an online transaction is not booked", "联机交易未入账"));
    Reject { source: caller.source(), line: None, reason, cause, content, readable: None }
}

/// The card, the type, the amount in fen and the time or the ATC. `None` for a message with no approval.
fn describe_approved(message: &Message) -> Option<String> {
    Some(match message {
        Message::Online { request, approval, .. } => {
            let (kind, fen) = (request.terms.kind.code(), request.terms.amount.fen());
            format!("{},{kind},{fen},{}", request.serial, approval.at)
        }
        Message::Account { request, approval, .. } => {
            let (kind, fen) = (request.kind, request.amount.fen());
            format!("{},{kind},{fen},{},{}", request.serial, approval.at, request.trace)
        }
        Message::Bank { request, .. } => {
            let kind: TransactionType = request.data.read(tags::TYPE).unwrap_or_default();
            let fen = request.data.amount(tags::AMOUNT).unwrap_or_default().fen();
            let atc: Counter = request.data.read(tags::ATC).unwrap_or_default();
            format!("{},{kind},{fen},ATC {atc}", request.card.pan)
        }
        Message::Undone { record, load } => {
            format!(
                "{},undoing of load {load},{},{}",
                record.serial,
                record.amount.fen(),
                record.at
            )
        }
        _ => return None,
    })
}

/// Clears payments that each have their place among the verdicts.
fn in_batches<T: Clone>(
    payments: &[(usize, T)],
    verdicts: &mut [Verdict],
    clear: impl Fn(&[T]) -> Result<Vec<Verdict>>,
) -> Result<()> {
    for batch in payments.chunks(PAID_TOGETHER) {
        let (places, batch): (Vec<usize>, Vec<T>) = batch.iter().cloned().unzip();
        for (place, verdict) in places.into_iter().zip(clear(&batch)?) {
            verdicts[place] = verdict;
        }
    }
    Ok(())
}
