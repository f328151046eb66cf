//! The messages that move money: requests, reversals and script notices.

use pboc_core::{Amount, Total, bcd};
use pboc_crypto::Pin;
use pboc_proto::bank::iso8583::Message;
use pboc_proto::bank::pos::{Details, Kind, Number, Ticket, amount_in, field};
use pboc_proto::bank::{
    Advice, Event, Objects, Pan, Request, ResponseCode, Sale, Transaction, amount_digits, tags,
};
use pboc_proto::issuer::{Decline, Verdict};

use super::{Call, Refusal, Served};
use crate::apps::bank::advices::Advised;
use crate::apps::bank::cards::{Holder, number_of};
use crate::apps::bank::codes::{BAD_PIN_BLOCK, NO_ORIGINAL, NOT_ALLOWED};
use crate::apps::bank::slips::{FollowUp, Heading, Quoted, Slip, latest_batch, month_and_day};
use crate::scheme::Host;

/// Field 63. Without it a terminal counts the card as foreign, and its totals never agree.
const UNIONPAY: &str = "CUP";

impl Host {
    pub(super) fn take_request(&self, call: &Call<'_>, reply: &mut Message) -> Served {
        let heading = call.heading(Kind::of(call.request).ok_or(Decline::NotSupported)?)?;
        if call.session.knows_field_63 {
            reply.set(field::PRIVATE, UNIONPAY);
        }
        let (code, slip) = match heading.kind {
            Kind::Purchase | Kind::Hold | Kind::Balance | Kind::Load => {
                self.authorise_pos(call, heading, reply)?
            }
            Kind::OfflineSale => self.take_offline_sale(call, heading)?,
            _ => self.follow_up(call, heading)?,
        };
        if code.approves() && heading.kind != Kind::Balance {
            reply.set(field::SETTLEMENT_DATE, month_and_day(self.now()));
            reply.set(field::AUTHORISATION_CODE, heading.ticket.trace.to_string());
        }
        // A slip from before references were kept has none.
        if let Some(slip) = slip.filter(|slip| code.approves() && !slip.reference.is_empty()) {
            reply.set(field::AUTHORISATION_CODE, slip.authorisation_code());
            reply.set(field::REFERENCE, slip.reference);
        }
        Ok(code)
    }

    fn authorise_pos(
        &self,
        call: &Call<'_>,
        heading: Heading,
        reply: &mut Message,
    ) -> Served<(ResponseCode, Option<Slip>)> {
        let card = self.card_in(call)?;
        let data = call.agreed_chip_data(heading.kind)?;
        let mut request = Request::new(card, call.terminal, data, call.pin(card.pan)?);
        request.trace = heading.ticket.as_number();
        let has_slip = matches!(heading.kind, Kind::Purchase | Kind::Hold);
        let (answer, slip) = self.decide_bank(&request, has_slip.then_some(heading))?;
        reply.set(field::CHIP, &answer.data);
        if let (Kind::Balance, Some(balance)) = (heading.kind, answer.balance) {
            reply.set(field::BALANCE, balance_field(balance));
        }
        Ok((answer.code, slip))
    }

    /// A sale whose TC has been paid under another number is a duplicate.
    fn take_offline_sale(
        &self,
        call: &Call<'_>,
        heading: Heading,
    ) -> Served<(ResponseCode, Option<Slip>)> {
        let sale = self.offline_sale_in(call)?;
        Ok(match self.clear_at_pos(call.caller(), &sale, heading)? {
            (Verdict::Rejected(why), _) => (ResponseCode::of(why), None),
            (_, Some(slip)) if slip.ticket == heading.ticket => {
                (ResponseCode::APPROVED, Some(slip))
            }
            _ => (ResponseCode::of(Decline::Replayed), None),
        })
    }

    pub(super) fn offline_sale_in(&self, call: &Call<'_>) -> Served<Sale> {
        let data = call.agreed_chip_data(Kind::OfflineSale)?;
        Ok(Sale::new(self.card_in(call)?, call.terminal, data))
    }

    fn follow_up(&self, call: &Call<'_>, heading: Heading) -> Served<(ResponseCode, Option<Slip>)> {
        let follow_up = self.follow_up_in(call, heading)?;
        if follow_up.amount.is_none() {
            return Err(Decline::Malformed.into());
        }
        let holder = follow_up.holder;
        let pin = call.pin(holder.number.pan)?;
        let pin = pin.map(|pin| self.pin_cryptogram(holder, &pin)).transpose()?;
        let slip = self.store().write(|tx| follow_up.decide(tx, self.now(), pin.as_deref()))?;
        Ok((slip.code, Some(slip)))
    }

    /// The card's number may have been typed, so its sequence number is not asked for.
    fn follow_up_in(&self, call: &Call<'_>, heading: Heading) -> Served<FollowUp> {
        let pan = call.pan()?;
        let holder = self.store().read(|tx| {
            let number = number_of(tx, pan)?;
            Holder::find(tx, number)
        })?;
        let mut quoted = quoted_in(call.request);
        quoted.ticket = quoted.ticket.map(|ticket| self.with_batch(call, ticket)).transpose()?;
        Ok(FollowUp { heading, holder, amount: call.amount()?, quoted })
    }

