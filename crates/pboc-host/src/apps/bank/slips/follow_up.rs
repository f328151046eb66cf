//! Voids, refunds and completions, and their reversals.

use pboc_core::{Amount, DateTime, Total};
use pboc_proto::bank::ResponseCode;
use pboc_proto::bank::pos::{Kind, Ticket};
use pboc_proto::issuer::Decline;
use sha2::{Digest, Sha256};

use super::{Heading, OF_PAN, SELECT, Slip, is_completion, is_void, month_and_day};
use crate::apps::bank::cards::Holder;
use crate::apps::bank::codes::{ALREADY_VOIDED, NO_AMOUNT, NO_ORIGINAL, NOT_ALLOWED, WRONG_AMOUNT};
use crate::apps::bank::reversals::{EarlyReversal, Name, Terms};
use crate::books::Evidence;
use crate::error::Result;
use crate::store::Tx;

/// A request that follows up an earlier slip, or the reversal of such a request.
pub(crate) struct FollowUp {
    pub(crate) heading: Heading,
    pub(crate) holder: Holder,
    /// Only a reversal may leave it out.
    pub(crate) amount: Option<Amount>,
    pub(crate) quoted: Quoted,
}

/// What a request says of its original. Zeros count as nothing.
pub(crate) struct Quoted {
    pub(crate) ticket: Option<Ticket>,
    pub(crate) reference: Option<String>,
    pub(crate) authorisation_code: Option<String>,
    /// `MMDD`.
    pub(crate) date: Option<String>,
}

/// A refusal's field 39, or nothing against it.
type Objection = Option<ResponseCode>;

impl FollowUp {
    /// Decides and books it, or finds the slip that it repeats. `pin` is checked if there is one.
    pub(crate) fn decide(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        pin: Option<&[u8]>,
    ) -> Result<Slip> {
        let digest = Some(self.digest());
        let earlier = self.slips_under(tx, self.heading.ticket)?;
        let is_the_same = |slip: &Slip| slip.kind == self.heading.kind && slip.digest == digest;
        if let Some(mut repeated) = earlier.into_iter().find(is_the_same) {
            if repeated.code.approves() && !repeated.stands {
                repeated.code = ResponseCode::of(Decline::Replayed);
            }
            return Ok(repeated);
        }
        let (holder, amount) = (self.holder, self.amount.unwrap_or_default());
        let mut slip = Slip::new(tx, now, self.heading, holder.id, holder.account, amount)?;
        let original = self.find_original(tx, &slip)?;
        if let Some(original) = &original
            && let Some(repeated) = original.follow_ups(tx)?.into_iter().find(|it| slip.repeats(it))
        {
            return Ok(repeated);
        }
        let objection = self.objection(tx, now, &slip, original.as_ref(), pin)?;
        if let Some(original) = original {
            (slip.card, slip.account) = (original.card, original.account);
            slip.original = Some(original.id);
        }
        slip.digest = digest;
        slip.code = objection.unwrap_or(ResponseCode::APPROVED);
        slip.stands = objection.is_none();
        slip.insert(tx)?;
        if slip.stands {
            slip.book(tx, now)?;
        }
        Ok(slip)
    }

    /// Undoes the follow-up of this amount and one of these kinds, or waits for it.
    ///
    /// It is named by the reversal's own number. Field 61 has that number too at some terminals,
    /// and that of the sale at others, so it counts only if it names a slip of such a kind.
    pub(crate) fn reverse(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        kinds: &[Kind],
    ) -> Result<ResponseCode> {
        let tickets = [Some(self.heading.ticket), self.quoted.ticket];
        let mut named = Vec::new();
        for ticket in tickets.into_iter().flatten() {
            if named.is_empty() {
                named = self.open_slips_under(tx, ticket, kinds)?;
            }
        }
        let is_known_name = !named.is_empty();
        named.retain(|slip| self.amount.is_none_or(|amount| amount == slip.amount));
        if named.is_empty() {
            for ticket in tickets.into_iter().flatten() {
                kinds.iter().try_for_each(|&kind| self.early_reversal(kind, ticket).keep(tx))?;
            }
            return Ok(if is_known_name { WRONG_AMOUNT } else { ResponseCode::APPROVED });
        }
        let Some(slip) = named.iter().find(|slip| slip.code.approves()) else {
            return Ok(ResponseCode::APPROVED);
        };
        if slip.would_complete_twice_if_undone(tx)? {
            return Ok(NOT_ALLOWED);
        }
        slip.undo(tx, now, Evidence::Terminal)?;
        Ok(ResponseCode::APPROVED)
    }

