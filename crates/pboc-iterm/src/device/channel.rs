//! The terminal's end of the secure channel. A state is named for what it awaits.

use alloc::vec::Vec;
use core::mem;

use pboc_core::Status;
use pboc_crypto::{PublicKey, secrets_equal};

use super::{Centre, Habit, Origin, Reply, Run, Screen};
use crate::channel::{FINISHED_LEN, Hello, Master, Records, Sender, Transcript};
use crate::command::{FIRST_PIECE, HAS_KEY, HAS_UNIT, LAST_PIECE};
use crate::pki::{Body, Fields, MAX_CERTIFICATE_LEN, Role};
use crate::{Instruction, Suite};

/// A command in a record is a short APDU, so this is generous.
const LONGEST_RECORD: usize = 1024;
const LONGEST_SIGNATURE: usize = 1024;

const OUT_OF_ORDER: Status = Status::CONDITIONS_NOT_SATISFIED;
const CHECK_FAILED: Status = Status::WRONG_SECURE_MESSAGE;

#[derive(Default)]
pub(super) enum ChannelState {
    #[default]
    Closed,
    Body(Hello, Pieces),
    Signature(Hello, Body, Vec<u8>),
    /// CLIENT SIGN and EXPORT MASTERKEY, in either order.
    Proofs(Proofs),
    CentreFinished(Transcript, Body),
    OwnFinished(Transcript, Body),
    Keys(Transcript, Body),
    /// With the pieces of a chained record.
    Open(Records, Vec<u8>),
}

/// The channel certificate's body so far, and where the centre says that its fields begin.
#[derive(Default)]
pub(super) struct Pieces {
    bytes: Vec<u8>,
    unit: Option<usize>,
    key: Option<usize>,
}

pub(super) struct Proofs {
    hello: Hello,
    channel: Body,
    master: Master,
    signed: Option<(Hello, Vec<u8>)>,
    encrypted: Option<Vec<u8>>,
}

type Step = Result<(ChannelState, Vec<u8>), Status>;

