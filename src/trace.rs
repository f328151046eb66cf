//! `--trace`: a record of every exchange, with PINs and clear keys masked.

use std::cell::RefCell;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::path::Path;
use std::rc::Rc;

use pboc_core::{CardLink, Explain, Hex, Lang, LinkError, Status};
use pboc_proto::{base, fmcos, psam, purse, secret_part};
use pboc_terminal::Party;

use crate::context::{lang, tr};
use crate::report::{Failure, Result, warn};

const HEADER: &str = "# pboc trace 1\n";

/// Where the exchanges go: a file, or else standard error.
#[derive(Clone)]
pub(crate) struct Trace(Option<Rc<RefCell<File>>>);

impl Trace {
    /// Adds to an existing trace, so that several commands can share one, and to no other file.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self(None));
        }
        let open = || {
            let mut file = OpenOptions::new().read(true).append(true).create(true).open(path)?;
            let mut start = Vec::new();
            if file.metadata()?.len() == 0 {
                file.write_all(HEADER.as_bytes())?;
            } else if Read::take(&file, HEADER.len() as u64).read_to_end(&mut start).is_err()
                || start != HEADER.as_bytes()
            {
                return Err(io::Error::other(tr!(
                    "the file exists, and is not a trace",
                    "文件已存在,且不是跟踪文件"
                )));
            }
            Ok(file)
        };
        let file = open().map_err(|error| Failure::input(error.to_string()).at(path.display()))?;
        Ok(Self(Some(Rc::new(RefCell::new(file)))))
    }

    pub(crate) fn wrap<L: CardLink>(&self, link: L, party: Party) -> Traced<L> {
        Traced {
            link,
            trace: self.clone(),
            party: if party == Party::Psam { "psam" } else { "card" },
        }
    }
}

pub(crate) struct Traced<L> {
    link: L,
    trace: Trace,
    party: &'static str,
}

impl<L> Traced<L> {
    /// A trace that cannot be written must not stop a payment.
    fn write(&self, event: &str, meaning: Option<String>) {
        let written = match &self.trace.0 {
            Some(file) => file
                .borrow_mut()
                .write_all(format!("{} {} {event}\n", pboc_io::now(), self.party).as_bytes()),
            None => {
                writeln!(io::stderr(), "{} {event}  {}", self.party, meaning.unwrap_or_default())
            }
        };
        if let Err(error) = written {
            warn(format_args!("--trace: {error}"));
        }
    }

    fn write_failure(&self, error: &LinkError) {
        self.write(&format!("! {}", error.explain(Lang::En)), None);
    }
}

impl<L: CardLink> CardLink for Traced<L> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        let atr = self.link.reset().inspect_err(|error| self.write_failure(error))?;
        self.write(&format!("ATR {}", Hex(&atr)), None);
        Ok(atr)
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let secret = secret_part(command);
        self.write(
            &format!("> {}{}", Hex(&command[..secret.start]), "**".repeat(secret.len())),
            name(command),
        );
        let answer = self.link.transmit(command).inspect_err(|error| self.write_failure(error))?;
        self.write(
            &format!("< {}", Hex(&answer)),
            answer.last_chunk().and_then(|&sw| Status::from_bytes(sw).meaning(lang())),
        );
        Ok(answer)
    }
}

fn name(command: &[u8]) -> Option<String> {
    fn known(parsed: Result<Option<impl std::fmt::Debug>, Status>) -> Option<String> {
        parsed.ok().flatten().map(|instruction| format!("{instruction:?}"))
    }
    let &header = command.first_chunk()?;
    (known(purse::Instruction::parse(header)).or_else(|| known(psam::Instruction::parse(header))))
        .or_else(|| {
            known(base::Instruction::parse(header))
                .or_else(|| known(fmcos::Instruction::parse(header)))
        })
}
