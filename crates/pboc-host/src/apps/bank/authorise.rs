//! Online authorisation.

use super::slips::{Heading, Slip, release_expired_holds};
use pboc_core::tlv;
use pboc_core::{Amount, DateTime, Total};
use pboc_proto::Counter;
use pboc_proto::bank::{
    Answer, CHINA, CryptogramType, Request, ResponseCode, Script, ScriptCommand, ScriptKeys,
    Transaction as Kind, amount_digits, pos, tags,
};
use pboc_proto::issuer::{BankKey, Decline};
use sha2::{Digest, Sha256};

use super::advices::is_reversed;
use super::cards::Verified;
use super::transaction::Transaction;
use crate::books::{Evidence, State};
use crate::error::{ErrorKind, Result};
use crate::register::Caller;
use crate::scheme::Host;
use crate::store::Tx;

impl Host {
    /// Only a fault, or a credential that may not ask, is an error.
    pub(crate) fn answer_bank(&self, caller: Caller, request: &Request) -> Result<Answer> {
        caller.acts_for(request.terminal)?;
        let is_sale_or_enquiry = |(kind, _)| matches!(kind, Kind::Purchase | Kind::Balance);
        if !caller.may_load() && !terms(request, None).is_ok_and(is_sale_or_enquiry) {
            return Ok(Answer::declined(Decline::Forbidden));
        }
        match self.decide_bank(request, None) {
            Ok((answer, _)) => Ok(answer),
            Err(error) if let ErrorKind::Declined(why) = error.kind() => Ok(Answer::declined(why)),
            Err(error) => Err(error),
        }
    }

    /// With a `heading`, an approval also gets a POS terminal's slip.
    pub(super) fn decide_bank(
        &self,
        request: &Request,
        heading: Option<Heading>,
    ) -> Result<(Answer, Option<Slip>)> {
        let (kind, amount) = terms(request, heading)?;
        let proof = self.verify_cryptogram(request.card, &request.data, Decline::WrongMac)?;
        if (proof.iad.cvr.first(), proof.iad.cvr.second()) != (Some(CryptogramType::Arqc), None) {
            return Err(Decline::Malformed.into());
        }
        let (holder, now) = (proof.holder, self.now());
        let pin = request.pin.as_ref().map(|pin| self.pin_cryptogram(holder, pin)).transpose()?;
        let new = Transaction {
            kind,
            account: Some(holder.account.id),
            trace: request.trace.cast_signed(),
            digest: digest(request),
            ..Transaction::of(&proof, request.terminal, amount, now.date())
        };
        let (decided, slip, balance, pin_tries) = self.store().write(|tx| {
            let decided = record(tx, now, &proof, new, pin.as_deref())?;
            let slip = match heading {
                Some(heading) if decided.reason.is_none() => {
                    Some(Slip::open(tx, now, heading, &decided, holder.account)?)
                }
                _ => None,
            };
            let pin_was_wrong = decided.reason == Some(Decline::WrongPin) && pin.is_some();
            let tries = if pin_was_wrong { holder.pin_tries(tx)? } else { None };
            Ok((decided, slip, holder.account.balance(tx)?, tries))
        })?;
        let mut answer = self.answer_for_card(request, &proof, &decided)?;
        (answer.reason, answer.pin_tries) = (decided.reason, pin_tries);
        answer.balance = decided.reason.is_none().then_some(balance);
        Ok((answer, slip))
    }

    /// The ARPC, and the script that loads the card or blocks it.
    fn answer_for_card(
        &self,
        request: &Request,
        proof: &Verified,
        decided: &Transaction,
    ) -> Result<Answer> {
        let code = decided.reason.map_or(ResponseCode::APPROVED, ResponseCode::of);
        let arqc = request.data.read(tags::CRYPTOGRAM).map_err(Decline::from)?;
        let mut data = tlv::encode(tags::ATC, &proof.atc.0.to_be_bytes());
        tlv::put(
            &mut data,
            tags::ISSUER_AUTHENTICATION,
            &pboc_core::join!(proof.session.arpc(arqc, code), code),
        );
        let command = match (decided.reason, loaded_balance(decided)) {
            (Some(Decline::Hotlisted), _) => Some(ScriptCommand::BlockApplication),
            (None, Some(new)) => {
                Some(ScriptCommand::PutData(tags::CASH_BALANCE, amount_digits(new).into()))
            }
            _ => None,
        };
        if let Some(command) = command {
            let key = |name| self.card_key_of(proof.holder, proof.iad.cipher, name);
            let keys = ScriptKeys::new(&key(BankKey::Mac)?, &key(BankKey::Enc)?, proof.atc, arqc);
            data.extend(
                Script { after: true, id: [0; 4], commands: vec![command.secure(&keys)] }.encode(),
            );
        }
        Ok(Answer::new(code, data))
    }
}

