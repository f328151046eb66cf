//! The terminal: one gate for every command, and the state that a reset wipes.

mod advices;
mod card;
mod certificates;
mod channel;
mod habit;
mod hardware;
mod keypad;
mod lengths;
mod management;
mod memory;
mod module;
mod multiple;
mod panel;
mod transaction;

use alloc::{string::String, vec::Vec};

use pboc_core::{Amount, CardLink, Command, Response, Status};

use self::certificates::Upload;
use self::channel::ChannelState;
pub use self::habit::Habit;
pub use self::hardware::{Hardware, Interface, Key};
pub use self::memory::Memory;
pub use self::module::{SecurityModule, SoftModule};
pub use self::panel::{Panel, Screen};
use self::transaction::Open;
use crate::{Instruction, Signal};

/// The firmware version of Table D.5, which DELETE CERTIFICATE must repeat.
pub(crate) const FIRMWARE: &str = "PBOC-ITERM 1";

/// An internet terminal.
pub struct Device<M> {
    module: M,
    memory: Memory,
    session: Session,
    /// False from a CCID power-off to the next power-on.
    pub(crate) is_powered: bool,
}

/// All that ends with a reset.
#[derive(Default)]
struct Session {
    panel: Panel,
    channel: ChannelState,
    /// The rest of a long answer, for the PC.
    unread: Vec<u8>,
    upload: Option<Upload>,
    /// Whose commands the card has had since its reset.
    card_user: Option<Origin>,
    /// `Some` while the channel is open.
    centre: Option<Centre>,
}

/// All that ends with the channel.
#[derive(Default)]
struct Centre {
    /// The common name of its channel certificate.
    name: String,
    unread: Vec<u8>,
    /// Started, and not completed.
    open: Option<Open>,
    /// The last transaction's, for GET DOL VALUE.
    kernel: Option<pboc_terminal::bank::Kernel>,
    /// The advices that it has read, by sequence number.
    fetched: Vec<u32>,
    /// [`Habit::KeepsReversal`]: the sequence number and the amount of the purchase that stands once
    /// its reversal is cleared.
    approved: Option<(u32, Amount)>,
}

/// Where a command comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    /// In clear, from the PC.
    Host,
    /// Inside the secure channel.
    Centre,
}

/// The data that goes with 9000, or else the status word.
type Reply = Result<Vec<u8>, Status>;

/// The device and its surroundings, for the length of one command.
struct Run<'a> {
    module: &'a mut dyn SecurityModule,
    memory: &'a mut Memory,
    session: &'a mut Session,
    hardware: &'a mut dyn Hardware,
}

impl<M: SecurityModule> Device<M> {
    pub fn new(module: M, memory: Memory) -> Self {
        Self { module, memory, session: Session::default(), is_powered: true }
    }

    pub fn module(&self) -> &M {
        &self.module
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    /// Answers any bytes with a response APDU. It may wait for the cardholder.
    pub fn respond(&mut self, apdu: &[u8], hardware: &mut dyn Hardware) -> Vec<u8> {
        self.run(hardware).execute(apdu, Origin::Host).into_bytes()
    }

    /// As a loss of power: the channel's keys are wiped, and an open transaction awaits its reversal.
    pub fn reset(&mut self, hardware: &mut dyn Hardware) {
        let mut run = self.run(hardware);
        run.end_channel();
        *run.session =
            Session { panel: core::mem::take(&mut run.session.panel), ..Session::default() };
    }

    /// A key that is pressed while no command waits for one. During a transaction it is ignored.
    pub fn press(&mut self, key: Key, hardware: &mut dyn Hardware) {
        let mut run = self.run(hardware);
        match key {
            _ if run.is_busy() => {}
            Key::Balance => drop(run.cash_balance()),
            Key::Cancel | Key::Clear | Key::Confirm => {
                run.signal(Screen::Ready, Signal::Off, Signal::Off)
            }
            Key::Digit(_) | Key::Point => {}
        }
    }

    /// The device as a link, with no card and no cardholder, and with its memory saved nowhere: for
    /// personalising it.
    pub fn on_bench(&mut self) -> impl CardLink {
        hardware::Bench(self)
    }

    fn run<'a>(&'a mut self, hardware: &'a mut dyn Hardware) -> Run<'a> {
        Run {
            module: &mut self.module,
            memory: &mut self.memory,
            session: &mut self.session,
            hardware,
        }
    }
}

impl Run<'_> {
    fn execute(&mut self, apdu: &[u8], origin: Origin) -> Response {
        let unread = self.unread(origin).map(core::mem::take).unwrap_or_default();
        if apdu.first().is_some_and(|&cla| !Instruction::is_terminal_class(cla)) {
            return self.pass_to_card(apdu, origin).unwrap_or_else(Response::from);
        }
        let checked = Command::parse(apdu).map_err(|_| Status::WRONG_LENGTH).and_then(|command| {
            let instruction = self.meaning_of(Instruction::parse(command.header())?);
            self.admit(instruction, &command, origin).map(|()| (instruction, command))
        });
        match checked {
            Ok((Instruction::GetCertResponse, command)) => {
                self.next_piece(unread, command.le, origin)
            }
            Ok((instruction, command)) => {
                let response = self.dispatch(instruction, &command.data, origin);
                self.fit_to_le(instruction, command.le, response.unwrap_or_else(Response::from))
            }
            Err(status) => {
                // A step of the channel that is malformed has failed like any other.
                if matches!(apdu, [0x7F, ..] | [_, 0x26..=0x2B, ..]) && status.to_bytes()[0] != 0x6C
                {
                    self.end_channel();
                }
                status.into()
            }
        }
    }

