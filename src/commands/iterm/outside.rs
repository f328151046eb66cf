//! The files and settings of someone else's CA.

use std::path::{Path, PathBuf};

use clap::Args;
use pboc_host::OutsideCa;
use pboc_iterm::Credential;
use pboc_iterm::pki::{Certificate, Role, Units, private_key_from_file};

use super::read_pem;
use crate::context::tr;
use crate::report::{Failure, Result};

#[derive(Args)]
#[command(next_help_heading = "An outside CA")]
pub(super) struct CaArgs {
    /// Its root certificate, in place of the home's CA. Repeat it for a second-level CA, or give a chain
    #[arg(long, value_name = "FILE")]
    root: Vec<PathBuf>,
    /// The OU that marks a terminal's certificate; '' for none
    #[arg(long, value_name = "OU", requires = "root", default_value = Role::Terminal.name())]
    terminal_ou: String,
    /// The OU that marks a channel certificate; '' for none
    #[arg(long, value_name = "OU", requires = "root", default_value = Role::Channel.name())]
    channel_ou: String,
    /// The OU that marks a PIN certificate; '' for none
    #[arg(long, value_name = "OU", requires = "root", default_value = Role::Pin.name())]
    pin_ou: String,
}

impl CaArgs {
    /// `None` without `--root`.
    pub(super) fn read(&self) -> Result<Option<OutsideCa>> {
        if self.root.is_empty() {
            return Ok(None);
        }
        let mut ca = OutsideCa::new(Vec::new());
        for path in &self.root {
            let mut found = read_pem(path, Certificate::all_in_file)?;
            found.retain(is_authority);
            if found.is_empty() {
                let cause = tr!("the file holds no CA's certificate", "文件中没有 CA 证书");
                return Err(Failure::input(cause).at(path.display()));
            }
            add_new(&mut ca, found);
        }
        ca.units = self.units();
        Ok(Some(ca))
    }

    pub(super) fn units(&self) -> Units {
        let mut units = Units::default();
        units.terminal.clone_from(&self.terminal_ou);
        units.channel.clone_from(&self.channel_ou);
        units.pin.clone_from(&self.pin_ou);
        units
    }
}

fn is_authority(certificate: &Certificate) -> bool {
    matches!(certificate.role(), Some(Role::Root | Role::SecondRoot))
}

fn add_new(ca: &mut OutsideCa, authorities: impl IntoIterator<Item = Certificate>) {
    for authority in authorities {
        if !ca.authorities.contains(&authority) {
            ca.authorities.push(authority);
        }
    }
}

/// The certificate that a file is about: the first that is no CA's, or else the first.
pub(super) fn read_certificate(path: &Path) -> Result<Certificate> {
    Ok(read_chain(path)?.0)
}

/// That certificate, and the others in its file.
fn read_chain(path: &Path) -> Result<(Certificate, Vec<Certificate>)> {
    let mut all = read_pem(path, Certificate::all_in_file)?;
    let index = all.iter().position(|certificate| !is_authority(certificate)).unwrap_or(0);
    Ok((all.remove(index), all))
}

/// The same, and `ca` gains the second-level CAs in the file. A root counts only from `--root`.
pub(super) fn read_leaf(path: &Path, ca: &mut OutsideCa) -> Result<Certificate> {
    let (leaf, others) = read_chain(path)?;
    add_new(ca, others.into_iter().filter(|other| other.role() == Some(Role::SecondRoot)));
    Ok(leaf)
}

/// A certificate with whichever of `keys` is its own. With no `keys`, its own file must hold the key.
pub(super) fn read_credential(
    path: &Path,
    keys: &[PathBuf],
    ca: &mut OutsideCa,
) -> Result<Credential> {
    let certificate = read_leaf(path, ca)?;
    let own_file = [path.to_owned()];
    for file in if keys.is_empty() { &own_file } else { keys } {
        let key = read_pem(file, private_key_from_file)?;
        if key.public() == *certificate.key() {
            return Ok(Credential { certificate, key });
        }
    }
    let cause =
        tr!("no private key that was given is this certificate's", "给出的私钥均与此证书不匹配");
    Err(Failure::input(cause).at(path.display()))
}
