//! Moving a lost card's money to its successor.
//!
//! The ledger knows a card's balance only once no till can take it, and each has sent what it took.

use pboc_core::{DateTime, Total};
use pboc_proto::issuer::{CheckIn, Decline, DueKind};
use pboc_proto::{Serial, TerminalId};
use serde::{Deserialize, Serialize};

use super::pockets::{Booked, Holding};
use super::{Office, Work, task};
use crate::apps::purse::against_paying;
use crate::books::{
    Account, Closing, Entry, Owed, Purpose, ensure_confirmed, is_confirmed, is_return_lost,
    payable, write_off,
};
use crate::error::{Result, error};
use crate::register::{Caller, CardId, hotlist};
use crate::scheme::Host;
use crate::store::Tx;

/// The terminals that take purses and wallets. POS and internet terminals take only bank cards.
pub(super) const TILLS: &str = "SELECT id FROM terminals
    WHERE id NOT IN (SELECT terminal FROM pos_keys)
      AND id NOT IN (SELECT terminal FROM certificates WHERE terminal IS NOT NULL)
      AND id NOT IN (SELECT terminal FROM outside_certificates)";

/// Hotlists a card, and has its money wait for another.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Replace {
    /// The lost card.
    pub old: Serial,
    /// Its successor, which has been issued.
    pub new: Serial,
    /// Whether to move the balance without waiting for the tills.
    #[serde(default)]
    pub now: bool,
}

/// Where a [`Replace`] stands.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Replaced {
    /// The tills that have yet to take the hotlist and send their sales. With none, the money waits
    /// for the new card.
    pub awaited: Vec<TerminalId>,
    /// All the money that now waits for the new card.
    #[serde(rename = "waiting_fen")]
    pub waiting: Total,
}

task!(Replace => Replaced, "/v1/office/replacements", Desk);

impl Replace {
    /// One that waits for the tills.
    pub fn new(old: Serial, new: Serial) -> Self {
        Self { old, new, now: false }
    }
}

impl Work<Replaced> for Replace {
    fn run(&self, Office { host, .. }: Office<'_>) -> Result<Replaced> {
        let now = host.now();
        host.store().write(|tx| {
            ensure_confirmed(tx)?;
            let (old, new) = (Holding::of(tx, self.old)?, Holding::of(tx, self.new)?);
            match successor(tx, old.id)? {
                Some(known) if known == new.id => {}
                Some(known) => {
                    let (old, known) = (self.old, known.serial(tx)?);
                    return Err(error!(
                        Input,
                        "card {old} has been replaced by {known}", "卡 {old} 已换为 {known}"
                    ));
                }
                None => begin(tx, now, &old, &new)?,
            }
            let awaited = if self.now { Vec::new() } else { awaited_tills(tx, old.id)? };
            if awaited.is_empty() {
                release(tx, now, &old, &new)?;
            }
            let mut waiting = Total::ZERO;
            for booked in new.pockets.iter().filter(|booked| booked.shadow.holds_money()) {
                let dues = Owed::waiting_for(tx, booked.shadow)?;
                waiting = waiting + dues.iter().map(|due| due.waiting).sum::<Total>();
            }
            Ok(Replaced { awaited, waiting })
        })
    }
}

fn begin(tx: &mut Tx<'_>, now: DateTime, old: &Holding, new: &Holding) -> Result<()> {
    if old.id == new.id {
        return Err(error!(Input, "a card cannot replace itself", "新卡不能是原卡"));
    }
    if Closing::of(tx, old.id)?.is_some() || Closing::of(tx, new.id)?.is_some() {
        return Err(Decline::Closed.into());
    }
    if is_return_lost(tx, old.id)? || is_return_lost(tx, new.id)? {
        return Err(Decline::Closed.into());
    }
    if new.id.is_hotlisted(tx)? {
        return Err(Decline::Hotlisted.into());
    }
    let only_wallets = "SELECT card FROM own_ecard_keys WHERE card = ?1 AND has_purse = 0";
    if tx.exists(only_wallets, &[&new.id])? && !old.id.stated_accounts(tx)?.is_empty() {
        let serial = new.card.serial;
        return Err(error!(
            Input,
            "card {serial} needs a purse like the old card's",
            "卡 {serial} 需要有与原卡相同的电子钱包"
        ));
    }
    for &booked in &old.pockets {
        matching(new, booked)?;
        if let Some(why) = against_paying(tx, booked.card())? {
            return Err(why.into());
        }
    }
    hotlist::add(tx, now, old.card.serial, &format!("replaced by {}", new.card.serial))?;
    tx.insert("replacements", &[("old", &old.id), ("new", &new.id), ("at", &now)])
}

