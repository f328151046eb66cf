//! `pboc iterm` and `pboc ca`: the four parties of JR/T 0025.16.

mod ca;
mod centre;
mod demo;
mod issue;
mod keyboard;
mod outside;
mod serve;

use std::path::Path;

pub(crate) use ca::Command as CaCommand;
pub(crate) use centre::report;
use clap::{Args, Subcommand, ValueEnum};
use pboc_crypto::Hash;
use pboc_host::CaLevel;
use pboc_iterm::pki::PkiError;
use pboc_iterm::{Dialect, Suite};

use crate::context::Context;
use crate::report::{Exit, Failure, Report, Result};

/// Far more than a chain with OpenSSL's text before each certificate.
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
    /// As rsa, with keys of 1,024 bits
    Rsa1024,
}

impl SuiteArg {
    fn get(&self) -> Suite {
        self.suite.get()
    }
}

impl SuiteName {
    fn get(self) -> Suite {
        match self {
            Self::Rsa => Suite::Rsa,
            Self::Sm2 => Suite::Sm2,
            Self::Rsa1024 => Suite::Rsa1024,
        }
    }
}

#[derive(Args)]
struct HashArg {
    /// What an RSA CA signs the certificate with
    #[arg(long, value_enum, ignore_case = true, default_value = "sha256")]
    hash: HashName,
}

#[derive(Clone, Copy, ValueEnum)]
enum HashName {
    /// The standard's, and the only one that some terminals and centres take
    Sha1,
    /// Stronger
    Sha256,
}

impl HashArg {
    fn get(&self) -> Hash {
        match self.hash {
            HashName::Sha1 => Hash::Sha1,
            HashName::Sha256 => Hash::Sha256,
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
    /// Put the algorithm byte before the random number, in CLIENT SIGN and in the hashes
    #[arg(long)]
    algorithm_first: bool,
}

impl DialectArgs {
    fn get(&self) -> Dialect {
        let mut dialect = Dialect::default();
        (dialect.ecb, dialect.rfc_hmac) = (self.ecb, self.rfc_hmac);
        dialect.algorithm_first = self.algorithm_first;
        dialect
    }
}

fn read_pem<T>(path: &Path, parse: fn(&[u8]) -> Result<T, PkiError>) -> Result<T> {
    parse(&pboc_io::read_file(path, LONGEST_PEM_FILE)?)
        .map_err(|why| Failure::of(Exit::BadInput, &why).at(path.display()))
}
