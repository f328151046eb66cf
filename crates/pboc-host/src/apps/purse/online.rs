//! Authorising a load, an unload or a change of limit, and learning how it ended.

use pboc_core::{Amount, Date, DateTime};
use pboc_crypto::{Key, Mac};
use pboc_proto::Limit;
use pboc_proto::ecard::{WalletId, WalletKey, load_session_key};
use pboc_proto::issuer::{Decline, Ending, OnlineRequest, PurseKey};
use pboc_proto::purse::{self, Approval, Online, Transaction};

use super::authorisation::{Authorisation, award};
use super::inference::settle_earlier;
use crate::apps::ecard;
use crate::books::{Book, Evidence, State};
use crate::error::{ErrorKind, Result};
use crate::keys::{KeySet, Keys};
use crate::register::{Caller, CardId};
use crate::scheme::Host;
use crate::store::{Tx, from_row};

/// A request whose MAC1 is right.
struct Genuine {
    card: CardId,
    wallet: Option<WalletId>,
    terms: Online,
    session: Key,
}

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
        let request = Genuine::check(&*self.keys()?, request)?;
        match self.store().write(|tx| answer(tx, self.now(), caller, &request))? {
            Answer::Approved(at) => {
                Ok(Approval { at, mac2: request.terms.mac2(&request.session, at) })
            }
            Answer::Refused(decline) => Err(decline.into()),
        }
    }

    pub(crate) fn report_online(&self, request: &OnlineRequest, outcome: Ending) -> Result<()> {
        let keys = self.keys()?;
        let genuine = match Genuine::check(&keys, request) {
            Ok(genuine) => genuine,
            Err(fault) if fault.kind() == ErrorKind::Storage => return Err(fault),
            Err(_) => {
                // Another server may have approved it, under keys that this one lacks.
                self.store().read(|tx| keys.ensure_current(tx))?;
                return ensure_not_claimed_done(outcome);
            }
        };
        let tac_key = card_key(&keys, request, PurseKey::Tac)?;
        self.store().write(|tx| conclude(tx, self.now(), &genuine, &tac_key, outcome))
    }
}

impl Genuine {
    fn check(keys: &Keys, request: &OnlineRequest) -> Result<Self> {
        let mut terms = request.terms;
        let is_wallet = request.wallet.is_some();
        if is_wallet && terms.kind != Transaction::Load(purse::Account::Purse) {
            return Err(Decline::Malformed.into());
        }
        let key_name = match terms.kind {
            Transaction::Load(_) => PurseKey::Load,
            Transaction::Unload => PurseKey::Unload,
            Transaction::UpdateLimit => PurseKey::Update,
            _ => return Err(Decline::Malformed.into()),
        };
        // No other transaction's MACs cover the old limit, so it must not tell a repeat apart.
        if terms.kind != Transaction::UpdateLimit {
            terms.limit = Limit::ZERO;
        }
        let key = card_key(keys, request, key_name)?;
        let session =
            if is_wallet { load_session_key(&key, &terms) } else { terms.session_key(&key) };
        if terms.mac1(&session) != request.mac1 {
            return Err(Decline::WrongMac.into());
        }
        let card = CardId::of_either(request.serial, request.wallet);
        Ok(Self { card, wallet: request.wallet, terms, session })
    }

    /// A wallet's id depends on its unit, which only the register knows.
    fn as_booked(&self, tx: &mut Tx<'_>) -> Result<Self> {
        Ok(Self { card: self.card.as_booked(tx)?, session: self.session.clone(), ..*self })
    }

    fn history(&self, tx: &mut Tx<'_>) -> Result<Vec<Authorisation>> {
        Authorisation::since(tx, self.card, self.terms.kind.account(), self.terms.counter)
    }
}

fn card_key(keys: &Keys, request: &OnlineRequest, key: PurseKey) -> Result<Key> {
    if let Some(wallet) = request.wallet {
        let key = if key == PurseKey::Tac { WalletKey::Tac } else { WalletKey::Load };
        return keys.wallet_key(request.serial, wallet, request.key_version, key);
    }
    let slot = KeySet::purse(request.key_version, request.cipher).slot(key.name());
    keys.derive(slot, request.serial.factor())
}

fn answer(tx: &mut Tx<'_>, now: DateTime, caller: Caller, request: &Genuine) -> Result<Answer> {
    let request = request.as_booked(tx)?;
    let Genuine { card, wallet, terms, .. } = request;
    let mut history = request.history(tx)?;
    if let Some(known) = history.iter().find(|known| known.is(&terms)) {
        return Ok(answer_again(known, &terms));
    }
    if history.iter().any(|known| has_passed(known, &terms)) {
        return Ok(Answer::Refused(Decline::Replayed));
    }
    settle_earlier(tx, now, &mut history, &terms)?;

    let mut new = Authorisation { approved: Some(now), ..Authorisation::new(card, terms) };
    let objection = match wallet {
        Some(wallet) => ecard::vet_load(tx, now, caller, card, wallet, &terms)?,
        None => {
            let standing = Standing::read(tx, card)?;
            new.account = standing.account_behind(terms.kind);
            objection(tx, now.date(), caller, &standing, &new)?
        }
    };
    if let Some(decline) = objection {
        return Ok(Answer::Refused(decline));
    }
    new.change(tx, now, State::Unknown, Evidence::None)?;
    Ok(Answer::Approved(now))
}

/// A true repeat gets the same MAC2, unless the transaction has been taken back.
fn answer_again(known: &Authorisation, terms: &Online) -> Answer {
    let is_repeat = known.terms == *terms;
    let still_stands = known.belief.state() != State::NotDone;
    match known.approved {
        Some(at) if is_repeat && still_stands => Answer::Approved(at),
        _ => Answer::Refused(Decline::Replayed),
    }
}

/// Whether `known` shows that the card has left the counter of `terms` behind.
fn has_passed(known: &Authorisation, terms: &Online) -> bool {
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
    if is_purse && card.ceiling.is_some_and(|ceiling| balance > ceiling) {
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

fn conclude(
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
    let Ending::Unknown { doubt, .. } = outcome else {
        return new.change(tx, now, State::NotDone, Evidence::Terminal);
    };
    // A terminal is in doubt only once it has had MAC2, so this ledger is older than the one that
    // gave it. Without that MAC2's time no proof can be checked, and a person must decide.
    new.account = Standing::read(tx, request.card)?.account_behind(request.terms.kind);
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