    /// Whether a slip of one of these kinds has this message's own number.
    pub(crate) fn has_slip(&self, tx: &mut Tx<'_>, kinds: &[Kind]) -> Result<bool> {
        Ok(!self.open_slips_under(tx, self.heading.ticket, kinds)?.is_empty())
    }

    /// A terminal may start its numbers again, so they never name a slip that it has settled.
    fn open_slips_under(
        &self,
        tx: &mut Tx<'_>,
        ticket: Ticket,
        kinds: &[Kind],
    ) -> Result<Vec<Slip>> {
        let mut slips = self.slips_under(tx, ticket)?;
        slips.retain(|slip| kinds.contains(&slip.kind) && slip.settlement.is_none());
        Ok(slips)
    }

    /// The card's slips that have this number at this terminal, newest first.
    fn slips_under(&self, tx: &mut Tx<'_>, ticket: Ticket) -> Result<Vec<Slip>> {
        let sql = format!(
            "{SELECT} WHERE {OF_PAN} AND terminal = ?2 AND batch = ?3 AND trace = ?4 ORDER BY id DESC"
        );
        tx.all(&sql, &[&self.pan(), &self.heading.terminal, &ticket.batch, &ticket.trace])
    }

    fn pan(&self) -> String {
        self.holder.number.pan.to_string()
    }

    /// It leaves out the PIN, as that of an authorisation does.
    fn digest(&self) -> Vec<u8> {
        let Quoted { ticket, reference, authorisation_code, date } = &self.quoted;
        let parts = [
            self.amount.map(|amount| amount.fen().to_string()),
            ticket.map(|ticket| ticket.to_string()),
            reference.clone(),
            authorisation_code.clone(),
            date.clone(),
        ];
        Sha256::digest(parts.map(Option::unwrap_or_default).join(","))[..16].to_vec()
    }

    fn early_reversal(&self, kind: Kind, ticket: Ticket) -> EarlyReversal {
        EarlyReversal {
            card: self.holder.id,
            terminal: self.heading.terminal,
            name: Name::Slip(kind, ticket),
            terms: Terms { kind: None, amount: self.amount },
        }
    }

    /// The merchant's approved slip that the request quotes. A terminal's numbers come round again
    /// and a reference does not, so that comes first. Of several, the newest that stands.
    fn find_original(&self, tx: &mut Tx<'_>, new: &Slip) -> Result<Option<Slip>> {
        let sql = format!("{SELECT} WHERE {OF_PAN} AND code = '00' ORDER BY stands DESC, id DESC");
        let mut slips: Vec<Slip> = tx.all(&sql, &[&self.pan()])?;
        slips.retain(|slip| follows(new.kind, slip.kind) && slip.has_merchant_of(new));
        slips.sort_by_key(|slip| slip.terminal != new.terminal);

        let reference = self.quoted.reference.as_ref();
        let by_reference = slips.iter().find(|slip| Some(&slip.reference) == reference);
        Ok(by_reference.or(slips.iter().find(|slip| self.quoted.names(slip, new))).cloned())
    }

    fn objection(
        &self,
        tx: &mut Tx<'_>,
        now: DateTime,
        new: &Slip,
        original: Option<&Slip>,
        pin: Option<&[u8]>,
    ) -> Result<Objection> {
        if self.early_reversal(new.kind, new.ticket).take(tx)? {
            return Ok(Some(ResponseCode::of(Decline::Replayed)));
        }
        let Some(original) = original.filter(|original| original.stands) else {
            return Ok(Some(NO_ORIGINAL));
        };
        if let Some(why) = self.holder.check_pin(tx, pin, false)? {
            return Ok(Some(ResponseCode::of(why)));
        }
        if original.is_voided(tx)? {
            return Ok(Some(ALREADY_VOIDED));
        }
        match new.kind {
            Kind::Void | Kind::CompletionVoid => against_void(tx, new, original),
            Kind::Refund | Kind::CashRefund => against_refund(tx, new, original),
            _ => against_ending_hold(tx, now, new, original),
        }
    }
}

/// Whether one kind of slip can be about another at all.
fn follows(kind: Kind, original: Kind) -> bool {
    match kind {
        Kind::Void => matches!(original, Kind::Purchase | Kind::OfflineSale),
        Kind::CompletionVoid => is_completion(original),
        Kind::Refund | Kind::CashRefund => original.is_debit(),
        _ => original == Kind::Hold,
    }
}

