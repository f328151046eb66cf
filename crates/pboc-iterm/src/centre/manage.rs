//! Personalising a terminal (7.3), and changing its certificates and parameters later (6.3).

use alloc::vec::Vec;

use pboc_core::{CardLink, hex, tlv};
use serde::{Deserialize, Serialize};

use super::link::Wire;
use super::{CentreError, Plain, Result, Session};
use crate::messages::info;
use crate::pki::{self, Certificate, PkiError, Request, Role};
use crate::{Instruction, Place, Suite, TerminalData};

/// What a centre changes in a terminal. A certificate goes to the place of its role.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Change {
    Add(Certificate),
    Update(Certificate),
    Delete(Place),
    /// Data objects. An empty one goes back to its default.
    Parameters(#[serde(with = "hex")] Vec<u8>),
}

impl Session<'_> {
    pub fn change(&mut self, change: &Change) -> Result<()> {
        match change {
            Change::Add(new) => add(self, new),
            // A lone PIN certificate serves any centre, but it is not every centre's to remove.
            Change::Update(new) if place_of(new)? == Place::Pin && self.is_lent(Some(new))? => {
                add(self, new)
            }
            Change::Delete(Place::Pin) if self.is_lent(None)? => Ok(()),
            Change::Update(new) => {
                let place = place_of(new)?;
                self.upload(&|offset| Instruction::UpdateCertificate { place, offset }, new.der())
            }
            Change::Delete(place) => {
                let information = self.call(Instruction::ReadInfo, &[])?;
                let field = |tag| tlv::find(&information, tag).ok().flatten().unwrap_or_default();
                let proof = [field(info::TERMINAL_DATA), field(info::FIRMWARE)].concat();
                self.call(Instruction::DeleteCertificate(*place), &proof).map(drop)
            }
            Change::Parameters(objects) => self.call(Instruction::SetParameters, objects).map(drop),
        }
    }

    /// Whether the PIN certificate that serves this centre is another's, and not one that `new` renews.
    fn is_lent(&mut self, new: Option<&Certificate>) -> Result<bool> {
        let serving =
            Certificate::from_der(&self.call(Instruction::ReadCertificate(Place::Pin), &[])?)?;
        let own = [&self.identity.channel.certificate, &self.identity.pin.certificate];
        Ok(own.into_iter().chain(new).all(|known| known.name() != serving.name()))
    }
}

/// Takes a blank terminal through 7.3 and 7.4.3, and closes it for good.
///
/// `others` are the roots, highest first, and then the PIN certificates. `certify` is the CA.
pub fn personalise<E: From<CentreError>>(
    terminal: &mut dyn CardLink,
    data: TerminalData,
    suite: Suite,
    others: &[Certificate],
    certify: impl FnOnce(&Request) -> Result<Certificate, E>,
) -> Result<Certificate, E> {
    let (terminal, generate) = (&mut Plain(terminal), Instruction::GenerateKey(suite as u8));
    terminal.call(Instruction::WriteTerminalData, data.as_str().as_bytes())?;
    let key = pki::key_from_der(&terminal.call(generate, &[])?)
        .ok_or(CentreError::Malformed(generate))?;
    others.iter().try_for_each(|certificate| add(terminal, certificate))?;
    let own = certify(&Request::new(data.as_str(), key))?;
    install_and_close(terminal, &own)?;
    Ok(own)
}

/// As [`personalise`], for a terminal that already has the key that `own` certifies.
pub fn personalise_certified(
    terminal: &mut dyn CardLink,
    data: TerminalData,
    others: &[Certificate],
    own: &Certificate,
) -> Result<()> {
    let terminal = &mut Plain(terminal);
    terminal.call(Instruction::WriteTerminalData, data.as_str().as_bytes())?;
    others.iter().try_for_each(|certificate| add(terminal, certificate))?;
    install_and_close(terminal, own)
}

fn install_and_close(terminal: &mut impl Wire, own: &Certificate) -> Result<()> {
    terminal.upload(&|offset| Instruction::InstallTerminalCertificate { offset }, own.der())?;
    terminal.call(Instruction::EndPersonalisation, &[]).map(drop)
}

fn add(terminal: &mut impl Wire, new: &Certificate) -> Result<()> {
    let place = place_of(new)?;
    terminal.upload(&|offset| Instruction::AddCertificate { place, offset }, new.der())
}

/// A unit of an outside CA's own marks a PIN certificate, since a terminal is sent no other kind.
fn place_of(certificate: &Certificate) -> Result<Place, PkiError> {
    let place = Place::of(certificate.role().unwrap_or(Role::Pin));
    place.filter(|&place| place != Place::Terminal).ok_or(PkiError::WrongRole(Role::Pin))
}
