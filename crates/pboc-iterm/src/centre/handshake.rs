//! The centre's half of the handshake (8.2.2), in the commands of Appendix B.

use alloc::vec::Vec;

use pboc_core::tlv::{self, Tag};
use pboc_core::{CardLink, Date, Random};
use pboc_crypto::secrets_equal;

use super::link::{PIECE, Wire};
use super::{CentreError, Identity, Plain, Result, Session};
use crate::channel::{Hello, Master, Sender, Transcript};
use crate::command::{FIRST_PIECE, LAST_PIECE};
use crate::pki::{Certificate, PkiError, Role, Trust};
use crate::{Instruction, Place, Suite};

const BIT_STRING: Tag = Tag(0x03);

impl<'a> Session<'a> {
    /// Opens a channel as whichever of `identities` has the terminal's suite.
    pub fn open(
        terminal: &'a mut dyn CardLink,
        identities: &'a [Identity],
        today: Date,
        random: &mut dyn Random,
    ) -> Result<Self> {
        let mut terminal = Plain(terminal);
        let hello = terminal.call(Instruction::ClientHello, &[])?;
        let hello =
            Hello::from_sent(&hello).ok_or(CentreError::Malformed(Instruction::ClientHello))?;
        let chosen = Suite::offered_by(hello.algorithms).and_then(|suite| {
            Some((
                suite,
                identities
                    .iter()
                    .find(|identity| suite.admits(identity.channel.certificate.key()))?,
            ))
        });
        let (suite, identity) = chosen.ok_or(CentreError::NoSuite(hello.algorithms))?;
        terminal.present(&identity.channel.certificate, suite)?;

        let certificate = Certificate::from_der(
            &terminal.call(Instruction::ReadCertificate(Place::Terminal), &[])?,
        )?;
        let trust = Trust { root: &identity.root, second: identity.second_root.as_ref() };
        trust.check(&certificate, Role::Terminal, Some(today))?;
        suite.admits(certificate.key()).then_some(()).ok_or(PkiError::WrongSuite)?;

        let transcript = terminal.prove(identity, suite, hello, &certificate, random)?;
        terminal.call(Instruction::VerifyHmac, &transcript.finished(Sender::Centre))?;
        if !secrets_equal(
            &terminal.call(Instruction::GetHmac, &[])?,
            &transcript.finished(Sender::Terminal),
        ) {
            return Err(CentreError::Forged);
        }
        terminal.call(Instruction::MakeSessionKeys, &[])?;
        Ok(Self { terminal, identity, certificate, records: Some(transcript.into_records()) })
    }
}

impl Plain<'_> {
    /// Steps d) and e): the certificate's body, and then its signature as a BIT STRING.
    fn present(&mut self, channel: &Certificate, suite: Suite) -> Result<()> {
        let sm = suite == Suite::Sm2;
        let bits = tlv::encode(BIT_STRING, &[&[0], &channel.signature[..]].concat());
        self.send_flagged(Instruction::HashServerCertificate { sm }, 0, &channel.body.der)?;
        self.send_flagged(
            Instruction::VerifyServerCertificate { sm },
            (bits.len() - channel.signature.len()) as u8,
            &bits,
        )
    }

    fn send_flagged(&mut self, instruction: Instruction, offset: u8, whole: &[u8]) -> Result<()> {
        let last = whole.len().saturating_sub(1) / PIECE;
        whole.chunks(PIECE).enumerate().try_for_each(|(index, piece)| {
            let [first, offset] = if index == 0 { [FIRST_PIECE, offset] } else { [0, 0] };
            let flags = first | if index == last { LAST_PIECE } else { 0 };
            self.call(instruction, &[&[flags, offset], piece].concat()).map(drop)
        })
    }

    /// Steps e) to h).
    fn prove(
        &mut self,
        identity: &Identity,
        suite: Suite,
        terminal: Hello,
        certificate: &Certificate,
        random: &mut dyn Random,
    ) -> Result<Transcript> {
        let centre = Hello::new(suite, random);
        let encrypted = self.call(Instruction::ExportMasterKey, &[])?;
        let signature =
            self.call(Instruction::ClientSign, &[terminal.hashed(), centre.hashed()].concat())?;
        // An E1 that does not decrypt fails at the signature like any other, or the centre would
        // be a padding oracle.
        let mut master = Master::new(random);
        identity.channel.key.decrypt_into(&encrypted, &mut master.0[..], random);
        if !certificate.key().verify(
            suite.hash(),
            &master.signed_with(terminal, centre),
            &signature,
        ) {
            return Err(CentreError::Forged);
        }
        let hash = |der: &[u8]| -> Vec<u8> { suite.hash().of(&[der]) };
        let (channel_hash, terminal_hash) =
            (hash(&identity.channel.certificate.body.der), hash(certificate.der()));
        let dialect = identity.dialect;
        Ok(Transcript {
            suite,
            dialect,
            master,
            terminal,
            centre,
            channel_hash,
            terminal_hash,
            signature,
            encrypted,
        })
    }
}