/// A void takes back a whole sale, at its own terminal, before its batch is settled.
fn against_void(tx: &mut Tx<'_>, void: &Slip, sale: &Slip) -> Result<Objection> {
    let is_in_open_batch = sale.terminal == void.terminal
        && sale.ticket.batch == void.ticket.batch
        && sale.settlement.is_none();
    // Electronic cash has left the chip, so it can only be refunded to the account.
    if !is_in_open_batch || sale.kind == Kind::OfflineSale {
        return Ok(Some(NOT_ALLOWED));
    }
    let is_partly_refunded = !sale.follow_ups(tx)?.is_empty();
    if void.amount != sale.amount || is_partly_refunded {
        return Ok(Some(WRONG_AMOUNT));
    }
    Ok(None)
}

fn against_refund(tx: &mut Tx<'_>, refund: &Slip, sale: &Slip) -> Result<Objection> {
    if refund.amount == Amount::ZERO {
        return Ok(Some(NO_AMOUNT));
    }
    let refunded: Total = sale.follow_ups(tx)?.iter().map(|earlier| earlier.amount).sum();
    if refunded + refund.amount > sale.amount.into() {
        return Ok(Some(WRONG_AMOUNT));
    }
    Ok(None)
}

/// For a completion, or the void of a pre-authorisation.
fn against_ending_hold(
    tx: &mut Tx<'_>,
    now: DateTime,
    new: &Slip,
    hold: &Slip,
) -> Result<Objection> {
    if !hold.is_open_hold(tx, now)? {
        return Ok(Some(NOT_ALLOWED));
    }
    if new.kind == Kind::HoldVoid {
        return Ok((new.amount != hold.amount).then_some(WRONG_AMOUNT));
    }
    if new.amount == Amount::ZERO {
        return Ok(Some(NO_AMOUNT));
    }
    // The cardholder has agreed to no more.
    if new.amount > hold.amount {
        return Ok(Some(WRONG_AMOUNT));
    }
    if hold.account.balance(tx)? + hold.held < new.amount.into() {
        return Ok(Some(ResponseCode::of(Decline::InsufficientFunds)));
    }
    Ok(None)
}

impl Quoted {
    /// A void finds its sale in the terminal's own batch, so it goes by the ticket. For a refund
    /// the cashier types the reference from the receipt, and for a pre-authorisation its code.
    fn names(&self, slip: &Slip, new: &Slip) -> bool {
        if slip.kind == Kind::Hold && self.authorisation_code.is_some() {
            return self.authorisation_code == Some(slip.authorisation_code());
        }
        let goes_by_ticket = is_void(new.kind) || self.reference.is_none();
        if goes_by_ticket && self.ticket.is_some() {
            return self.ticket == Some(slip.ticket);
        }
        slip.reference.is_empty() && self.has_old_reference_of(slip)
    }

    /// A reference that was not kept was the time of day, and then the trace number.
    fn has_old_reference_of(&self, slip: &Slip) -> bool {
        let Some(reference) = &self.reference else { return false };
        let is_of_that_day = self.date.as_ref().is_none_or(|date| *date == month_and_day(slip.at));
        is_of_that_day && reference.ends_with(&slip.ticket.trace.to_string())
    }
}

impl Slip {
    /// Of two follow-ups of one slip. A terminal sends a refund again in its next batch too, and
    /// may then quote the sale in another way.
    fn repeats(&self, other: &Self) -> bool {
        let terms = |slip: &Self| (slip.terminal, slip.kind, slip.ticket.trace, slip.amount);
        terms(self) == terms(other) && !self.kind.is_reversible()
    }

    /// A terminal that had no merchant stands by itself.
    fn has_merchant_of(&self, other: &Self) -> bool {
        if self.merchant.is_empty() {
            return self.terminal == other.terminal;
        }
        self.merchant == other.merchant
    }

    /// The void of a completion opens its pre-authorisation again, and it may have been used since.
    pub(super) fn would_complete_twice_if_undone(&self, tx: &mut Tx<'_>) -> Result<bool> {
        if self.kind != Kind::CompletionVoid || !self.stands {
            return Ok(false);
        }
        let Some(completion) = self.original(tx)? else { return Ok(false) };
        completion.original(tx)?.map_or(Ok(false), |hold| hold.is_used_up(tx))
    }
}
