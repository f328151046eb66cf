//! The cards, the tills and the clock.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, LazyLock};

use pboc_core::{Amount, CardLink, Date, DateTime};
use pboc_host::{Host, Role, Token};
use pboc_proto::issuer::Notice;
use pboc_proto::purse::Account;
use pboc_proto::{Counter, Serial, TerminalId};
use pboc_terminal::ecard::Ecard;
use pboc_terminal::journal::{Archive, Event, Item, Selection, Store, StoreError};
use pboc_terminal::personalise::Profile;
use pboc_terminal::purse::Purse;
use pboc_terminal::{Journal, Psam, Terminal};

use super::{Dice, MERCHANTS};
use crate::ecard::wallet;
use crate::scheme::{Chip, NOW, edited, holder, issue, psam_holder};
use crate::tear::faults::{Fault, Line, Link, Part, Plan};

/// The seconds since [`NOW`].
#[derive(Clone, Default)]
pub(super) struct Clock(Arc<AtomicI64>);

impl Clock {
    pub(super) fn now(&self) -> DateTime {
        NOW.plus_seconds(self.0.load(Ordering::Relaxed)).unwrap()
    }

    pub(super) fn advance(&self, seconds: i64) {
        self.0.fetch_add(seconds, Ordering::Relaxed);
    }

    pub(super) fn drive(&self, host: Host) -> Host {
        let clock = self.clone();
        host.with_clock(move || clock.now())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Product {
    Purse,
    Ecard,
}

impl Product {
    /// For a holder or a till.
    pub(super) fn of(index: usize) -> Self {
        if index.is_multiple_of(2) { Self::Purse } else { Self::Ecard }
    }
}

/// Cards count before or after, speak T=0, keep no log, or lack the vendor's commands.
static PURSES: LazyLock<[Profile; 4]> = LazyLock::new(|| {
    [
        edited("purse", &[]),
        edited("purse", &[("\"after\"", "\"before\""), ("[chip]", "[chip]\nsuccess_61 = true")]),
        edited(
            "purse",
            &[("protocol = \"T=1\"", "protocol = \"T=0\"\npin_per_transaction = true")],
        ),
        edited("purse", &[("log = \"18\"", "log = \"19\"")]),
    ]
});
static ECARDS: LazyLock<[Profile; 2]> = LazyLock::new(|| {
    let awkward = [("\"after\"", "\"before\""), ("[chip]", "[chip]\nno_wallet_enquiries = true")];
    [edited("ecard", &[]), edited("ecard", &awkward)]
});

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    InUse,
    /// `is_rushed` if its balance did not wait for the tills.
    Lost {
        is_rushed: bool,
    },
    Returned,
}

/// A transaction that a till has left open, and whether the chip acted on it.
pub(super) struct Torn {
    pub(super) terminal: TerminalId,
    pub(super) amount: Amount,
    /// `None` for a sale.
    pub(super) counter: Option<Counter>,
    pub(super) has_acted: bool,
}

pub(super) struct Card {
    pub(super) chip: Chip,
    pub(super) serial: Serial,
    pub(super) holder: usize,
    pub(super) product: Product,
    pub(super) fate: Fate,
    /// What the chip holds: where subsidies go, and in a wallet of the holder's own.
    pub(super) balances: [i64; 2],
    pub(super) torn: Vec<Torn>,
}

impl Card {
    pub(super) fn issue(
        host: &Host,
        dice: &mut Dice,
        number: usize,
        owner: usize,
        product: Product,
    ) -> Self {
        let profiles = if product == Product::Purse { &PURSES[..] } else { &ECARDS[..] };
        let particulars = holder(number as u32);
        Self {
            chip: issue(host, &profiles[dice.below(profiles.len())], &particulars),
            serial: particulars.serial,
            holder: owner,
            product,
            fate: Fate::InUse,
            balances: [0; 2],
            torn: Vec::new(),
        }
    }

    /// How its balances have changed since the last look. A blocked chip's stay as they were.
    pub(super) fn look(&mut self) -> [i64; 2] {
        let read = match self.product {
            Product::Purse => Purse::open(&mut self.chip)
                .and_then(|mut purse| Ok([purse.balance(Account::Purse)?, Amount::ZERO])),
            Product::Ecard => Ecard::open(&mut self.chip)
                .and_then(|mut ecard| Ok([ecard.balance(wallet(2))?, ecard.balance(wallet(1))?])),
        };
        let before = self.balances;
        self.balances = read.map_or(before, |read| read.map(|amount| amount.fen().into()));
        [0, 1].map(|pocket| self.balances[pocket] - before[pocket])
    }

    pub(super) fn balance(&self) -> i64 {
        self.balances.iter().sum()
    }
}

/// What outlives a till's process.
#[derive(Default)]
struct Contents {
    events: Vec<String>,
    archive: BTreeMap<u64, Item>,
    notices: Vec<Notice>,
    /// The faults of the tap that is under way.
    plan: Plan,
}

#[derive(Clone, Default)]
struct Disk(Rc<RefCell<Contents>>);

impl Disk {
    fn write(&self, change: impl FnOnce(&mut Contents)) -> Result<(), StoreError> {
        let plan = self.0.borrow().plan.clone();
        let written = plan.step(Part::Journal, |_| change(&mut self.0.borrow_mut()));
        written.ok_or_else(|| StoreError::new("killed"))
    }