/// Money keeps its kind, so it goes to the same pocket of the other card.
pub(super) fn matching(card: &Holding, pocket: Booked) -> Result<Booked> {
    let found = card.pockets.iter().find(|booked| booked.pocket == pocket.pocket);
    found.copied().ok_or_else(|| {
        let serial = card.card.serial;
        let wallet = pocket.pocket.wallet.map(|wallet| wallet.to_string()).unwrap_or_default();
        error!(
            Input,
            "card {serial} needs a wallet {wallet} like the old card's",
            "卡 {serial} 需要有与原卡相同的钱包 {wallet}"
        )
    })
}

/// A till that was added after the card was listed may have no list either.
fn awaited_tills(tx: &mut Tx<'_>, old: CardId) -> Result<Vec<TerminalId>> {
    if Closing::of(tx, old)?.is_some() {
        return Ok(Vec::new());
    }
    let sql = format!(
        "{TILLS} AND id NOT IN (SELECT terminal FROM replacement_checks WHERE old = ?1) ORDER BY id"
    );
    tx.all(&sql, &[&old])
}

/// Closes the old card, and has all that it holds wait for the new. A later run moves what has come
/// since, such as a load that was in suspense.
fn release(tx: &mut Tx<'_>, now: DateTime, old: &Holding, new: &Holding) -> Result<()> {
    let note = format!("balance of card {}", old.card.serial);
    for &from in &old.pockets {
        let to = matching(new, from)?.shadow;
        Closing::Replaced.enter(tx, now, from.card(), Total::ZERO)?;
        from.end_overdraft(tx, now, &note)?;
        let balance = from.shadow.balance(tx)?.max(Total::ZERO);
        let [of_subsidy, of_own] = [true, false]
            .map(|is_subsidy| Owed::new(to, DueKind::Replacement, is_subsidy, note.clone()));
        // What an earlier run moved has not been spent.
        let moved_subsidy = of_subsidy.ever_owed(tx)?;
        let whole = balance + moved_subsidy + of_own.ever_owed(tx)?;
        let subsidy = from.subsidy_in(tx, whole)? - moved_subsidy;
        for (due, part) in Owed::divide(tx, [of_subsidy, of_own], balance, subsidy)? {
            due.open(tx, now, Purpose::Replacement, from.shadow, part)?.post(tx, now, &note)?;
        }
        for old_due in Owed::waiting_for(tx, from.shadow)? {
            move_due(tx, now, &old_due, to)?;
        }
        write_off(tx, now, from.card(), from.card())?;
    }
    let sql = "UPDATE replacements SET released = COALESCE(released, ?2) WHERE old = ?1";
    tx.execute(sql, &[&old.id, &now])?;
    tx.execute("DELETE FROM replacement_checks WHERE old = ?1", &[&old.id]).map(drop)
}

/// It keeps its kind and its last day.
fn move_due(tx: &mut Tx<'_>, now: DateTime, old: &Owed, to: Account) -> Result<()> {
    let note = format!("{}, from {}", old.note, CardId(old.shadow.id));
    let new = Owed { expires: old.expires, ..Owed::new(to, old.kind, old.is_subsidy, note) };
    let amount = payable(old.waiting);
    new.open(tx, now, Purpose::Replacement, old.account(), amount)?.post(tx, now, &new.note)?;
    Owed::add(tx, old.id, -Total::from(amount))
}

