//! Money is never lost or charged twice, wherever a card, a link or the terminal dies.
//!
//! A customer wants one transaction, and taps until the terminal approves it. [`exhaust`] tries
//! every fault at every step of the first tap, then every fault at every step of the second, each
//! with and without the card being used at another terminal in between.
//!
//! An application joins by describing its flows as [`Flow`]s, in a file beside `purse.rs`.

mod bank;
mod dues;
mod ecard;
pub(crate) mod faults;
mod purse;

use std::rc::Rc;

use faults::{Disk, Fault, Line, Link, Mishap, Part, Plan, Storage};
use pboc_core::{CardLink, Total};
use pboc_host::Host;
use pboc_terminal::journal::Reference;
use pboc_terminal::personalise::{Particulars, Profile, Script};
use pboc_terminal::{Journal, Outcome, Psam, Terminal};

use crate::ledger::Ledger;
use crate::scheme::{Chip, NOW, Till, holder, host, issue, psam_holder, register, terminal_id};

/// A run takes over four times as long on PostgreSQL. There every single fault is tried, and one in
/// this many of the pairs. It is prime, so as not to fall in step with the faults of a tap.
const POSTGRES_STRIDE: usize = 7;

pub(crate) type Tap = fn(&mut Terminal<'_, '_>, &mut dyn CardLink) -> Outcome;

/// One kind of transaction on one kind of card.
#[derive(Clone)]
pub(crate) struct Flow {
    pub(crate) card: Profile,
    pub(crate) psam: Profile,
    /// Run before the test, with no fault, on the terminal under test.
    pub(crate) prepare: fn(&mut Terminal<'_, '_>, &mut dyn CardLink, &Host),
    pub(crate) tap: Tap,
    /// What one run of `tap` adds to [`Flow::money`].
    pub(crate) effect: i64,
    /// What the card may do at another terminal between two taps.
    pub(crate) elsewhere: Vec<Tap>,
    /// The customer's money, which the books must equal.
    pub(crate) money: fn(&mut Chip, &Host) -> Total,
    pub(crate) books: fn(&pboc_host::Audit) -> Total,
    pub(crate) shows: Shows,
}

/// How much a card shows of a torn transaction, from the most to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Shows {
    /// Always whether it ran.
    Everything,
    /// Everything, until it is used elsewhere. Then an exception may stand for a second charge.
    UntilUsed,
    /// The same, but no proof for clearing, so that a payment may be an exception in any case.
    NoProof,
    /// The same, but nothing to authenticate it by, so that a payment may end in an alarm.
    NoSignature,
    /// Too little even if it comes straight back.
    TooLittle,
}

/// The chips of a flow, issued once and copied for each run.
#[derive(Clone)]
struct Stock {
    card: Chip,
    psam: Chip,
    other_psam: Chip,
    issued: Rc<[Script; 3]>,
}

struct Run<'a> {
    flow: &'a Flow,
    chips: Stock,
    host: Host,
    disk: Disk,
    /// The money before the first tap, plus what the other terminal moved.
    start: Total,
    approved: bool,
    used_elsewhere: bool,

    /// What the customer's taps are named.
    reference: Option<Reference>,
}

fn customer(flow: &Flow) -> Particulars {
    if flow.card.has_bank() { crate::bank::cardholder() } else { holder(1) }
}

/// Gives the number of runs.
pub(crate) fn exhaust(flow: &Flow) -> usize {
    explore(flow, None, None)
}

/// As [`sample`], with one reference on every tap. Nobody then reads a dead terminal's journal: the
/// tap is simply made again, and so is one that was approved.
pub(crate) fn sample_with_reference(flow: &Flow, stride: usize) -> usize {
    explore(flow, Some(stride), Some("order 1".parse().unwrap()))
}

/// As [`exhaust`], for one of many like cards. It follows up only the faults that leave something
/// to recover, and tries one in `stride` of their pairs.
pub(crate) fn sample(flow: &Flow, stride: usize) -> usize {
    explore(flow, Some(stride), None)
}