    /// The access gate.
    fn admit(
        &self,
        instruction: Instruction,
        command: &Command,
        origin: Origin,
    ) -> Result<(), Status> {
        use Instruction as I;
        let is_trusted = origin == Origin::Centre;
        let refusal = match instruction {
            I::WriteTerminalData
            | I::GenerateKey(_)
            | I::InstallTerminalCertificate { .. }
            | I::EndPersonalisation => self.memory.is_personalised.then_some(NOT_ALLOWED),
            I::AddCertificate { .. }
            | I::UpdateCertificate { .. }
            | I::DeleteCertificate(_)
            | I::SetParameters => (self.memory.is_personalised && !is_trusted)
                .then_some(Status::SECURITY_NOT_SATISFIED),
            I::Start(_)
            | I::ReadCardholder(_)
            | I::Complete(_)
            | I::CashBalance
            | I::DolValue
            | I::ReadAdvice(_)
            | I::ClearAdvice(_)
            | I::VerifyOfflinePin => (!is_trusted).then_some(Status::SECURITY_NOT_SATISFIED),
            I::ClientHello
            | I::HashServerCertificate { .. }
            | I::VerifyServerCertificate { .. }
            | I::ClientSign
            | I::ExportMasterKey
            | I::GetHmac
            | I::VerifyHmac
            | I::MakeSessionKeys
            | I::Transmit { .. } => is_trusted.then_some(NOT_ALLOWED),
            _ => None,
        };
        refusal.map_or(Ok(()), Err)?;
        self.check_lengths(instruction, command)
    }

    fn dispatch(
        &mut self,
        instruction: Instruction,
        data: &[u8],
        origin: Origin,
    ) -> Result<Response, Status> {
        use Instruction as I;
        let data = match instruction {
            I::Multiple => return self.run_multiple(data, origin),
            I::ReadCertificate(_) | I::ReadCertificateHash(_) => {
                return self
                    .read_certificate(instruction)
                    .map(|bytes| self.announce_certificate(bytes, origin));
            }
            I::ReadStatus => Ok([self.status_byte()].into()),
            I::ReadInfo => Ok(self.information()),
            I::Buzzer | I::Led | I::Display { .. } => self.control_panel(instruction, data),
            I::AddCertificate { .. }
            | I::UpdateCertificate { .. }
            | I::InstallTerminalCertificate { .. } => self.upload(instruction, data),
            I::DeleteCertificate(place) => self.delete_certificate(place, data),
            I::Transmit { more } => self.transmit(more, data),
            I::CloseChannel => self.close_channel(),
            I::Start(kind) => self.start(kind, data),
            I::ReadCardholder(kind) => self.read_cardholder(kind),
            I::Complete(kind) => self.complete(kind, data),
            I::CashBalance => self.cash_balance(),
            I::DolValue => self.dol_value(data),
            I::ReadAdvice(event) => self.read_advice(event),
            I::ClearAdvice(event) => self.clear_advice(event),
            I::VerifyOfflinePin => self.verify_offline_pin(),
            I::WriteTerminalData => self.write_terminal_data(data),
            I::GenerateKey(algorithms) => self.generate_key(algorithms),
            I::EndPersonalisation => self.end_personalisation(),
            I::SetParameters => self.set_parameters(data),
            _ => self.handshake(instruction, data),
        }?;
        let is_long = origin == Origin::Host && data.len() > 256;
        Ok(if is_long {
            self.announce(data, origin)
        } else {
            Response { data, status: Status::OK }
        })
    }

    /// Changes the memory whole or not at all.
    fn store(&mut self, change: impl FnOnce(&mut Memory)) -> Reply {
        let mut changed = self.memory.clone();
        change(&mut changed);
        if changed != *self.memory {
            if self.hardware.save(&changed).is_err() {
                // The write may have failed after it took effect.
                let _ = self.hardware.save(self.memory);
                return Err(Status::MEMORY_FAILURE);
            }
            *self.memory = changed;
        }
        Ok(Vec::new())
    }

    fn centre(&mut self) -> Result<&mut Centre, Status> {
        self.session.centre.as_mut().ok_or(Status::SECURITY_NOT_SATISFIED)
    }

    fn centre_name(&self) -> Option<&str> {
        self.session.centre.as_ref().map(|centre| centre.name.as_str())
    }

    /// Whether a transaction has the card and the display.
    fn is_busy(&self) -> bool {
        self.session.centre.as_ref().is_some_and(|centre| centre.open.is_some())
    }

    fn ensure_idle(&self) -> Result<(), Status> {
        if self.is_busy() { Err(Status::CONDITIONS_NOT_SATISFIED) } else { Ok(()) }
    }

    fn signal(&mut self, screen: Screen, led: Signal, buzzer: Signal) {
        self.hardware.show(&Panel { screen: screen.clone(), led, buzzer });
        let lasting = |signal| if signal == Signal::Once { Signal::Off } else { signal };
        self.session.panel = Panel { screen, led: lasting(led), buzzer: lasting(buzzer) };
    }

    fn show(&mut self, screen: Screen) {
        self.signal(screen, Signal::On, Signal::Off);
    }

    /// 9.11: the end of a transaction is seen and heard.
    fn show_ending(&mut self, screen: Screen) {
        self.signal(screen, Signal::Once, Signal::Once);
    }
}

/// Table D.61's meaning of 6986.
pub(crate) const NOT_ALLOWED: Status = Status(0x6986);
