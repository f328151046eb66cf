//! Loads, purchases and enquiries (chapter 9, D.4), with their reversals and script notices.
//!
//! Before each step that can move money, the memory holds what the centre must hear if power fails
//! in it: a reversal until the issuer's answer is in, and for an approved load a script notice with
//! no result, since that is never reversed (9.12).

use alloc::vec::Vec;

use pboc_core::{Amount, CardLink, LinkError, Status, Total, bcd, tlv};
use pboc_proto::bank::{
    Answer, Event, Objects, Path, ResponseCode, ScriptResult, Transaction, amount_digits, tags,
};
use pboc_terminal::bank::{Conclusion, Kernel, Pause, PinEntry, Refusal, Settings};
use pboc_terminal::{Decline, Error};

use super::card::Stop;
use super::memory::Advice;
use super::{Habit, Interface, Reply, Run, Screen};
use crate::Place;
use crate::messages::{
    self, APPROVED, CARDHOLDER, COMPLETION, DECLINED, GO_ONLINE, Record, Terms, UNREACHABLE,
    WENT_ONLINE,
};

/// Tag 9F35: the cardholder's own, unattended, and online only (9.4; EMV Book 4, A1).
const TERMINAL_TYPE: u8 = 0x34;
/// A record must fit in one answer with room to spare.
const LONGEST_OTHER_DATA: usize = 128;

/// A transaction that awaits the issuer.
pub(super) struct Open {
    pub(super) kernel: Kernel,
    kind: Transaction,
    terms: Terms,
    sequence: u32,
    encrypted_pin: Option<Vec<u8>>,
}

/// The place of a card that has left.
struct Gone;

impl CardLink for Gone {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        Err(LinkError::NoCard)
    }

    fn transmit(&mut self, _: &[u8]) -> Result<Vec<u8>, LinkError> {
        self.reset()
    }
}