fn explore(flow: &Flow, sampled: Option<usize>, reference: Option<Reference>) -> usize {
    let host = host();
    let [psam, other_psam] = [1, 2].map(|number| issue(&host, &flow.psam, &psam_holder(number)));
    let issued =
        [(&flow.card, customer(flow)), (&flow.psam, psam_holder(1)), (&flow.psam, psam_holder(2))]
            .map(|(profile, card)| crate::scheme::script(&host, profile, &card));
    let stock = Stock {
        card: issue(&host, &flow.card, &customer(flow)),
        psam,
        other_psam,
        issued: Rc::new(issued),
    };
    let mut ledger = Ledger::new();
    let stride = sampled.unwrap_or(1) * if ledger.is_postgres() { POSTGRES_STRIDE } else { 1 };
    let mut runs = 0;
    let mut play = |first: Option<Fault>, elsewhere: Option<usize>, second: Option<Fault>| {
        runs += 1;
        let mut run = Run::new(flow, &stock, ledger.emptied());
        run.reference = reference.clone();
        let first_tap = run.tap(first);
        let is_open = !run.journal(&Plan::default()).pending().is_empty();
        elsewhere.inspect(|&which| run.use_elsewhere(flow.elsewhere[which]));
        let second_tap = run.tap(second);
        run.finish(&format!("first {first:?}, elsewhere {elsewhere:?}, second {second:?}"));
        (first_tap, is_open, second_tap)
    };

    let (mut ever_open, mut pairs) = (false, 0_usize);
    // From the last step back, since a sample ends where nothing was written down yet.
    for first in play(None, None, None).0.into_iter().rev() {
        let mut leaves_open = false;
        for elsewhere in [None].into_iter().chain((0..flow.elsewhere.len()).map(Some)) {
            let (_, is_open, seconds) = play(Some(first), elsewhere, None);
            leaves_open |= is_open;
            // With nothing pending, the second tap is a first tap like any other.
            for second in seconds.into_iter().filter(|_| is_open) {
                pairs += 1;
                if pairs.is_multiple_of(stride) {
                    play(Some(first), elsewhere, Some(second));
                }
            }
            if sampled.is_some() && !is_open {
                break;
            }
        }
        if sampled.is_some() && ever_open && !leaves_open && first.mishap == Mishap::Before {
            break;
        }
        ever_open |= leaves_open;
    }
    assert!(ever_open, "no fault left anything to recover");
    runs
}

impl<'a> Run<'a> {
    fn new(flow: &'a Flow, stock: &Stock, host: Host) -> Self {
        stock.issued.iter().for_each(|script| register(&host, script));
        let (chips, disk) = (stock.clone(), Disk::default());
        let mut run = Self {
            flow,
            chips,
            host: host.clone(),
            disk,
            start: Total::ZERO,
            approved: false,
            used_elsewhere: false,

            reference: None,
        };
        run.at_terminal(&Plan::default(), |terminal, card| (flow.prepare)(terminal, card, &host));
        run.start = run.money();
        run
    }

    fn money(&mut self) -> Total {
        (self.flow.money)(&mut self.chips.card, &self.host)
    }

    fn journal(&self, plan: &Plan) -> Journal {
        let events: Vec<_> =
            self.disk.borrow().iter().map(|line| serde_json::from_str(line).unwrap()).collect();
        Journal::open(Storage(self.disk.clone(), plan.clone()), events)
    }

    /// Starts the terminal afresh from its disk, as after a crash. `None` if its PSAM fails to start.
    fn at_terminal<T>(
        &mut self,
        plan: &Plan,
        work: impl FnOnce(&mut Terminal<'_, '_>, &mut dyn CardLink) -> T,
    ) -> Option<T> {
        let (mut journal, mut line) = (self.journal(plan), Line(self.host.clone(), plan.clone()));
        let mut psam = Psam::open(Link(Part::Psam, &mut self.chips.psam, plan.clone())).ok()?;
        let mut terminal = Terminal::new(terminal_id(1), &mut journal, &|| NOW)
            .with_psam(&mut psam)
            .with_issuer(&mut line);
        Some(work(&mut terminal, &mut Link(Part::Card, &mut self.chips.card, plan.clone())))
    }

