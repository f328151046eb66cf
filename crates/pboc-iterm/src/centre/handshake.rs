//! The centre's half of the handshake (8.2.2), in the commands and the order of Appendix B.

use alloc::vec::Vec;

use pboc_core::{CardLink, Date, Random};
use pboc_crypto::secrets_equal;

use super::link::Wire;
use super::{CentreError, Identity, Plain, Result, Session};
use crate::channel::{Hello, Master, Sender, Transcript};
use crate::pki::{Certificate, PkiError, Role};
use crate::{Instruction, Place, Suite};

const READ_CERTIFICATE: Instruction = Instruction::ReadCertificate(Place::Terminal);

/// What steps a) to c) settle.
struct Choice<'a> {
    hello: Hello,
    suite: Suite,
    identity: &'a Identity,
    /// The terminal's, if the choice needed it. It has not been checked.
    certificate: Option<Certificate>,
}

impl<'a> Session<'a> {
    /// Opens a channel as whichever of `identities` has the terminal's suite. Of several, it takes
    /// the one whose CA signed the terminal's certificate.
    pub fn open(
        terminal: &'a mut dyn CardLink,
        identities: &'a [Identity],
        today: Date,
        random: &mut dyn Random,
    ) -> Result<Self> {
        let mut terminal = Plain(terminal);
        let mut choice = terminal.choose(identities)?;
        let Choice { suite, identity, .. } = choice;
        terminal.present(identity, suite)?;
        let encrypted = terminal.call(Instruction::ExportMasterKey, &[])?;

        let certificate = match choice.certificate.take() {
            Some(certificate) => certificate,
            None => Certificate::from_der(&terminal.call(READ_CERTIFICATE, &[])?)?,
        };
        identity.trust().check_in(&identity.units, &certificate, Role::Terminal, Some(today))?;
        if !suite.admits(certificate.key()) {
            return Err(PkiError::WrongSuite.into());
        }

        let transcript = terminal.prove(&choice, &certificate, encrypted, random)?;
        terminal.call(Instruction::VerifyHmac, &transcript.finished(Sender::Centre))?;
        let finished = terminal.call(Instruction::GetHmac, &[])?;
        if !secrets_equal(&finished, &transcript.finished(Sender::Terminal)) {
            return Err(CentreError::Forged);
        }
        terminal.call(Instruction::MakeSessionKeys, &[])?;
        Ok(Self { terminal, identity, certificate, records: Some(transcript.into_records()) })
    }
}

impl Plain<'_> {
    fn greet(&mut self) -> Result<Hello> {
        let hello = self.call(Instruction::ClientHello, &[])?;
        Hello::from_sent(&hello).ok_or(CentreError::Malformed(Instruction::ClientHello))
    }

    /// Steps a) to c).
    fn choose<'a>(&mut self, identities: &'a [Identity]) -> Result<Choice<'a>> {
        let mut hello = self.greet()?;
        let options = options(hello.algorithms, identities);
        let mut chosen = *options.first().ok_or(CentreError::NoSuite(hello.algorithms))?;
        let mut certificate = None;
        if options.len() > 1 {
            match self.call_if_offered(READ_CERTIFICATE, &[])? {
                Some(der) => certificate = Some(Certificate::from_der(&der)?),
                // Appendix B reads it later, and the refusal may have ended the handshake.
                None => hello = self.greet()?,
            }
        }
        if let Some(own) = &certificate {
            let mut options = options.into_iter();
            chosen = options.find(|option| option.1.trust().has_signed(own)).unwrap_or(chosen);
        }
        Ok(Choice { hello, suite: chosen.0, identity: chosen.1, certificate })
    }

    /// Steps f) to h). `encrypted` is E1.
    fn prove(
        &mut self,
        &Choice { hello: terminal, suite, identity, .. }: &Choice<'_>,
        certificate: &Certificate,
        encrypted: Vec<u8>,
        random: &mut dyn Random,
    ) -> Result<Transcript> {
        let (centre, dialect) = (Hello::new(suite, random), identity.dialect);
        let hellos = [terminal.hashed(dialect), centre.hashed(dialect)].concat();
        let signature = self.call(Instruction::ClientSign, &hellos)?;
        // An E1 that does not decrypt fails at the signature like any other, or the centre would
        // be a padding oracle.
        let mut master = Master::new(random);
        identity.channel.key.decrypt_into(&encrypted, &mut master.0[..], random);
        let signed = master.signed_with(terminal, centre, dialect);
        if !certificate.key().verify(suite.hash(), &signed, &signature) {
            return Err(CentreError::Forged);
        }
        Ok(Transcript {
            suite,
            dialect,
            master,
            terminal,
            centre,
            channel_hash: suite.hash().of(&[&identity.channel.certificate.body.der]),
            terminal_hash: suite.hash().of(&[certificate.der()]),
            signature,
            encrypted,
        })
    }
}

/// How the centre could serve a terminal with this algorithm byte: the best suite first, and within
/// a suite the keys of its own size first.
fn options(algorithms: u8, identities: &[Identity]) -> Vec<(Suite, &Identity)> {
    let mut options = Vec::new();
    for suite in Suite::offered_by(algorithms) {
        let mut fitting = Vec::from_iter(identities);
        fitting.retain(|identity| suite.admits(identity.channel.certificate.key()));
        fitting
            .sort_by_key(|identity| Suite::of(identity.channel.certificate.key()) != Some(suite));
        options.extend(fitting.into_iter().map(|identity| (suite, identity)));
    }
    options
}