impl Run<'_> {
    /// Chapter 9: always online, with an online PIN, and never with electronic cash.
    pub(super) fn settings(&self) -> Settings {
        let mut settings = Settings::always_online();
        settings.cash_limit = Amount::ZERO;
        settings.terminal_type = TERMINAL_TYPE;
        // GET DOL VALUE gives these before any transaction too.
        settings.objects.set(tags::TERMINAL_TYPE, [TERMINAL_TYPE]);
        settings.objects.set(tags::CAPABILITIES, settings.capabilities.0);
        settings.objects.update(&self.memory.parameters);
        if let Some(aid) = self.memory.parameters.get(tags::TERMINAL_AID) {
            settings.aids = [aid.into()].into();
        }
        settings
    }

    pub(super) fn start(&mut self, kind: Transaction, data: &[u8]) -> Reply {
        self.ensure_idle()?;
        let terms = Terms::parse(data).ok_or(if data.len() < 12 {
            Status::WRONG_LENGTH
        } else {
            Status::WRONG_DATA
        })?;
        let centre = self.centre()?.name.clone();
        if self.memory.is_full_for(&centre) || terms.other.len() > LONGEST_OTHER_DATA {
            return Err(Status::NO_SPACE);
        }
        if kind == Transaction::Purchase && terms.amount == Amount::ZERO {
            return Err(Status::WRONG_DATA);
        }
        self.memory.at(Place::Pin, Some(&centre)).ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        let mut open = self.begin(kind, terms);
        let result = self.run_to_issuer(&mut open).map_err(|why| self.stop(why))?;
        let amount =
            if kind == Transaction::Load { &amount_digits(open.terms.amount)[..] } else { &[] };
        let objects = if self.memory.has(Habit::ListedObjects) {
            messages::listed_request(kind, &open.kernel.field55())
        } else {
            messages::whole_request(kind, &open.kernel.field55())
        };
        let answer = [amount, &[result], &objects.encode()].concat();
        if result == GO_ONLINE {
            let reversal = Some(Event::Reversal).filter(|_| kind != Transaction::Balance);
            self.remember(&centre, &open, reversal, result)
                .inspect_err(|_| self.show_ending(Screen::Cancelled))?;
            self.show(Screen::Processing(kind, open.terms.amount));
            self.centre()?.open = Some(open);
        } else {
            self.centre()?.kernel = Some(open.kernel);
        }
        Ok(answer)
    }

    fn begin(&mut self, kind: Transaction, mut terms: Terms) -> Open {
        let (mut settings, sequence) = (self.settings(), self.memory.sequence % 99_999_999 + 1);
        settings.contactless =
            self.hardware.card().is_some_and(|(_, interface)| interface == Interface::Contactless);
        settings.objects.set(tags::SEQUENCE, bcd::encode::<4>(sequence.into()).unwrap_or_default());
        let mut kernel = Kernel::new(settings, kind, terms.at, self.module);
        match kind {
            Transaction::Purchase => kernel.set_amount(terms.amount),
            _ => terms.amount = Amount::ZERO,
        }
        self.session.card_user = None;
        Open { kernel, kind, terms, sequence, encrypted_pin: None }
    }

    /// In qPBOC the card's part is over before the PIN is typed, so it may be taken away.
    fn card_for<'a>(
        &'a mut self,
        kernel: &Kernel,
        gone: &'a mut Gone,
    ) -> Result<&'a mut dyn CardLink, Stop> {
        if kernel.path() == Path::Quick && self.card().is_err() { Ok(gone) } else { self.card() }
    }

    /// 9.2 to 9.9. Gives the result byte.
    fn run_to_issuer(&mut self, open: &mut Open) -> Result<u8, Stop> {
        let cancelled = || Stop::because(Screen::Cancelled);
        loop {
            match open.kernel.advance(self.card_for(&open.kernel, &mut Gone)?)? {
                Pause::Choice => self.choose_application(&mut open.kernel)?,
                Pause::Amount => {
                    let cash = open.kernel.cash(self.card()?)?;
                    let most = cash.ceiling.unwrap_or(Amount::MAX).checked_sub(cash.balance);
                    let most = most
                        .filter(|&most| most > Amount::ZERO)
                        .ok_or(Error::from(Decline::OverCeiling))?;
                    open.terms.amount = self.ask_amount(most).ok_or_else(cancelled)?;
                    open.kernel.set_amount(open.terms.amount);
                }
                Pause::Identified => {}
                Pause::Issuer if open.encrypted_pin.is_some() => return Ok(GO_ONLINE),
                Pause::OnlinePin | Pause::Issuer => {
                    let pan = open.kernel.card_number().map_err(Error::from)?.pan;
                    self.ask_pin(Some((open.kind, open.terms.amount))).ok_or_else(cancelled)?;
                    let key =
                        self.memory.at(Place::Pin, self.centre_name()).map(|pin| pin.key().clone());
                    open.encrypted_pin = Some(
                        key.and_then(|key| self.module.encrypt_pin(pan, &key))
                            .ok_or_else(cancelled)?,
                    );
                    open.kernel.give_pin(PinEntry::Online);
                }
                Pause::Finished(conclusion) => {
                    self.show_ending(Screen::Failed(
                        conclusion.result.err().unwrap_or(Refusal::MustGoOnline.into()),
                    ));
                    return Ok(DECLINED);
                }
                _ => return Err(Error::from(Refusal::MustGoOnline).into()),
            }
        }
    }

    pub(super) fn read_cardholder(&mut self, kind: Transaction) -> Reply {
        let open = self
            .centre()?
            .open
            .as_ref()
            .filter(|open| open.kind == kind)
            .ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        let mut answer = cardholder(&open.kernel).encode();
        messages::put_pin(&mut answer, open.encrypted_pin.as_deref().unwrap_or_default());
        Ok(answer)
    }

    /// 9.10 to 9.12.
    pub(super) fn complete(&mut self, kind: Transaction, data: &[u8]) -> Reply {
        let (answer, balance) = parse_answer(kind, data).ok_or(Status::WRONG_DATA)?;
        let centre = self.centre()?;
        let mut open = centre
            .open
            .take_if(|open| open.kind == kind)
            .ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        let name = centre.name.clone();
        let (result, screen) = self
            .conclude(&name, &mut open, answer, balance)
            .inspect_err(|_| self.show_ending(Screen::Cancelled))?;
        self.show_ending(screen);
        let answer = [&[result][..], &completion(&open.kernel).encode()].concat();
        self.centre()?.kernel = Some(open.kernel);
        Ok(answer)
    }

    fn conclude(
        &mut self,
        centre: &str,
        open: &mut Open,
        answer: Option<Answer>,
        balance: Option<Total>,
    ) -> Result<(u8, Screen), Status> {
        let Ok(_) = self.card_for(&open.kernel, &mut Gone) else {
            return Ok((DECLINED, Screen::NoCard));
        };
        let may_load =
            open.kind.is_load() && answer.as_ref().is_some_and(|answer| answer.code.approves());
        if may_load {
            self.remember(centre, open, Some(Event::ScriptNotice), GO_ONLINE)?;
        }
        open.kernel.give_answer(answer);
        let Some(Pause::Finished(Conclusion { result, reversal_due, in_doubt, .. })) = self
            .card_for(&open.kernel, &mut Gone)
            .ok()
            .and_then(|card| open.kernel.advance(card).ok())
        else {
            return Ok((DECLINED, if may_load { Screen::Unconfirmed } else { Screen::NoCard }));
        };
        let code = if result.is_ok() { APPROVED } else { DECLINED };
        let notice = open.kernel.get(tags::SCRIPT_RESULTS).map(|_| Event::ScriptNotice);
        let keeps_reversal = open.kind == Transaction::Purchase
            && result.is_ok()
            && self.memory.has(Habit::KeepsReversal);
        let stored = self.remember(
            centre,
            open,
            if reversal_due || keeps_reversal { Some(Event::Reversal) } else { notice },
            if in_doubt { GO_ONLINE } else { code },
        );
        // A purchase whose reversal stays has not taken place. A load that the card took has.
        if !may_load {
            stored?;
        }
        if keeps_reversal {
            self.centre()?.approved = Some((open.sequence, open.terms.amount));
            return Ok((code, Screen::Processing(open.kind, open.terms.amount)));
        }
        let screen = match (result, balance) {
            _ if in_doubt => Screen::Unconfirmed,
            (Err(why), _) => Screen::Failed(why),
            (Ok(()), Some(balance)) => Screen::of_account(balance),
            (Ok(()), None) => Screen::Approved(open.kind, open.terms.amount),
        };
        Ok((code, screen))
    }

    /// Makes `event` all that the centre is to hear of this transaction.
    fn remember(&mut self, centre: &str, open: &Open, event: Option<Event>, result: u8) -> Reply {
        let mut objects = cardholder(&open.kernel);
        objects.update(&completion(&open.kernel));
        let (record, sequence) =
            (Record { result, terms: open.terms.clone(), objects }, open.sequence);
        let advice = event.map(|event| Advice { centre: centre.into(), sequence, event, record });
        self.store(|memory| memory.set_advice(sequence, advice))
    }
}

