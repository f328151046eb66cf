//! Authorising a load, an unload or a change of limit, and learning how it ended.

use pboc_core::{Amount, DateTime, Total};
use pboc_crypto::{Key, Mac};
use pboc_proto::Limit;
use pboc_proto::issuer::{Decline, Ending, OnlineRequest, PurseKey};
use pboc_proto::purse::{Account, Approval, Online, Transaction};

use super::authorisation::{Authorisation, award};
use super::{Evidence, State, key_set};
use crate::cards::CardId;
use crate::credentials::Caller;
use crate::error::Result;
use crate::store::Tx;
use crate::{Book, ErrorKind, Host, Keys, ecard};
use pboc_proto::ecard::{WalletId, WalletKey, load_session_key};

/// A request whose MAC1 is right.
struct Genuine {
    card: CardId,
    wallet: Option<WalletId>,
    terms: Online,
    session: Key,
}

impl Genuine {
    fn check(keys: &Keys, request: &OnlineRequest) -> Result<Self> {
        let mut terms = request.terms;
        let key = match terms.kind {
            kind if request.wallet.is_some() && kind != Transaction::Load(Account::Purse) => {
                return Err(Decline::Malformed.into());
            }
            Transaction::Load(_) => PurseKey::Load,
            Transaction::Unload => PurseKey::Unload,
            Transaction::UpdateLimit => PurseKey::Update,
            _ => return Err(Decline::Malformed.into()),
        };
        if key != PurseKey::Update {
            terms.limit = Limit::ZERO;
        }
        let key = card_key(keys, request, key)?;
        let session = if request.wallet.is_some() {
            load_session_key(&key, &terms)
        } else {
            terms.session_key(&key)
        };
        if terms.mac1(&session) != request.mac1 {
            return Err(Decline::WrongMac.into());
        }
        Ok(Self {
            card: CardId::of_either(request.serial, request.wallet),
            wallet: request.wallet,
            terms,
            session,
        })
    }

    /// A wallet's id depends on its unit, which only the register knows.
    fn as_booked(&self, tx: &mut Tx<'_>) -> Result<Self> {
        Ok(Self { card: ecard::booked_as(tx, self.card)?, session: self.session.clone(), ..*self })
    }

    fn history(&self, tx: &mut Tx<'_>) -> Result<Vec<Authorisation>> {
        Authorisation::since(tx, self.card, self.terms.kind.account(), self.terms.counter)
    }
}

fn card_key(keys: &Keys, request: &OnlineRequest, key: PurseKey) -> Result<Key> {
    if let Some(wallet) = request.wallet {
        let key = if key == PurseKey::Tac { WalletKey::Tac } else { WalletKey::Load };
        return ecard::wallet_key(keys, request.serial, wallet, request.key_version, key);
    }
    let slot = key_set(request.key_version, request.cipher).slot(key.name());
    keys.derive(slot, request.serial.factor())
}

impl Host {
    pub(super) fn authorise_online(
        &self,
        caller: Caller,
        request: &OnlineRequest,
    ) -> Result<Approval> {
        caller.acts_for(request.terms.terminal)?;
        let request = Genuine::check(&*self.keys()?, request)?;
        // A refusal is committed too, since its MAC1 may have settled an earlier transaction.
        let at = self.store().write(|tx| approve(tx, self.now(), caller, &request))??;
        Ok(Approval { at, mac2: request.terms.mac2(&request.session, at) })
    }

    pub(super) fn report_online(&self, request: &OnlineRequest, outcome: Ending) -> Result<()> {
        let keys = self.keys()?;
        let genuine = match Genuine::check(&keys, request) {
            Ok(genuine) => genuine,
            Err(fault) if fault.kind() == ErrorKind::Storage => return Err(fault),
            Err(_) => {
                self.store().read(|tx| keys.ensure_current(tx))?;
                return never_approved(outcome);
            }
        };
        let tac_key = card_key(&keys, request, PurseKey::Tac)?;
        self.store().write(|tx| conclude(tx, self.now(), &genuine, &tac_key, outcome))
    }
}