    pub(super) fn take_reversal(&self, call: &Call<'_>) -> Served {
        let kind = Kind::of(call.request);
        if kind.is_some_and(|kind| !kind.is_reversible()) {
            return Err(Refusal(NOT_ALLOWED));
        }
        let has_type_code =
            |kind: Kind| Details::of(call.request).type_code() == Some(kind.type_code());
        let kinds: &[Kind] = match kind {
            Some(Kind::Purchase | Kind::Hold | Kind::Balance | Kind::Load) => &[],
            // Only field 60 tells these two apart.
            Some(Kind::CompletionVoid) if !has_type_code(Kind::CompletionVoid) => {
                &[Kind::CompletionVoid, Kind::HoldVoid]
            }
            Some(kind) => &[kind],
            None => &[Kind::Void, Kind::CompletionVoid, Kind::HoldVoid, Kind::Completion],
        };
        if kinds.is_empty() || (kind.is_none() && Ticket::of(call.request).is_none()) {
            return self.advise_pos(call, Event::Reversal, call.reversed_terms()?);
        }
        let mut heading = call.heading(kind.unwrap_or(Kind::Void))?;
        heading.ticket = self.with_batch(call, heading.ticket)?;
        let follow_up = self.follow_up_in(call, heading)?;
        // One that names no type is of a purchase, unless its own number is that of a follow-up.
        if kind.is_none() && !self.store().read(|tx| follow_up.has_slip(tx, kinds))? {
            return self.advise_pos(call, Event::Reversal, call.reversed_terms()?);
        }
        Ok(self.store().write(|tx| follow_up.reverse(tx, self.now(), kinds))?)
    }

    /// A number whose batch is zeros, or is left out, is of the batch that the terminal is in.
    fn with_batch(&self, call: &Call<'_>, ticket: Ticket) -> Served<Ticket> {
        let given = [ticket.batch, Details::of(call.request).batch()];
        let batch = match given.into_iter().find(|&batch| batch != Number::default()) {
            Some(batch) => batch,
            None => self.store().read(|tx| latest_batch(tx, call.terminal))?,
        };
        Ok(Ticket { batch, ..ticket })
    }

    pub(super) fn take_script_notice(&self, call: &Call<'_>) -> Served {
        self.advise_pos(call, Event::ScriptNotice, call.chip_data())
    }

    fn advise_pos(&self, call: &Call<'_>, event: Event, data: Objects) -> Served {
        let advice = Advice::new(self.card_in(call)?, call.terminal, event, data);
        let ticket = Ticket::of_original(call.request).or(Ticket::of(call.request));
        let ticket = ticket.map(|ticket| self.with_batch(call, ticket)).transpose()?;
        Ok(match self.take_advice(call.caller(), &advice, ticket.map(Ticket::as_number))? {
            Advised::Taken => ResponseCode::APPROVED,
            Advised::Mismatched => NO_ORIGINAL,
        })
    }
}

impl Call<'_> {
    pub(super) fn heading(&self, kind: Kind) -> Served<Heading> {
        let ticket = Ticket::of(self.request).ok_or(Decline::Malformed)?;
        Ok(Heading { terminal: self.terminal, ticket, kind })
    }

    /// Field 4, where the message has one.
    fn amount(&self) -> Served<Option<Amount>> {
        if self.request.get(field::AMOUNT).is_none() {
            return Ok(None);
        }
        Ok(Some(amount_in(self.request).ok_or(Decline::Malformed)?))
    }

    fn pin(&self, pan: Pan) -> Served<Option<Pin>> {
        let Some(block) = self.request.get(field::PIN) else { return Ok(None) };
        let has_pan = self.security_digit(0) != Some(b'1');
        let pin = self.session.keys.decrypt_pin(block, has_pan.then_some(pan));
        pin.map(Some).ok_or(Refusal(BAD_PIN_BLOCK))
    }

    /// The type and the amount that the terminal books must be those that the card signed.
    fn agreed_chip_data(&self, kind: Kind) -> Served<Objects> {
        let data = self.chip_data();
        let signed = data.read(tags::TYPE).ok().and_then(Transaction::from_code);
        let type_agrees = match kind {
            // Some terminals tell the card that a pre-authorisation is a purchase.
            Kind::Hold => {
                matches!(signed, Some(Transaction::PreAuthorisation | Transaction::Purchase))
            }
            Kind::Balance => signed == Some(Transaction::Balance),
            Kind::Load => signed == Some(Transaction::Load),
            _ => signed == Some(Transaction::Purchase),
        };
        let amount_agrees = kind == Kind::Balance
            || data
                .amount(tags::AMOUNT)
                .is_ok_and(|signed| amount_in(self.request) == Some(signed));
        if !type_agrees || !amount_agrees {
            return Err(Decline::Malformed.into());
        }
        Ok(data)
    }

    /// A reversal's chip data, with the type and the amount that its own fields name.
    fn reversed_terms(&self) -> Served<Objects> {
        let mut data = self.chip_data();
        if let Some(processing) = self.request.text(field::PROCESSING) {
            let kind = processing.get(..2).and_then(bcd::from_digits::<1>);
            data.set(tags::TYPE, kind.ok_or(Decline::Malformed)?);
        }
        if let Some(amount) = self.amount()? {
            data.set(tags::AMOUNT, amount_digits(amount));
        }
        Ok(data)
    }
}

fn quoted_in(request: &Message) -> Quoted {
    let known = |text: Option<&str>| {
        let text = text?.trim();
        text.bytes().any(|digit| digit != b'0').then(|| text.to_owned())
    };
    let date = request.text(field::ORIGINAL).and_then(|original| original.get(12..16));
    // A cashier may leave out the code's leading zeros.
    let code = known(request.text(field::AUTHORISATION_CODE)).map(|code| format!("{code:0>6}"));
    Quoted {
        ticket: Ticket::of_original(request),
        reference: known(request.text(field::REFERENCE)),
        authorisation_code: code,
        date: known(date),
    }
}

/// A savings account's available balance in yuan, with its sign.
fn balance_field(balance: Total) -> String {
    let sign = if balance < Total::ZERO { 'D' } else { 'C' };
    format!("1002156{sign}{:012}", balance.fen().unsigned_abs().min(999_999_999_999))
}
