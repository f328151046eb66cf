//! A terminal that holds a good key, and says whatever it likes inside the channel.

use pboc_core::{CardLink, Command, LinkError, SeededRandom};
use pboc_crypto::Hash;
use pboc_iterm::{Instruction, Session, Suite};

use self::record::Records;
use crate::{Scene, Terminal};

#[path = "../../crates/pboc-iterm/src/channel/record.rs"]
mod record;

/// The length of the key block, by the name that `record` has for it.
const FINISHED_LEN: usize = 20;

/// A sound terminal does its handshake, and `inside` answers what the records hold.
pub struct Rogue<'a, L> {
    scene: &'a Scene,
    front: Terminal,
    inside: L,
    /// The terminal's random number and the centre's.
    randoms: [Vec<u8>; 2],
    master: Vec<u8>,
    records: Option<Records>,
    pieces: Vec<u8>,
}

impl<'a, L: CardLink> Rogue<'a, L> {
    pub fn new(scene: &'a Scene, inside: L) -> Self {
        let (randoms, master, pieces) = Default::default();
        Self { scene, front: scene.terminal(), inside, randoms, master, records: None, pieces }
    }

    /// JR/T 0025.16, 8.2.2 n).
    fn session_keys(&self) -> Records {
        let (suite, [terminal, centre]) = (self.scene.suite, &self.randoms);
        let (hash, pad_len) = if suite == Suite::Sm2 { (Hash::Sm3, 32) } else { (Hash::Sha1, 64) };
        let keys = hash.hmac(pad_len, &self.master[..16], &[b"KEY", terminal, centre]);
        let first =
            u128::from_be_bytes([&terminal[..8], &centre[..8]].concat().try_into().unwrap());
        Records::new(suite.cipher(), Default::default(), keys.first_chunk().unwrap(), first)
    }
}

impl<L: CardLink> CardLink for Rogue<'_, L> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        self.front.reset()
    }

    fn transmit(&mut self, apdu: &[u8]) -> Result<Vec<u8>, LinkError> {
        let command = Command::parse(apdu).unwrap();
        let instruction = Instruction::parse(*apdu.first_chunk().unwrap()).unwrap();
        if let (Instruction::Transmit { more }, Some(records)) = (instruction, &mut self.records) {
            self.pieces.extend(&command.data);
            if more {
                return Ok(vec![0x90, 0]);
            }
            let plain = records.open(&std::mem::take(&mut self.pieces)).unwrap();
            return Ok(
                [&records.seal(&self.inside.transmit(&plain)?)[..], &[0x90, 0, 0x90, 0]].concat()
            );
        }
        let answer = self.front.transmit(apdu)?;
        match instruction {
            Instruction::ClientSign => {
                self.randoms = [0, 33].map(|start| command.data[start..start + 32].into());
            }
            Instruction::ExportMasterKey => {
                let key = &self.scene.centre[0].channel.key;
                let master = key.decrypt(&answer[..answer.len() - 2], &mut SeededRandom::new(1));
                self.master = master.unwrap().to_vec();
            }
            Instruction::MakeSessionKeys => self.records = Some(self.session_keys()),
            _ => {}
        }
        Ok(answer)
    }
}

/// A terminal as it is seen inside an open channel.
pub struct Inside<'a>(pub Session<'a>);

impl CardLink for Inside<'_> {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        Ok(Vec::new())
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        let Ok(command) = Command::parse(command) else { return Ok(vec![0x67, 0]) };
        let answer = self.0.send(&command).map_err(|error| LinkError::device(&error))?;
        Ok(answer.into_bytes())
    }
}