/// The time that goes into MAC2: the same for every repeat of a request.
fn approve(
    tx: &mut Tx<'_>,
    now: DateTime,
    caller: Caller,
    request: &Genuine,
) -> Result<Result<DateTime, Decline>> {
    let request = request.as_booked(tx)?;
    let Genuine { card, wallet, terms, .. } = request;
    let mut history = request.history(tx)?;
    if let Some(known) = history.iter().find(|known| known.is(&terms)) {
        let repeat = known.terms == terms && known.state != State::NotDone;
        return Ok(known.approved.filter(|_| repeat).ok_or(Decline::Replayed));
    }
    let passed = |known: &Authorisation| {
        let used = known.state == State::Done && known.evidence > Evidence::Operator;
        known.terms.counter > terms.counter || (known.terms.counter == terms.counter && used)
    };
    if history.iter().any(passed) {
        return Ok(Err(Decline::Replayed));
    }
    settle_earlier(tx, now, &mut history, &terms)?;
    let mut new = Authorisation { approved: Some(now), ..Authorisation::new(card, terms) };
    let refusal = match wallet {
        Some(wallet) => {
            ecard::vet_load(tx, now, caller, (card, wallet), terms.terminal, terms.new_balance())?
        }
        None => vet(tx, now, caller, &mut new)?,
    };
    if let Some(decline) = refusal {
        return Ok(Err(decline));
    }
    new.change(tx, now, State::Unknown, Evidence::None)?;
    Ok(Ok(now))
}

/// Finds the holder's account, and gives any reason to refuse.
fn vet(
    tx: &mut Tx<'_>,
    now: DateTime,
    caller: Caller,
    new: &mut Authorisation,
) -> Result<Option<Decline>> {
    let Online { kind, amount, .. } = new.terms;
    let sql = "SELECT id, ceiling, expiry, account, (SELECT COUNT(*) FROM hotlist WHERE card = ?1)
               FROM (SELECT 1) AS always LEFT JOIN cards ON id = ?1";
    let (registered, ceiling, expiry, account, listed): (
        Option<CardId>,
        Option<Amount>,
        Option<_>,
        _,
        i64,
    ) = tx.one(sql, &[&new.card])?.unwrap_or_default();
    new.account = paying_account(account, kind);
    let source = new.entry().from;
    let ceiling = ceiling.filter(|_| kind.account() == Account::Purse).unwrap_or(Amount::MAX);
    Ok(match new.terms.new_balance() {
        _ if listed > 0 => Some(Decline::Hotlisted),
        _ if registered.is_none() && !caller.is_operator() => Some(Decline::UnknownCard),
        // The holder of an expired card may still take the money off it.
        _ if kind != Transaction::Unload && expiry.is_some_and(|last| now.date() > last) => {
            Some(Decline::Expired)
        }
        None if matches!(kind, Transaction::Load(_)) => Some(Decline::OverCeiling),
        None if kind == Transaction::UpdateLimit && Limit::new(amount).is_none() => {
            Some(Decline::Malformed)
        }
        None => Some(Decline::InsufficientFunds),
        Some(balance) if balance > ceiling => Some(Decline::OverCeiling),
        _ if source.book == Book::Account && source.balance(tx)? < Total::from(amount) => {
            Some(Decline::InsufficientFunds)
        }
        _ => None,
    })
}

/// A purse is topped up with cash, even where the deposit has an account behind it.
fn paying_account(linked: Option<i64>, kind: Transaction) -> Option<i64> {
    linked.filter(|_| kind.account() == Account::Deposit)
}

/// A MAC1 proves that the card has used every counter below its own, and only this issuer's MAC2
/// can have made it do so.
///
/// A MAC1 with the same counter settles nothing: it may be an older request that was held up.
fn settle_earlier(
    tx: &mut Tx<'_>,
    now: DateTime,
    history: &mut [Authorisation],
    later: &Online,
) -> Result<()> {
    for rivals in history.chunk_by_mut(|a, b| a.terms.counter == b.terms.counter) {
        if rivals[0].terms.counter < later.counter
            && let Some(winner) = sole_explanation(rivals, later)
        {
            award(tx, now, rivals, winner, Evidence::Counter)?;
        }
    }
    Ok(())
}