    /// Taps, unless the customer has been served. Gives the faults that could have struck.
    fn tap(&mut self, fault: Option<Fault>) -> Vec<Fault> {
        if self.approved && self.reference.is_none() {
            return Vec::new();
        }
        let (plan, written) = (Plan::new(fault), self.disk.borrow().len());
        let (tap, reference) = (self.flow.tap, self.reference.clone());
        let outcome = self.at_terminal(&plan, |terminal, card| {
            terminal.set_reference(reference);
            tap(terminal, card)
        });

        let is_alarm = matches!(outcome, Some(Outcome::Alarm(_)));
        assert!(!is_alarm || self.may_end_in_alarm(), "a false alarm after {fault:?}");
        self.approved = match outcome {
            _ if plan.killed_the_terminal() && self.reference.is_some() => false,
            // A dead terminal shows nothing. The cashier restarts it and reads its journal.
            _ if plan.killed_the_terminal() => {
                let ends_paid = |line: &String| {
                    let endings = [r#""result":"done""#, "logged_without_proof", "wrong_proof"];
                    endings.iter().any(|ending| line.contains(ending))
                };
                self.disk.borrow()[written..].iter().any(ends_paid)
            }
            // After an alarm the cashier takes over, and the customer taps no more.
            outcome => matches!(outcome, Some(Outcome::Approved(_) | Outcome::Alarm(_))),
        };
        plan.possible_faults()
    }

    /// A card that pays before it is judged loses its signature when it is used elsewhere.
    fn may_end_in_alarm(&self) -> bool {
        let paid_unchecked =
            self.disk.borrow().iter().any(|line| line.contains("debiting_unchecked"));
        let has_lost_it = self.flow.shows >= Shows::UntilUsed && self.used_elsewhere;
        paid_unchecked && (has_lost_it || self.flow.shows >= Shows::NoSignature)
    }

    fn use_elsewhere(&mut self, tap: Tap) {
        let before = self.money();
        let mut till = Till::new(&self.host, self.chips.other_psam.clone());
        tap(&mut till.online(), &mut self.chips.card).approved().unwrap();
        till.online().upload().unwrap();
        self.start = self.start + (self.money() - before);
        self.used_elsewhere = true;
    }

    fn finish(mut self, case: &str) {
        self.tap(None);
        assert!(self.approved, "never approved: {case}");
        self.at_terminal(&Plan::default(), |terminal, card| {
            terminal.recover(card, Some(&crate::scheme::PIN)).unwrap();
            terminal.upload().unwrap();
            assert_eq!(
                (terminal.journal().pending().len(), terminal.journal().undelivered().count()),
                (0, 0),
                "{case}"
            );
        });

        let (money, audit) = (self.money(), self.host.audit().unwrap());
        let (moved, effect) = ((money - self.start).fen(), self.flow.effect);
        let gave_up = self.disk.borrow().iter().any(|line| line.contains("no_evidence"));
        let shows = self.flow.shows;

        let may_give_up =
            shows == Shows::TooLittle || (shows >= Shows::UntilUsed && self.used_elsewhere);
        assert!(
            moved == effect || (may_give_up && gave_up && moved == 2 * effect),
            "moved {moved}: {case}"
        );
        assert!(audit.balanced && audit.rejected == 0, "{audit:?}: {case}");
        let unbooked = (money - (self.flow.books)(&audit)).fen();
        assert!(
            unbooked == 0 || (unbooked == effect && audit.open > 0),
            "{unbooked} is not booked: {audit:?}: {case}"
        );
        let may_doubt = self.used_elsewhere || shows >= Shows::NoProof;
        assert!(audit.open == 0 || may_doubt, "a needless exception: {audit:?}: {case}");
    }
}
