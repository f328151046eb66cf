//! Authorising a load, an unload or a change of limit, and learning how it ended.

use super::collection::{self, against_paying};
use pboc_core::{Amount, Date, DateTime, Total};
use pboc_crypto::{Key, Mac};
use pboc_proto::Limit;

use pboc_proto::issuer::{Decline, Ending, OnlineRequest};
use pboc_proto::purse::{self, Approval, Online, Transaction};

use super::authorisation::{Authorisation, award};
use super::genuine::Genuine;
use super::inference::settle_earlier;
use crate::apps::ecard;
use crate::books::{Book, Evidence, State};
use crate::error::{ErrorKind, Result};
use crate::register::{Caller, CardId};
use crate::scheme::Host;
use crate::store::{Tx, from_row};

/// The issuer's answer to a genuine request. A refusal is no error: it is committed too, since its
/// MAC1 may have settled an earlier transaction.
enum Answer {
    /// With the time that goes into MAC2, which is the same for every repeat of a request.
    Approved(DateTime),
    Refused(Decline),
}

impl Host {
    pub(crate) fn authorise_online(
        &self,
        caller: Caller,
        request: &OnlineRequest,
    ) -> Result<Approval> {
        caller.acts_for(request.terms.terminal)?;
        let request = self.check_mac1(&*self.keys()?, request)?;
        match self.store().write(|tx| answer(tx, self.now(), caller, &request))? {
            Answer::Approved(at) => {
                Ok(Approval { at, mac2: request.terms.mac2(&request.session, at) })
            }
            Answer::Refused(decline) => Err(decline.into()),
        }
    }

    pub(crate) fn report_online(&self, request: &OnlineRequest, outcome: Ending) -> Result<()> {
        let keys = self.keys()?;
        let genuine = match self.check_mac1(&keys, request) {
            Ok(genuine) => genuine,
            Err(fault) if fault.kind() == ErrorKind::Storage => return Err(fault),
            Err(_) => {
                // Another server may have approved it, under keys that this one lacks.
                self.store().read(|tx| keys.ensure_current(tx))?;
                return ensure_not_claimed_done(outcome);
            }
        };
        let tac_key = genuine.tac_key(&keys)?;
        self.store().write(|tx| conclude(tx, self.now(), &genuine, &tac_key, outcome))
    }
}

fn answer(tx: &mut Tx<'_>, now: DateTime, caller: Caller, request: &Genuine) -> Result<Answer> {
    let request = request.as_booked(tx)?;
    let Genuine { card, terms, .. } = request;
    let mut history = request.history(tx)?;
    if let Some(known) = history.iter().find(|known| known.is(&terms)) {
        return Ok(answer_again(known, &request));
    }
    if history.iter().any(|known| has_passed(known, &terms)) {
        return Ok(Answer::Refused(Decline::Replayed));
    }
    settle_earlier(tx, now, &mut history, &terms)?;

    let due = request.due();
    let mut new = Authorisation { approved: Some(now), due, ..Authorisation::new(card, terms) };
    if due.is_none() && !caller.may_load() {
        return Ok(Answer::Refused(Decline::Forbidden));
    }
    let mut objection = match request.wallet() {
        Some(wallet) => ecard::vet_load(tx, now, caller, card, wallet, &terms)?,
        None => {
            let standing = Standing::read(tx, card)?;
            new.account = standing.account_behind(terms.kind).filter(|_| due.is_none());
            objection(tx, now.date(), caller, &standing, &new)?
        }
    };
    if objection.is_none() {
        objection = against_paying(tx, card)?;
    }
    if objection.is_none() {
        objection = collection::vet(tx, now, &mut history, &new)?;
    }
    if let Some(decline) = objection {
        return Ok(Answer::Refused(decline));
    }
    new.change(tx, now, State::Unknown, Evidence::None)?;
    Ok(Answer::Approved(now))
}

/// A true repeat gets the same MAC2, unless the transaction has been taken back.
fn answer_again(known: &Authorisation, request: &Genuine) -> Answer {
    let is_repeat = known.terms == request.terms && known.due == request.due();
    let still_stands = known.belief.state() != State::NotDone;
    match known.approved {
        Some(at) if is_repeat && still_stands => Answer::Approved(at),
        _ => Answer::Refused(Decline::Replayed),
    }
}

/// Whether `known` shows that the card has left the counter of `terms` behind.
pub(super) fn has_passed(known: &Authorisation, terms: &Online) -> bool {
    if known.terms.counter != terms.counter {
        return known.terms.counter > terms.counter;
    }
    // The operator's word alone must not lock a card out.
    known.belief.state() == State::Done && !known.belief.is_unproven()
}

/// What the register says of a card, which need not be in it.
#[derive(Default)]
struct Standing {
    is_registered: bool,
    is_hotlisted: bool,
    ceiling: Option<Amount>,
    expiry: Option<Date>,
    account: Option<i64>,
}

from_row!(Standing { is_registered, is_hotlisted, ceiling, expiry, account });

impl Standing {
    fn read(tx: &mut Tx<'_>, card: CardId) -> Result<Self> {
        let sql = "SELECT ceiling, expiry, account,
                          (SELECT COUNT(*) FROM cards WHERE id = ?1) AS is_registered,
                          (SELECT COUNT(*) FROM hotlist WHERE card = ?1) AS is_hotlisted
                   FROM (SELECT 1) AS always LEFT JOIN cards ON id = ?1";
        Ok(tx.one(sql, &[&card])?.unwrap_or_default())
    }