/// Which of the claims on one counter took the card past it, if only one can have.
fn sole_explanation(rivals: &[Authorisation], later: &Online) -> Option<usize> {
    let first = rivals.first()?;
    // Between two online transactions a balance can only fall, unless it is a wallet's, which a cancel raises.
    let adjacent = first.terms.counter.next() == Some(later.counter) && !first.card.is_wallet();
    let possible = |rival: &Authorisation| {
        rival.approved.is_some() && (!adjacent || rival.terms.new_balance() >= Some(later.balance))
    };
    // A terminal's word that nothing happened yields only to money that is on the card.
    let believable = |rival: &Authorisation| match rival.evidence {
        Evidence::None | Evidence::Operator => true,
        Evidence::Terminal => adjacent && later.balance > rival.terms.balance,
        Evidence::Counter | Evidence::Proof => false,
    };
    if rivals.iter().any(|rival| rival.evidence >= Evidence::Counter) {
        return None;
    }
    let sole = |from: Evidence| {
        let mut found = (0..rivals.len()).filter(|&index| {
            let rival = &rivals[index];
            rival.evidence <= from && possible(rival) && believable(rival)
        });
        found.next().filter(|_| found.next().is_none())
    };
    sole(Evidence::Operator).or_else(|| sole(Evidence::Terminal))
}

fn conclude(
    tx: &mut Tx<'_>,
    now: DateTime,
    request: &Genuine,
    tac_key: &Key,
    outcome: Ending,
) -> Result<()> {
    let request = &request.as_booked(tx)?;
    let Genuine { card, terms, session, .. } = request;
    let mut rivals = request.history(tx)?;
    let Some(index) = rivals.iter().position(|known| known.is(terms)) else {
        never_approved(outcome)?;
        settle_earlier(tx, now, &mut rivals, terms)?;
        // Either way, the request must now never be approved.
        let mut new = Authorisation::new(*card, *terms);
        let Ending::Unknown { doubt, .. } = outcome else {
            return new.change(tx, now, State::NotDone, Evidence::Terminal);
        };
        // A terminal is in doubt only once it has had MAC2, so this ledger is older than the one
        // that gave it. Without that MAC2's time no proof can be checked, and a person must decide.
        let account = tx.one("SELECT account FROM cards WHERE id = ?1", &[card])?.flatten();
        (new.account, new.doubt) = (paying_account(account, terms.kind), Some(doubt));
        return new.change(tx, now, State::Unknown, Evidence::None);
    };
    let mut known = rivals.remove(index);
    let Some(at) = known.approved.filter(|_| known.terms == *terms) else {
        return never_approved(outcome);
    };
    let verifies = |proof: Mac| terms.proof(session, tac_key, at) == Some(proof);
    match outcome {
        Ending::Done { proof } | Ending::Unknown { proof: Some(proof), .. } if verifies(proof) => {
            known.proof = Some(proof);
            known.change(tx, now, State::Done, Evidence::Proof)?;
            rivals.retain(|rival| rival.terms.counter == terms.counter);
            rivals.push(known);
            let winner = rivals.len() - 1;
            award(tx, now, &mut rivals, winner, Evidence::Proof)
        }
        Ending::Done { .. } => Err(Decline::WrongProof.into()),
        Ending::NotDone if known.evidence < Evidence::Terminal => {
            known.change(tx, now, State::NotDone, Evidence::Terminal)
        }
        Ending::NotDone => Ok(()),
        Ending::Unknown { doubt, .. } => Authorisation { doubt: Some(doubt), ..known }.save(tx),
    }
}

/// Without MAC2 the card cannot have acted, whatever the terminal thinks.
fn never_approved(outcome: Ending) -> Result<()> {
    match outcome {
        Ending::Done { .. } => Err(Decline::WrongProof.into()),
        Ending::NotDone | Ending::Unknown { .. } => Ok(()),
    }
}
