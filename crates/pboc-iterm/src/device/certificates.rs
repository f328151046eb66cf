//! Personalisation (7.3) and the management of certificates (6.3, D.3.1 to D.3.4).

use alloc::vec::Vec;

use pboc_core::Status;

use super::memory::Advice;
use super::{FIRMWARE, Memory, Reply, Run};
use crate::pki::{self, Certificate, MAX_CERTIFICATE_LEN, Trust};
use crate::{Instruction, Place, Suite, TerminalData};

/// One for each of two centres (Table A.1).
const MOST_PIN_CERTIFICATES: usize = 2;

/// A certificate on its way in. Nothing changes until all of it is here.
pub(super) struct Upload {
    target: (Place, Purpose),
    bytes: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Add,
    Update,
}

impl Run<'_> {
    /// Table 2: it is written once.
    pub(super) fn write_terminal_data(&mut self, data: &[u8]) -> Reply {
        let data = TerminalData::from_bytes(data).map_err(|_| Status::WRONG_DATA)?;
        if self.memory.data.is_some_and(|written| written != data) {
            return Err(Status::CONDITIONS_NOT_SATISFIED);
        }
        self.store(|memory| memory.data = Some(data))
    }

    /// 7.4.3 d) and e). The answer is the public key, as a SubjectPublicKeyInfo.
    pub(super) fn generate_key(&mut self, algorithms: u8) -> Reply {
        let suite = Suite::offered_by(algorithms).next().ok_or(Status::WRONG_P1_P2)?;
        if self.memory.certificate.is_some() {
            return Err(Status::CONDITIONS_NOT_SATISFIED);
        }
        self.module
            .generate_key(suite)
            .as_ref()
            .and_then(pki::key_to_der)
            .ok_or(Status::MEMORY_FAILURE)
    }

    pub(super) fn end_personalisation(&mut self) -> Reply {
        let is_whole = self.memory.certificate.is_some()
            && self.memory.root.is_some()
            && !self.memory.pin_certificates.is_empty();
        is_whole.then_some(()).ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        self.store(|memory| memory.is_personalised = true)
    }

    /// Takes one piece. Offset 0 starts afresh, and any other must follow on.
    pub(super) fn upload(&mut self, instruction: Instruction, piece: &[u8]) -> Reply {
        let (target, offset) = match instruction {
            Instruction::AddCertificate { place, offset } => ((place, Purpose::Add), offset),
            Instruction::UpdateCertificate { place, offset } => ((place, Purpose::Update), offset),
            Instruction::InstallTerminalCertificate { offset } => {
                ((Place::Terminal, Purpose::Add), offset)
            }
            _ => return Err(Status::UNKNOWN_INSTRUCTION),
        };
        let earlier =
            self.session.upload.take().filter(|upload| offset != 0 && upload.target == target);
        let mut bytes = earlier.map(|upload| upload.bytes).unwrap_or_default();
        if bytes.len() != usize::from(offset) {
            return Err(Status::WRONG_P1_P2);
        }
        bytes.extend(piece);
        match pki::der_length(&bytes) {
            Some(length) if length > MAX_CERTIFICATE_LEN => Err(Status::NO_SPACE),
            Some(length) if length < bytes.len() => Err(Status::WRONG_LENGTH),
            Some(length) if length == bytes.len() => {
                self.install(target, Certificate::from_der(&bytes).map_err(|_| Status::WRONG_DATA)?)
            }
            // A header takes six bytes at most.
            None if bytes.len() >= 6 => Err(Status::WRONG_DATA),
            _ => {
                self.session.upload = Some(Upload { target, bytes });
                Ok(Vec::new())
            }
        }
    }

    fn install(&mut self, (place, purpose): (Place, Purpose), new: Certificate) -> Reply {
        self.check_certificate(place, &new)?;
        let pins = &self.memory.pin_certificates;
        let index = pins.iter().position(|pin| pin.name() == new.name()).or_else(|| {
            self.memory
                .pin_index(self.centre_name().unwrap_or_default())
                .filter(|_| purpose == Purpose::Update)
        });
        let old = if place == Place::Pin {
            index.map(|index| &pins[index])
        } else {
            self.memory.at(place, None)
        };
        match (purpose, old) {
            // The centre sends it again if the answer was lost.
            (_, Some(old)) if *old == new => return Ok(Vec::new()),
            (Purpose::Add, Some(_)) => return Err(Status::CONDITIONS_NOT_SATISFIED),
            (Purpose::Update, None) => return Err(Status::WRONG_DATA),
            (_, None) if place == Place::Pin && pins.len() == MOST_PIN_CERTIFICATES => {
                return Err(Status::NO_SPACE);
            }
            _ => {}
        }
        self.replace(place, index, Some(new))
    }

    fn check_certificate(&self, place: Place, new: &Certificate) -> Result<(), Status> {
        let trust = if place == Place::Root {
            Some(Trust { root: new, second: None })
        } else {
            self.memory.trust()
        };
        let (trust, key) =
            trust.zip(self.module.public_key()).ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        // An outside CA has names of its own, but none may be another terminal's data.
        let named = new.name().parse::<TerminalData>().ok();
        let is_own = *new.key() == key && named.is_none_or(|named| Some(named) == self.memory.data);
        let fits = new.key().suite() == key.suite()
            && self.takes_key(new.key())
            && (place != Place::Terminal || is_own);
        let is_trusted = trust.check_in(&self.memory.units, new, place.role(), None).is_ok();
        if fits && is_trusted { Ok(()) } else { Err(Status::WRONG_SECURE_MESSAGE) }
    }

    /// D.3.3. A centre can delete only the PIN certificate that serves it.
    pub(super) fn delete_certificate(&mut self, place: Place, proof: &[u8]) -> Reply {
        let data = self.memory.data.ok_or(Status::CONDITIONS_NOT_SATISFIED)?;
        if proof != [data.as_str(), FIRMWARE].concat().as_bytes() {
            return Err(Status::WRONG_DATA);
        }
        let old = self.memory.at(place, self.centre_name()).ok_or(Status::WRONG_DATA)?;
        let index = self.memory.pin_certificates.iter().position(|pin| pin == old);
        self.replace(place, index, None)
    }

    /// A root stays while a pressing record waits, or its centre might never be let in to fetch it.
    fn replace(
        &mut self,
        place: Place,
        pin_index: Option<usize>,
        new: Option<Certificate>,
    ) -> Reply {
        let is_awaited = self.memory.advices.iter().any(Advice::is_pressing);
        if place != Place::Pin && self.memory.at(place, None).is_some() && is_awaited {
            return Err(Status::CONDITIONS_NOT_SATISFIED);
        }
        self.store(|memory| put(memory, place, pin_index, new))
    }

    pub(super) fn read_certificate(&self, instruction: Instruction) -> Reply {
        let (Instruction::ReadCertificate(place) | Instruction::ReadCertificateHash(place)) =
            instruction
        else {
            return Err(Status::UNKNOWN_INSTRUCTION);
        };
        let der = self.memory.at(place, self.centre_name()).ok_or(Status::WRONG_DATA)?.der();
        match instruction {
            Instruction::ReadCertificate(_) => Ok(der.into()),
            _ => Ok(self.suite().ok_or(Status::CONDITIONS_NOT_SATISFIED)?.hash().of(&[der])),
        }
    }
}

/// `pin_index` is that of the PIN certificate to replace.
fn put(memory: &mut Memory, place: Place, pin_index: Option<usize>, new: Option<Certificate>) {
    match place {
        Place::Terminal => memory.certificate = new,
        Place::Root => memory.root = new,
        Place::SecondRoot => memory.second_root = new,
        Place::Pin => {
            let end = memory.pin_certificates.len();
            memory
                .pin_certificates
                .splice(pin_index.map_or(end..end, |index| index..index + 1), new);
        }
    }
}