pub(super) fn terms(
    request: &Request,
    heading: Option<Heading>,
) -> Result<(Kind, Amount), Decline> {
    let is_hold = heading.is_some_and(|heading| heading.kind == pos::Kind::Hold);
    let kind = match Kind::from_code(request.data.read(tags::TYPE)?) {
        _ if is_hold => Kind::PreAuthorisation,
        // Nothing but a slip can hold money, or be completed.
        None | Some(Kind::PreAuthorisation) => return Err(Decline::NotSupported),
        Some(kind) => kind,
    };
    if request.data.read::<[u8; 2]>(tags::CURRENCY)? != CHINA {
        return Err(Decline::NotSupported);
    }
    Ok((kind, request.data.amount(tags::AMOUNT)?))
}

/// What makes a request the repeat of another. It leaves out the PIN: a repeat costs no try, so an
/// answer that depended on its PIN would let a terminal try them all.
pub(super) fn digest(request: &Request) -> Vec<u8> {
    let hash =
        Sha256::new().chain_update(request.terminal.0).chain_update(request.trace.to_be_bytes());
    hash.chain_update(request.data.encode()).finalize()[..16].to_vec()
}

/// What a load leaves on the card.
fn loaded_balance(load: &Transaction) -> Option<Amount> {
    load.cash.filter(|_| load.kind.is_load())?.checked_add(load.amount)
}

/// Decides and books a new transaction, or finds the one that the request repeats. An ATC that the
/// card has passed is a replay.
fn record(
    tx: &mut Tx<'_>,
    now: DateTime,
    proof: &Verified,
    mut new: Transaction,
    pin: Option<&[u8]>,
) -> Result<Transaction> {
    let last: Option<Option<Counter>> =
        tx.one("SELECT MAX(atc) FROM bank_transactions WHERE card = ?1", &[&new.card])?;
    if let Some(last) = last.flatten().filter(|&last| last >= new.atc) {
        let is_repeat = |old: &Transaction| {
            let stands = old.reason.is_some() || old.belief.state() != State::NotDone;
            old.digest == new.digest && old.kind == new.kind && stands
        };
        return Ok(Transaction::find(tx, new.card, last)?
            .filter(is_repeat)
            .ok_or(Decline::Replayed)?);
    }
    // First the card's word on its last load, which may return money to the account.
    new.settle_last_load(tx, now)?;
    release_expired_holds(tx, now, Some(proof.holder.account))?;
    new.reason = objection(tx, now, proof, &new, pin)?;
    let state = match new.reason {
        Some(_) => State::NotDone,
        None if new.kind.is_load() => State::Unknown,
        None => State::Done,
    };
    new.insert(tx, now, state, Evidence::None)?;
    Ok(new)
}

fn objection(
    tx: &mut Tx<'_>,
    now: DateTime,
    proof: &Verified,
    new: &Transaction,
    pin: Option<&[u8]>,
) -> Result<Option<Decline>> {
    let holder = proof.holder;
    if is_reversed(tx, new)? {
        return Ok(Some(Decline::Replayed));
    }
    if holder.is_hotlisted(tx)? {
        return Ok(Some(Decline::Hotlisted));
    }
    if holder.expiry.is_some_and(|expiry| now.date() > expiry) {
        return Ok(Some(Decline::Expired));
    }
    let pays_in = matches!(new.kind, Kind::Deposit | Kind::CashLoad);
    if let Some(why) = holder.check_pin(tx, pin, !pays_in && !proof.had_offline_pin())? {
        return Ok(Some(why));
    }
    let fits = loaded_balance(new).is_some_and(|new| holder.ceiling.is_none_or(|most| new <= most));
    let is_charged = matches!(new.kind, Kind::Purchase | Kind::PreAuthorisation | Kind::Load);
    Ok(match new.kind.is_load() {
        true if new.cash.is_none() => Some(Decline::WrongMac),
        true if !fits => Some(Decline::OverCeiling),
        _ if is_charged && holder.account.balance(tx)? < Total::from(new.amount) => {
            Some(Decline::InsufficientFunds)
        }
        _ => None,
    })
}