impl Run<'_> {
    /// The old state is dropped, and with it every key, unless the step succeeds.
    pub(super) fn handshake(&mut self, instruction: Instruction, data: &[u8]) -> Reply {
        let state = mem::take(&mut self.session.channel);
        self.end_channel();
        let (next, answer) = self.step(state, instruction, data)?;
        self.session.channel = next;
        Ok(answer)
    }

    fn step(&mut self, state: ChannelState, instruction: Instruction, data: &[u8]) -> Step {
        use {ChannelState as S, Instruction as I};
        let suite = self.suite().filter(|_| self.memory.is_personalised).ok_or(OUT_OF_ORDER)?;
        let is_own =
            |sm| if sm == (suite == Suite::Sm2) { Ok(()) } else { Err(Status::WRONG_P1_P2) };
        match (state, instruction) {
            (_, I::ClientHello) => {
                let hello = Hello::new(suite, self.module);
                Ok((S::Body(hello, Pieces::default()), hello.sent()))
            }
            (S::Body(hello, body), I::HashServerCertificate { sm }) => {
                is_own(sm).and_then(|()| self.take_body(hello, body, data))
            }
            (S::Signature(hello, channel, signature), I::VerifyServerCertificate { sm }) => {
                is_own(sm)
                    .and_then(|()| self.take_signature(suite, (hello, channel, signature), data))
            }
            (S::Proofs(proofs @ Proofs { signed: None, .. }), I::ClientSign) => {
                self.sign(suite, proofs, data)
            }
            (S::Proofs(proofs @ Proofs { encrypted: None, .. }), I::ExportMasterKey) => {
                let encrypted = proofs
                    .channel
                    .key
                    .encrypt(&*proofs.master.0, self.module)
                    .ok_or(Status::MEMORY_FAILURE)?;
                Ok((
                    self.after_proof(
                        suite,
                        Proofs { encrypted: Some(encrypted.clone()), ..proofs },
                    ),
                    encrypted,
                ))
            }
            (S::CentreFinished(..), I::VerifyHmac) if data.len() != FINISHED_LEN => {
                Err(Status::WRONG_LENGTH)
            }
            (S::CentreFinished(transcript, channel), I::VerifyHmac) => {
                secrets_equal(&transcript.finished(Sender::Centre), data)
                    .then_some(())
                    .ok_or(CHECK_FAILED)?;
                Ok((S::OwnFinished(transcript, channel), Vec::new()))
            }
            (S::OwnFinished(transcript, channel), I::GetHmac) => {
                let finished = transcript.finished(Sender::Terminal);
                Ok((S::Keys(transcript, channel), finished))
            }
            (S::Keys(transcript, channel), I::MakeSessionKeys) => {
                self.session.centre = Some(Centre { name: channel.name, ..Centre::default() });
                Ok((S::Open(transcript.into_records(), Vec::new()), Vec::new()))
            }
            _ => Err(OUT_OF_ORDER),
        }
    }

    /// D.3.7. The terminal parses the body itself, since no signature covers the offsets.
    fn take_body(&self, hello: Hello, mut pieces: Pieces, data: &[u8]) -> Step {
        let &[flags, offset, ref piece @ ..] = data else { return Err(Status::WRONG_LENGTH) };
        let place = Some(pieces.bytes.len() + usize::from(offset));
        if flags & HAS_UNIT != 0 {
            pieces.unit = place;
        }
        if flags & HAS_KEY != 0 {
            pieces.key = place;
        }
        append(&mut pieces.bytes, flags, piece, MAX_CERTIFICATE_LEN)?;
        if flags & LAST_PIECE == 0 {
            return Ok((ChannelState::Body(hello, pieces), Vec::new()));
        }
        let channel = Body::parse(pieces.bytes).map_err(|_| CHECK_FAILED)?;
        if self.memory.has(Habit::NeedsOffsets) {
            let fields = Fields::of(&channel, &self.memory.units.channel).ok_or(CHECK_FAILED)?;
            let unit = fields.unit.map(|unit| unit.start);
            if pieces.unit != unit || pieces.key != Some(fields.key.start) {
                return Err(Status::WRONG_DATA);
            }
        }
        Ok((ChannelState::Signature(hello, channel, Vec::new()), Vec::new()))
    }

    /// D.3.8. A wrong offset only makes the signature wrong.
    fn take_signature(
        &mut self,
        suite: Suite,
        (hello, channel, mut signature): (Hello, Body, Vec<u8>),
        data: &[u8],
    ) -> Step {
        let &[flags, offset, ref piece @ ..] = data else { return Err(Status::WRONG_LENGTH) };
        let offset = if signature.is_empty() { offset.into() } else { 0 };
        append(
            &mut signature,
            flags,
            piece.get(offset..).ok_or(Status::WRONG_LENGTH)?,
            LONGEST_SIGNATURE,
        )?;
        if flags & LAST_PIECE == 0 {
            return Ok((ChannelState::Signature(hello, channel, signature), Vec::new()));
        }
        let trust = self.memory.trust().ok_or(OUT_OF_ORDER)?;
        let checked =
            trust.check_body(&self.memory.units, &channel, &signature, Role::Channel, None);
        let takes_hash = channel.has_printed_hash() || !self.memory.has(Habit::Sha1Only);
        let takes_key = suite.admits(&channel.key) && self.takes_key(&channel.key);
        if checked.is_err() || !takes_hash || !takes_key {
            return Err(CHECK_FAILED);
        }
        let proofs = Proofs {
            hello,
            channel,
            master: Master::new(self.module),
            signed: None,
            encrypted: None,
        };
        Ok((ChannelState::Proofs(proofs), Vec::new()))
    }

    /// 8.2.2 f). The terminal signs only its own hello, a centre's, and its own M1.
    fn sign(&mut self, suite: Suite, proofs: Proofs, data: &[u8]) -> Step {
        let (ours, theirs) = data.split_at_checked(Hello::LEN).ok_or(Status::WRONG_LENGTH)?;
        let dialect = self.memory.dialect;
        let centre = Hello::from_hashed(theirs, dialect).ok_or(Status::WRONG_LENGTH)?;
        if ours != proofs.hello.hashed(dialect) || !suite.is_named_by(centre.algorithms) {
            return Err(CHECK_FAILED);
        }
        let signature = self
            .module
            .sign(&proofs.master.signed_with(proofs.hello, centre, dialect))
            .ok_or(Status::MEMORY_FAILURE)?;
        Ok((
            self.after_proof(suite, Proofs { signed: Some((centre, signature.clone())), ..proofs }),
            signature,
        ))
    }

    fn after_proof(&self, suite: Suite, proofs: Proofs) -> ChannelState {
        let Proofs {
            hello,
            channel,
            master,
            signed: Some((centre, signature)),
            encrypted: Some(encrypted),
        } = proofs
        else {
            return ChannelState::Proofs(proofs);
        };
        let own = self.memory.certificate.as_ref().map_or(&[][..], |own| own.der());
        let (channel_hash, terminal_hash) =
            (suite.hash().of(&[&channel.der]), suite.hash().of(&[own]));
        let dialect = self.memory.dialect;
        let transcript = Transcript {
            suite,
            dialect,
            master,
            terminal: hello,
            centre,
            channel_hash,
            terminal_hash,
            signature,
            encrypted,
        };
        ChannelState::CentreFinished(transcript, channel)
    }

    /// TRANSMIT ENCRYPTED COMMAND (D.3.12).
    pub(super) fn transmit(&mut self, more: bool, piece: &[u8]) -> Reply {
        let state = mem::take(&mut self.session.channel);
        self.take_record(state, more, piece).inspect_err(|_| self.end_channel())
    }

    fn take_record(&mut self, state: ChannelState, more: bool, piece: &[u8]) -> Reply {
        let ChannelState::Open(mut records, mut record) = state else { return Err(OUT_OF_ORDER) };
        record.extend(piece);
        if record.len() > LONGEST_RECORD {
            return Err(Status::WRONG_LENGTH);
        }
        if more {
            self.session.channel = ChannelState::Open(records, record);
            return Ok(Vec::new());
        }
        let response = self.execute(&records.open(&record).ok_or(CHECK_FAILED)?, Origin::Centre);
        let status = response.status.to_bytes();
        let answer = [&records.seal(&response.into_bytes())[..], &status].concat();
        // The command may have closed the channel. Its answer still goes under the keys.
        if self.session.centre.is_some() {
            self.session.channel = ChannelState::Open(records, Vec::new());
        }
        Ok(answer)
    }

    pub(super) fn close_channel(&mut self) -> Reply {
        self.end_channel();
        Ok(Vec::new())
    }

    /// Wipes the keys. An open transaction has its reversal in memory already.
    pub(super) fn end_channel(&mut self) {
        self.session.channel = ChannelState::Closed;
        if let Some(centre) = self.session.centre.take() {
            self.session.upload = None;
            self.session.card_user = self.session.card_user.filter(|&user| user == Origin::Host);
            if centre.open.is_some() {
                self.show_ending(Screen::Cancelled);
            }
        }
    }

    /// Whether [`Habit::ShortKeys`] lets it work with another party's key.
    pub(super) fn takes_key(&self, key: &PublicKey) -> bool {
        match (key, self.module.public_key()) {
            (PublicKey::Rsa(key), Some(PublicKey::Rsa(own))) => {
                key.size() <= own.size() || !self.memory.has(Habit::ShortKeys)
            }
            _ => true,
        }
    }

    pub(super) fn suite(&self) -> Option<Suite> {
        Suite::of(&self.module.public_key()?)
    }
}

fn append(whole: &mut Vec<u8>, flags: u8, piece: &[u8], limit: usize) -> Result<(), Status> {
    if (flags & FIRST_PIECE != 0) != whole.is_empty() {
        return Err(OUT_OF_ORDER);
    }
    whole.extend(piece);
    if whole.len() > limit { Err(Status::WRONG_LENGTH) } else { Ok(()) }
}