impl Booked {
    /// Takes a deposit's overdraw limit out of its shadow, which then has the holder's money alone.
    pub(super) fn end_overdraft(self, tx: &mut Tx<'_>, now: DateTime, note: &str) -> Result<()> {
        let Some(overdraft) = self.overdraft() else { return Ok(()) };
        let amount = payable(-overdraft.balance(tx)?);
        if amount.fen() == 0 {
            return Ok(());
        }
        Entry { purpose: Purpose::Limit, from: self.shadow, to: overdraft, amount }
            .post(tx, now, note)
    }
}

fn successor(tx: &mut Tx<'_>, old: CardId) -> Result<Option<CardId>> {
    tx.one("SELECT new FROM replacements WHERE old = ?1", &[&old])
}

/// The card that its holder has now. A successor is never a listed card, so there is no circle.
pub(super) fn latest_successor(tx: &mut Tx<'_>, mut card: CardId) -> Result<CardId> {
    while let Some(next) = successor(tx, card)? {
        card = next;
    }
    Ok(card)
}

/// This card and every card that it replaces, each before its predecessors.
pub(super) fn lineage(tx: &mut Tx<'_>, card: CardId) -> Result<Vec<CardId>> {
    let (mut cards, mut next) = (vec![card], 0);
    while let Some(new) = cards.get(next).copied() {
        cards.extend(tx.all::<CardId>("SELECT old FROM replacements WHERE new = ?1", &[&new])?);
        next += 1;
    }
    Ok(cards)
}

pub(super) fn succeeds_another(tx: &mut Tx<'_>, card: CardId) -> Result<bool> {
    tx.exists("SELECT old FROM replacements WHERE new = ?1", &[&card])
}

/// Moves whatever may be moved to this card from those that it replaces, oldest first.
pub(super) fn release_for(tx: &mut Tx<'_>, now: DateTime, card: CardId) -> Result<()> {
    for old in lineage(tx, card)?.into_iter().skip(1).rev() {
        release_if_due(tx, now, old)?;
    }
    Ok(())
}

/// For the replacements whose last till checked in while the ledger was not confirmed.
pub(super) fn release_all_due(tx: &mut Tx<'_>, now: DateTime) -> Result<()> {
    let sql = "SELECT old FROM replacements WHERE released IS NULL ORDER BY at, old";
    tx.all(sql, &[])?.into_iter().try_for_each(|old| release_if_due(tx, now, old))
}

fn release_if_due(tx: &mut Tx<'_>, now: DateTime, old: CardId) -> Result<()> {
    let Some(new) = successor(tx, old)? else { return Ok(()) };
    if !is_confirmed(tx)? || !awaited_tills(tx, old)?.is_empty() {
        return Ok(());
    }
    let (old, new) = (Holding::of_id(tx, old)?, Holding::of_id(tx, new)?);
    release(tx, now, &old, &new)
}

impl Host {
    /// Takes a till's word, and gives the replaced cards that still wait for it.
    pub(crate) fn take_check_in(&self, caller: Caller, check_in: &CheckIn) -> Result<Vec<Serial>> {
        let terminal = check_in.terminal.or(caller.terminal).ok_or(Decline::Malformed)?;
        caller.acts_for(terminal)?;
        let now = self.now();
        let awaiting = "SELECT old FROM replacements WHERE released IS NULL
                        AND old NOT IN (SELECT old FROM replacement_checks WHERE terminal = ?1)";
        self.store().write(|tx| {
            let update = "ON CONFLICT (terminal) DO UPDATE SET at = excluded.at";
            tx.insert_then("check_ins", &[("terminal", &terminal), ("at", &now)], update)?;
            let mut awaited = Vec::new();
            for old in tx.all::<CardId>(awaiting, &[&terminal])? {
                if check_in.listed.iter().any(|&serial| CardId::of(serial) == old) {
                    tx.insert("replacement_checks", &[("old", &old), ("terminal", &terminal)])?;
                    release_if_due(tx, now, old)?;
                } else {
                    awaited.push(old.serial(tx)?);
                }
            }
            Ok(awaited)
        })
    }
}
