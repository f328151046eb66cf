//! Links, a journal and an issuer that fail at a chosen step.
//!
//! A step is an exchange with the card or the PSAM, a journal write, or a call to the issuer.

use std::cell::RefCell;
use std::rc::Rc;

use pboc_card::Card;
use pboc_core::{CardLink, Command, LinkError};
use pboc_host::Host;
use pboc_proto::ecard::{AccountApproval, AccountRequest};
use pboc_proto::issuer::{
    Due, Issuer, IssuerError, MaintenanceRequest, Message, OnlineRequest, Record, Report, Verdict,
};
use pboc_proto::purse::Approval;
use pboc_proto::{Serial, bank};
use pboc_terminal::journal::{Event, Store, StoreError};

use crate::scheme::Chip;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Card,
    Psam,
    Journal,
    Issuer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mishap {
    /// The command, request or write never arrives.
    Before,
    /// It takes effect, and its answer never arrives.
    After,
    /// The chip loses power while it writes, and comes back with its old memory.
    DuringWrite,
}

/// The part stays out of reach for the rest of the tap. If it is the journal, the terminal is dead.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fault {
    pub(crate) step: usize,
    pub(crate) mishap: Mishap,
}

/// One tap's fault, and the steps that the tap has taken.
#[derive(Clone, Default)]
pub(crate) struct Plan(Rc<RefCell<State>>);

#[derive(Default)]
struct State {
    fault: Option<Fault>,
    lost: Option<Part>,
    /// The faults that could have struck.
    possible: Vec<Fault>,
    steps: usize,
}

impl Plan {
    pub(crate) fn new(fault: Option<Fault>) -> Self {
        Self(Rc::new(RefCell::new(State { fault, ..State::default() })))
    }

    pub(crate) fn possible_faults(&self) -> Vec<Fault> {
        self.0.borrow().possible.clone()
    }

    pub(crate) fn killed_the_terminal(&self) -> bool {
        self.0.borrow().lost == Some(Part::Journal)
    }

    pub(crate) fn is_lost(&self, part: Part) -> bool {
        self.killed_the_terminal() || self.0.borrow().lost == Some(part)
    }

    /// Runs one step, and gives its answer if that arrives. `act` is told of the mishap, if any.
    pub(crate) fn step<T>(&self, part: Part, act: impl FnOnce(Option<Mishap>) -> T) -> Option<T> {
        if self.is_lost(part) {
            return None;
        }
        let mishap = {
            let state = &mut *self.0.borrow_mut();
            state.steps += 1;
            state.possible.extend(
                [Mishap::Before, Mishap::After].map(|mishap| Fault { step: state.steps, mishap }),
            );
            let mishap =
                state.fault.filter(|fault| fault.step == state.steps).map(|fault| fault.mishap);
            state.lost = mishap.map(|_| part).or(state.lost);
            mishap
        };
        (mishap != Some(Mishap::Before)).then(|| act(mishap)).filter(|_| mishap.is_none())
    }
}

pub(crate) struct Link<'a>(pub(crate) Part, pub(crate) &'a mut Chip, pub(crate) Plan);

impl CardLink for Link<'_> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        if self.2.is_lost(self.0) { Err(LinkError::NoCard) } else { self.1.reset() }
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let Self(part, chip, plan) = self;
        let answer = plan.step(*part, |mishap| {
            let (revision, image) = (
                chip.card.revision(),
                (mishap == Some(Mishap::DuringWrite)).then(|| chip.card.to_image()),
            );
            let answer = chip.transmit(command).unwrap();
            if chip.card.revision() != revision {
                let state = &mut *plan.0.borrow_mut();
                state.possible.push(Fault { step: state.steps, mishap: Mishap::DuringWrite });
            }
            if let Some(image) = image {
                chip.card = Card::from_image(&image).unwrap();
            }
            answer
        });
        answer.ok_or(LinkError::NoAnswer)
    }
}

/// The journal's events as JSON, as a disk would hold them.
pub(crate) type Disk = Rc<RefCell<Vec<String>>>;

pub(crate) struct Storage(pub(crate) Disk, pub(crate) Plan);

impl Store for Storage {
    fn append(&mut self, event: &Event) -> Result<(), StoreError> {
        let written = self.1.step(Part::Journal, |_| {
            self.0.borrow_mut().push(serde_json::to_string(event).unwrap())
        });
        written.ok_or_else(|| StoreError::new("killed"))
    }

    fn replace(&mut self, _: &[Event]) -> Result<(), StoreError> {
        Err(StoreError::new("these journals are too short to be rewritten"))
    }
}

pub(crate) struct Line(pub(crate) Host, pub(crate) Plan);

impl Line {
    fn call<T>(
        &mut self,
        call: impl FnOnce(&mut Host) -> Result<T, IssuerError>,
    ) -> Result<T, IssuerError> {
        self.1
            .step(Part::Issuer, |_| call(&mut self.0))
            .unwrap_or_else(|| Err(IssuerError::unavailable("cut off")))
    }
}

impl Issuer for Line {
    fn authorise(&mut self, request: &OnlineRequest) -> Result<Approval, IssuerError> {
        self.call(|host| host.authorise(request))
    }

    fn report(&mut self, report: &Report) -> Result<(), IssuerError> {
        self.call(|host| host.report(report))
    }

    fn upload(&mut self, records: &[Record]) -> Result<Vec<Verdict>, IssuerError> {
        self.call(|host| host.upload(records))
    }

    fn maintain(&mut self, request: &MaintenanceRequest) -> Result<Command, IssuerError> {
        self.call(|host| host.maintain(request))
    }

    fn authorise_ecard(
        &mut self,
        request: &AccountRequest,
    ) -> Result<AccountApproval, IssuerError> {
        self.call(|host| host.authorise_ecard(request))
    }

    fn hotlist(&mut self) -> Result<Vec<Serial>, IssuerError> {
        self.call(|host| host.hotlist())
    }

    fn dues(&mut self, serial: Serial) -> Result<Vec<Due>, IssuerError> {
        self.call(|host| host.dues(serial))
    }

    fn take_again(&mut self, messages: &[Message]) -> Result<Vec<Verdict>, IssuerError> {
        self.call(|host| host.take_again(messages))
    }

    fn authorise_bank(&mut self, request: &bank::Request) -> Result<bank::Answer, IssuerError> {
        self.call(|host| host.authorise_bank(request))
    }

    fn advise_bank(&mut self, advice: &bank::Advice) -> Result<(), IssuerError> {
        self.call(|host| host.advise_bank(advice))
    }

    fn clear_bank(&mut self, sales: &[bank::Sale]) -> Result<Vec<Verdict>, IssuerError> {
        self.call(|host| host.clear_bank(sales))
    }
}
