//! Presenting a card for one transaction: again for its PIN, and again after a tear.

use std::time::{Duration, Instant};

use pboc_core::CardLink;
use pboc_crypto::Pin;
use pboc_terminal::{Decline, Fault, Outcome, Party, Terminal};

use super::app::App;
use crate::args::PinArg;
use crate::context::tr;
use crate::devices::{CardName, OneReset, Slot, is_absence};
use crate::report::{Result, warn};

/// How long another card rests between two looks, while the terminal waits for a torn one.
const PAUSE: Duration = Duration::from_millis(200);

/// One transaction with a card, in whichever application it turns out to have.
type Flow<'a> =
    &'a dyn Fn(&mut Terminal<'_, '_>, &mut dyn CardLink, Option<&Pin>) -> (App, Outcome);

/// A transaction, with the card that it is for.
pub(super) struct Presentation<'a> {
    pub(super) card: &'a CardName,
    pub(super) pin: &'a PinArg,
    pub(super) flow: Flow<'a>,
}

impl Presentation<'_> {
    /// Presents the card, and does so again with a prompted PIN if it wants one.
    pub(super) fn once(&self, terminal: &mut Terminal<'_, '_>, card: &mut dyn CardLink) -> Tapped {
        let mut last = (App::Purse, Outcome::Declined(Decline::PinNeeded));
        let attempt = self.pin.attempt(|pin| {
            last = (self.flow)(terminal, &mut OneReset::new(self.card, card), pin);
            match last.1 {
                Outcome::Declined(Decline::PinNeeded) => Err(Decline::PinNeeded.into()),
                _ => Ok(()),
            }
        });
        let (app, outcome) = last;
        Tapped { app, outcome, pin_prompt: attempt.map(drop) }
    }

    /// An attended terminal asks for a torn card, and serves no other meanwhile (Q/CUP 019, B.2).
    /// The same flow again completes the transaction, or starts it afresh if it did not take place.
    pub(super) fn await_if_torn(
        &self,
        first: Tapped,
        wait: Duration,
        terminal: &mut Terminal<'_, '_>,
        slot: &mut Slot,
    ) -> Tapped {
        if !first.is_torn() {
            return first;
        }
        slot.conclude(&first.outcome, None);
        warn(tr!("the card left too soon: present it again", "卡片过早离开，请重新放卡"));
        let started = Instant::now();
        let mut has_named_stranger = false;
        while let Some(left) = wait.checked_sub(started.elapsed()) {
            slot.wait_for(left);
            let again = self.once(terminal, slot);
            // No transaction begins here beside a pending one, so what is pending is this sale's.
            let is_settled = terminal.journal().pending().is_empty();
            if is_settled || again.pin_prompt.is_err() {
                return again;
            }
            match &again.outcome {
                Outcome::Declined(Decline::WaitingFor(_)) if !has_named_stranger => {
                    has_named_stranger = true;
                    warn(tr!("that is another card", "这不是原来的卡片"));
                }
                Outcome::Declined(_) => {}
                Outcome::Failed(Fault::Link(Party::Card, error)) if is_absence(error) => {}
                Outcome::Failed(_) => break,
                _ if again.is_torn() => {}
                _ => return again,
            }
            std::thread::sleep(PAUSE);
        }
        first
    }
}

/// How one presentation of a card ended.
pub(super) struct Tapped {
    pub(super) app: App,
    pub(super) outcome: Outcome,
    /// An error if the card wanted a PIN, and none could be had.
    pub(super) pin_prompt: Result<()>,
}

impl Tapped {
    /// Whether the card left while the money was moving.
    fn is_torn(&self) -> bool {
        matches!(&self.outcome, Outcome::Unknown(Fault::Link(Party::Card, error)) if is_absence(error))
    }
}