    fn open(&self) -> Journal {
        let parse = |line: &String| serde_json::from_str(line).unwrap();
        let events: Vec<Event> = self.0.borrow().events.iter().map(parse).collect();
        Journal::open(self.clone(), events).with_archive(self.clone()).unwrap()
    }
}

impl Store for Disk {
    fn append(&mut self, event: &Event) -> Result<(), StoreError> {
        self.write(|disk| disk.events.push(serde_json::to_string(event).unwrap()))
    }

    fn replace(&mut self, events: &[Event]) -> Result<(), StoreError> {
        let lines = events.iter().map(|event| serde_json::to_string(event).unwrap());
        self.write(|disk| disk.events = lines.collect())
    }
}

impl Archive for Disk {
    fn put(&mut self, items: &[Item]) -> Result<(), StoreError> {
        self.write(|disk| disk.archive.extend(items.iter().map(|it| (it.number(), it.clone()))))
    }

    fn get(&mut self, selection: Selection<'_>) -> Result<Vec<Item>, StoreError> {
        let disk = self.0.borrow();
        let is_chosen = |(age, item): &(u32, &Item)| match selection {
            Selection::Unsent => item.closed_on().is_none(),
            Selection::Closed => item.closed_on().is_some(),
            Selection::Named(reference) => item.reference() == Some(reference),
            Selection::Latest(count) => *age < count,
        };
        let newest_first = (0..).zip(disk.archive.values().rev());
        Ok(newest_first.filter(is_chosen).map(|(_, item)| item.clone()).collect())
    }

    fn drop_closed_before(&mut self, day: Date) -> Result<(), StoreError> {
        self.write(|disk| disk.archive.retain(|_, it| it.closed_on().is_none_or(|on| on >= day)))
    }

    fn notices(&mut self) -> Result<Vec<Notice>, StoreError> {
        Ok(self.0.borrow().notices.clone())
    }

    fn set_notices(&mut self, notices: &[Notice]) -> Result<(), StoreError> {
        self.write(|disk| disk.notices = notices.to_vec())
    }
}

pub(super) struct Till {
    pub(super) id: TerminalId,
    pub(super) product: Product,
    pub(super) merchant: &'static str,
    /// The credential of a till that has no network.
    pub(super) token: Option<Token>,
    /// Files that it has sent and been sent, any of which may turn up again.
    pub(super) parcels: Vec<String>,
    pub(super) replies: Vec<String>,
    /// How many seconds its clock is ahead.
    pub(super) skew: i64,
    pub(super) journal: Journal,
    psam: Chip,
    disk: Disk,
}

/// How one use of a till went.
pub(super) struct Used<T> {
    /// `None` if the till was killed, or its PSAM did not start.
    pub(super) result: Option<T>,
    pub(super) was_killed: bool,
}

impl Till {
    /// The last four have no network.
    pub(super) fn new(host: &Host, index: usize) -> Self {
        let (product, merchant) = (Product::of(index), MERCHANTS[index % MERCHANTS.len()]);
        let profile = if product == Product::Purse { "psam" } else { "ecard-psam" };
        let mut psam = issue(host, &edited(profile, &[]), &psam_holder(index as u32 + 1));
        let id = Psam::open(&mut psam).unwrap().terminal();
        host.assign_terminal(id, merchant).unwrap();
        let credential = || host.issue_credential(Role::Seller, Some(id)).unwrap().1;
        let disk = Disk::default();
        Self {
            id,
            product,
            merchant,
            token: (index + 4 >= super::TILLS).then(credential),
            parcels: Vec::new(),
            replies: Vec::new(),
            skew: 0,
            journal: disk.open(),
            psam,
            disk,
        }
    }

    /// Serves a card, with one fault at most. A killed till starts again from its disk.
    pub(super) fn serve<T>(
        &mut self,
        (host, clock): (&Host, &Clock),
        chip: &mut Chip,
        fault: Option<Fault>,
        work: impl FnOnce(&mut Terminal<'_, '_>, &mut dyn CardLink) -> T,
    ) -> Used<T> {
        let plan = Plan::new(fault);
        self.disk.0.borrow_mut().plan = plan.clone();
        let (now, mut line) = (self.now(clock), Line(host.clone(), plan.clone()));
        let now = move || now;
        let result =
            Psam::open(Link(Part::Psam, &mut self.psam, plan.clone())).ok().map(|mut psam| {
                let mut terminal =
                    Terminal::new(self.id, &mut self.journal, &now).with_psam(&mut psam);
                if self.token.is_none() {
                    terminal = terminal.with_issuer(&mut line);
                }
                work(&mut terminal, &mut Link(Part::Card, chip, plan.clone()))
            });
        self.disk.0.borrow_mut().plan = Plan::default();
        let was_killed = plan.killed_the_terminal();
        if was_killed {
            self.journal = self.disk.open();
        }
        Used { result: result.filter(|_| !was_killed), was_killed }
    }

    /// For work that needs no card.
    pub(super) fn operate<T>(
        &mut self,
        (host, clock): (&Host, &Clock),
        work: impl FnOnce(&mut Terminal<'_, '_>) -> T,
    ) -> T {
        let (now, mut host) = (self.now(clock), host.clone());
        let now = move || now;
        let terminal = Terminal::new(self.id, &mut self.journal, &now);
        work(&mut if self.token.is_none() { terminal.with_issuer(&mut host) } else { terminal })
    }

    fn now(&self, clock: &Clock) -> DateTime {
        clock.now().plus_seconds(self.skew).unwrap()
    }
}