/// Table D.38. In qPBOC the card gives its number only in track 2.
fn cardholder(kernel: &Kernel) -> Objects {
    let mut objects = kernel.objects(CARDHOLDER);
    if let (None, Ok(card)) = (objects.get(tags::PAN), kernel.card_number()) {
        objects.set(tags::PAN, card.pan.compressed());
    }
    objects.only(CARDHOLDER)
}

/// Table D.39, which has tag DF31 even where no script ran.
fn completion(kernel: &Kernel) -> Objects {
    let mut objects = kernel.field55();
    if objects.get(tags::SCRIPT_RESULTS).is_none() {
        objects.set(tags::SCRIPT_RESULTS, ScriptResult::not_performed([0; 4]).0);
    }
    objects.only(COMPLETION)
}

/// Tables D.36 and D.50: the issuer's answer if there is one, and an enquiry's balance.
fn parse_answer(kind: Transaction, data: &[u8]) -> Option<(Option<Answer>, Option<Total>)> {
    let (balance, objects) = match (data.split_first()?, kind) {
        ((&UNREACHABLE, _), _) => return Some((None, None)),
        ((&WENT_ONLINE, rest), Transaction::Balance) => {
            let (digits, objects) = rest.split_first_chunk()?;
            (Some(messages::balance_of(digits)?), objects)
        }
        ((&WENT_ONLINE, rest), _) => (None, rest),
        _ => return None,
    };
    let code = ResponseCode(tlv::find(objects, tags::RESPONSE_CODE).ok()??.try_into().ok()?);
    Some((Some(Answer::new(code, objects.into())), balance))
}
