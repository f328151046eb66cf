//! `pboc iterm` and `pboc ca`: the four parties of JR/T 0025.16.

mod ca;
mod centre;
mod demo;
mod issue;
mod keyboard;
mod serve;

use std::path::Path;

pub(crate) use ca::Command as CaCommand;
pub(crate) use centre::report;
use clap::{Args, Subcommand, ValueEnum};
use pboc_host::CaLevel;
use pboc_iterm::pki::{Certificate, PkiError};
use pboc_iterm::{Dialect, Suite};

use crate::context::Context;
use crate::report::{Exit, Failure, Report, Result};

/// Far more than a certificate with OpenSSL's text before it.
const LONGEST_PEM_FILE: usize = 1 << 16;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// A whole load, with a terminal, a PC relay and a centre running on loopback
    Demo(demo::Demo),
    /// Personalise a virtual terminal: its key pair, its certificate and the roots
    Issue(issue::Issue),
    /// Run a terminal, with its display and keypad at the console
    Serve(serve::Serve),
    /// Run a processing centre on the home's ledger
    Centre(centre::Serve),
    /// Join a terminal to a centre for one transaction, carrying only bytes
    Relay(centre::Relay),
    /// Have a centre change a terminal's certificates or parameters at its next visit
    Change(issue::QueueChange),
    /// List the terminals, with their queued changes
    List,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Demo(command) => command.run(context),
            Self::Issue(command) => command.run(context),
            Self::Serve(command) => command.run(context),
            Self::Centre(command) => command.run(context),
            Self::Relay(command) => command.run(context),
            Self::Change(command) => command.run(context),
            Self::List => issue::list(context),
        }
    }
}

#[derive(Args)]
struct SuiteArg {
    /// The algorithms
    #[arg(long, value_enum, ignore_case = true, default_value = "rsa")]
    suite: SuiteName,
}

#[derive(Clone, Copy, ValueEnum)]
enum SuiteName {
    /// RSA-2048, SHA-1 and 3DES
    Rsa,
    /// SM2, SM3 and SM4
    Sm2,
    /// As rsa, with a terminal key of 1,024 bits
    Rsa1024,
}

impl SuiteArg {
    fn get(&self) -> Suite {
        match self.suite {
            SuiteName::Rsa => Suite::Rsa,
            SuiteName::Sm2 => Suite::Sm2,
            SuiteName::Rsa1024 => Suite::Rsa1024,
        }
    }
}

#[derive(Args)]
struct LevelArg {
    /// The first-level or the second-level CA
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=2))]
    level: u8,
}

impl LevelArg {
    fn get(&self) -> CaLevel {
        if self.level == 1 { CaLevel::First } else { CaLevel::Second }
    }
}

#[derive(Args)]
struct DialectArgs {
    /// Encrypt records in ECB mode, not CBC
    #[arg(long)]
    ecb: bool,
    /// Give HMAC-SM3 the 64-byte pads of RFC 2104, not the standard's 32
    #[arg(long)]
    rfc_hmac: bool,
}

impl DialectArgs {
    fn get(&self) -> Dialect {
        let mut dialect = Dialect::default();
        (dialect.ecb, dialect.rfc_hmac) = (self.ecb, self.rfc_hmac);
        dialect
    }
}

fn read_pem<T>(path: &Path, parse: fn(&[u8]) -> Result<T, PkiError>) -> Result<T> {
    parse(&pboc_io::read_file(path, LONGEST_PEM_FILE)?)
        .map_err(|why| Failure::of(Exit::BadInput, &why).at(path.display()))
}

fn read_certificate(path: &Path) -> Result<Certificate> {
    read_pem(path, Certificate::from_file)
}