    fn has_expired(&self, today: Date) -> bool {
        self.expiry.is_some_and(|last| today > last)
    }

    /// A purse is topped up with cash, even where the deposit has an account behind it.
    fn account_behind(&self, kind: Transaction) -> Option<i64> {
        match kind.account() {
            purse::Account::Purse => None,
            purse::Account::Deposit => self.account,
        }
    }
}

/// The holder's account on the other side of a transaction. Without one, that is cash.
pub(super) fn account_behind(
    tx: &mut Tx<'_>,
    card: CardId,
    kind: Transaction,
) -> Result<Option<i64>> {
    Ok(Standing::read(tx, card)?.account_behind(kind))
}

/// Any reason to refuse, in the order in which the rules apply.
fn objection(
    tx: &mut Tx<'_>,
    today: Date,
    caller: Caller,
    card: &Standing,
    new: &Authorisation,
) -> Result<Option<Decline>> {
    let Online { kind, amount, .. } = new.terms;
    if card.is_hotlisted {
        return Ok(Some(Decline::Hotlisted));
    }
    if !card.is_registered && !caller.is_operator() {
        return Ok(Some(Decline::UnknownCard));
    }
    // The holder of an expired card may still take the money off it.
    if kind != Transaction::Unload && card.has_expired(today) {
        return Ok(Some(Decline::Expired));
    }
    let Some(balance) = new.terms.new_balance() else {
        return Ok(Some(why_no_balance(kind, amount)));
    };
    let is_purse = kind.account() == purse::Account::Purse;
    let flag = Total::from(new.terms.balance) - kind.account().without_flag(new.terms.balance);
    let held = Total::from(balance) - flag;
    if is_purse && card.ceiling.is_some_and(|ceiling| held > ceiling.into()) {
        return Ok(Some(Decline::OverCeiling));
    }
    let source = new.entry().from;
    if source.book == Book::Account && source.balance(tx)? < amount.into() {
        return Ok(Some(Decline::InsufficientFunds));
    }
    Ok(None)
}

/// For a transaction that would leave a balance which no card can hold.
fn why_no_balance(kind: Transaction, amount: Amount) -> Decline {
    match kind {
        Transaction::Load(_) => Decline::OverCeiling,
        Transaction::UpdateLimit if Limit::new(amount).is_none() => Decline::Malformed,
        _ => Decline::InsufficientFunds,
    }
}

pub(super) fn conclude(
    tx: &mut Tx<'_>,
    now: DateTime,
    request: &Genuine,
    tac_key: &Key,
    outcome: Ending,
) -> Result<()> {
    let request = &request.as_booked(tx)?;
    let terms = &request.terms;
    let mut history = request.history(tx)?;
    let Some(index) = history.iter().position(|known| known.is(terms)) else {
        return conclude_unheard(tx, now, request, &mut history, outcome);
    };
    let mut known = history.remove(index);
    let approved = match known.approved {
        Some(at) if known.terms == *terms => at,
        _ => return ensure_not_claimed_done(outcome),
    };

    if let Some(proof) = offered_proof(outcome)
        && terms.proof(&request.session, tac_key, approved) == Some(proof)
    {
        known.proof = Some(proof);
        known.change(tx, now, State::Done, Evidence::Proof)?;
        // The card has used the counter for this one, and so for no other.
        history.retain(|rival| rival.terms.counter == terms.counter);
        history.push(known);
        let winner = history.len() - 1;
        return award(tx, now, &mut history, winner, Evidence::Proof);
    }
    match outcome {
        Ending::Done { .. } => Err(Decline::WrongProof.into()),
        Ending::NotDone => known.change(tx, now, State::NotDone, Evidence::Terminal),
        Ending::Unknown { doubt, .. } => Authorisation { doubt: Some(doubt), ..known }.save(tx),
    }
}

/// Books a report on a request that this ledger has never seen, so that it is never approved later.
fn conclude_unheard(
    tx: &mut Tx<'_>,
    now: DateTime,
    request: &Genuine,
    history: &mut [Authorisation],
    outcome: Ending,
) -> Result<()> {
    ensure_not_claimed_done(outcome)?;
    settle_earlier(tx, now, history, &request.terms)?;
    let mut new = Authorisation::new(request.card, request.terms);
    new.due = request.due();
    let Ending::Unknown { doubt, .. } = outcome else {
        return new.change(tx, now, State::NotDone, Evidence::Terminal);
    };
    // A terminal is in doubt only once it has had MAC2, so this ledger is older than the one that
    // gave it. Without that MAC2's time no proof can be checked, and a person must decide.
    new.account = account_behind(tx, request.card, request.terms.kind)?;
    new.doubt = Some(doubt);
    new.change(tx, now, State::Unknown, Evidence::None)
}

fn offered_proof(outcome: Ending) -> Option<Mac> {
    match outcome {
        Ending::Done { proof } => Some(proof),
        Ending::Unknown { proof, .. } => proof,
        Ending::NotDone => None,
    }
}

/// For a request that was never approved. Without MAC2 the card cannot have acted, whatever the
/// terminal thinks.
fn ensure_not_claimed_done(outcome: Ending) -> Result<()> {
    match outcome {
        Ending::Done { .. } => Err(Decline::WrongProof.into()),
        Ending::NotDone | Ending::Unknown { .. } => Ok(()),
    }
}
