//! `--trace`: a record of every exchange, with PINs and clear keys masked.

use std::cell::RefCell;
use std::fmt::Display;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;
use std::rc::Rc;

use pboc_core::{CardLink, Explain, Hex, Lang, LinkError};
use pboc_inspect::{Decoder, Exchange, Party, Replay, TRACE_HEADER};
use pboc_proto::secret_part;

use crate::context::{lang, tr};
use crate::report::{Exit, Failure, Result, warn};

const MAX_REPLAY_LEN: usize = 64 << 20;

/// Where the exchanges go.
#[derive(Clone)]
pub(crate) struct Trace(Rc<RefCell<Sink>>);

enum Sink {
    File(File),
    /// Standard error, decoded.
    Screen(Box<Decoder>),
}

impl Trace {
    /// Adds to an existing trace, so that several commands can share one, and to no other file.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self(Rc::new(Sink::Screen(Decoder::new(lang()).into()).into())));
        }
        let header = format!("{TRACE_HEADER}\n");
        let open = || {
            let mut file = OpenOptions::new().read(true).append(true).create(true).open(path)?;
            let mut start = Vec::new();
            if file.metadata()?.len() == 0 {
                file.write_all(header.as_bytes())?;
            } else if Read::take(&file, header.len() as u64).read_to_end(&mut start).is_err()
                || start != header.as_bytes()
            {
                return Err(io::Error::other(tr!(
                    "the file exists, and is not a trace",
                    "文件已存在，且不是跟踪文件"
                )));
            }
            Ok(file)
        };
        let file = open().map_err(|error| Failure::input(error.to_string()).at(path.display()))?;
        Ok(Self(Rc::new(Sink::File(file).into())))
    }

    pub(crate) fn wrap<L: CardLink>(&self, link: L, party: pboc_terminal::Party) -> Traced<L> {
        Traced { link, trace: self.clone(), party: party_of(party) }
    }

    /// A trace that cannot be written must not stop a payment.
    fn report(written: io::Result<()>) {
        if let Err(error) = written {
            warn(format_args!("--trace: {error}"));
        }
    }

    fn record(&self, party: Party, event: impl Display) {
        if let Sink::File(file) = &mut *self.0.borrow_mut() {
            let line = format!("{} {} {event}\n", pboc_io::now(), party.name());
            Self::report(file.write_all(line.as_bytes()));
        }
    }

    fn show<T>(
        &self,
        outcome: &Result<T, LinkError>,
        decode: impl FnOnce(&mut Decoder) -> Exchange,
    ) {
        if let Sink::Screen(decoder) = &mut *self.0.borrow_mut() {
            let mut exchange = decode(decoder);
            if let Err(error) = outcome {
                exchange.status = Some(error.explain(lang()));
            }
            Self::report(io::stderr().write_all(format!("{exchange}\n").as_bytes()));
        }
    }
}

fn party_of(party: pboc_terminal::Party) -> Party {
    if party == pboc_terminal::Party::Psam { Party::Psam } else { Party::Card }
}

/// The card, or the PSAM, that a trace recorded.
pub(crate) fn replay(path: &Path, party: pboc_terminal::Party) -> Result<Replay> {
    Replay::new(&pboc_io::read_text(path, MAX_REPLAY_LEN)?, party_of(party))
        .map_err(|error| Failure::of(Exit::BadInput, &error).at(path.display()))
}

pub(crate) struct Traced<L> {
    link: L,
    trace: Trace,
    party: Party,
}

impl<L> Traced<L> {
    fn record(&self, mark: &str, outcome: &Result<Vec<u8>, LinkError>) {
        match outcome {
            Ok(bytes) => self.trace.record(self.party, format_args!("{mark} {}", Hex(bytes))),
            Err(error) => {
                self.trace.record(self.party, format_args!("! {}", error.explain(Lang::En)))
            }
        }
    }
}

impl<L: CardLink> CardLink for Traced<L> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        let atr = self.link.reset();
        self.record("ATR", &atr);
        self.trace
            .show(&atr, |decoder| decoder.reset(self.party, atr.as_deref().unwrap_or_default()));
        atr
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let secret = secret_part(command);
        let (shown, mask) = (Hex(&command[..secret.start]), "**".repeat(secret.len()));
        self.trace.record(self.party, format_args!("> {shown}{mask}"));
        let answer = self.link.transmit(command);
        self.record("<", &answer);
        self.trace
            .show(&answer, |decoder| decoder.exchange(self.party, command, answer.as_deref().ok()));
        answer
    }
}
