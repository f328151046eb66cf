//! Secure messaging (JR/T 0025.1, 8.3): a MAC on a command, and encryption of its data.

use alloc::vec::Vec;

use pboc_core::{Command, Status, hex};
use pboc_crypto::{Key, Mac, pad};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

/// How the challenge enters a secured command.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// As real cards do it: the challenge is the IV, and the card's key is used as it is.
    #[default]
    ChallengeIv,
    /// As 8.3 is printed: the IV is zeros, and the key is XORed with the challenge (8.3.4).
    SessionKey,
}

impl Mode {
    /// The word for it in a profile, a card type and the ledger.
    pub const fn name(self) -> &'static str {
        match self {
            Self::ChallengeIv => "challenge-iv",
            Self::SessionKey => "session-key",
        }
    }
}

/// The answer to GET CHALLENGE, filled with zeros to eight bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Challenge(#[serde(with = "hex")] [u8; 8]);

impl Challenge {
    /// `None` unless there are 4 or 8 bytes (6.2.7.4).
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let filled = core::array::from_fn(|i| bytes.get(i).copied().unwrap_or(0));
        matches!(bytes.len(), 4 | 8).then_some(Self(filled))
    }

    pub const fn bytes(self) -> [u8; 8] {
        self.0
    }

    /// The data of EXTERNAL AUTHENTICATE: one block.
    pub fn cryptogram(self, key: &Key) -> Vec<u8> {
        key.encrypt_zero_filled(&self.0)
    }

    /// The same in eight bytes, as toll cards and PSAMs take it: an SM4 block's halves are XORed.
    pub fn short_cryptogram(self, key: &Key) -> [u8; 8] {
        let mut short = [0; 8];
        for (at, byte) in self.cryptogram(key).into_iter().enumerate() {
            short[at % 8] ^= byte;
        }
        short
    }
}

/// The key and IV that secure one command and its answer.
#[derive(Debug)]
pub struct Envelope {
    key: Key,
    iv: [u8; 8],
}

impl Envelope {
    pub fn new(mode: Mode, key: &Key, challenge: Challenge) -> Self {
        match mode {
            Mode::ChallengeIv => Self { key: key.clone(), iv: challenge.0 },
            Mode::SessionKey => Self::without_iv(key.xor_session_key(challenge.0)),
        }
    }

    pub(crate) fn without_iv(key: Key) -> Self {
        Self { key, iv: [0; 8] }
    }

    /// Marks the command's CLA and appends the MAC.
    pub fn sign(&self, command: Command) -> Command {
        let mac = self.mac(&Zeroizing::new(mac_input(&command)));
        with_mac(command, mac)
    }

    /// Encrypts the command's data, then signs it.
    pub fn seal(&self, mut command: Command) -> Command {
        let plain = Zeroizing::new(core::mem::take(&mut command.data));
        self.sign(command.with_data(self.encrypt(&plain)))
    }

    /// The command's data without its MAC, if the MAC is right. Else 6987 or 6988.
    pub fn verify<'a>(&self, command: &'a Command) -> Result<&'a [u8], Status> {
        let (data, mac) = command.data.split_last_chunk().ok_or(Status::MAC_MISSING)?;
        let expected = self.mac(&Zeroizing::new(covered(command.header(), data)));
        (expected == Mac(*mac)).then_some(data).ok_or(Status::WRONG_SECURE_MESSAGE)
    }

    /// The MAC of any data under this key and IV, such as the answer to a protected read.
    pub fn mac(&self, data: &[u8]) -> Mac {
        self.key.mac_with_iv(&self.iv, data)
    }

    /// 8.3.3.3: a length byte and the data, padded only if they do not fill their last block.
    pub fn encrypt(&self, plain: &[u8]) -> Vec<u8> {
        let block_len = self.key.cipher().block_len();
        let mut framed = Zeroizing::new([&[plain.len() as u8], plain].concat());
        if !framed.len().is_multiple_of(block_len) {
            framed = Zeroizing::new(pad(&framed, block_len));
        }
        self.key.encrypt_zero_filled(&framed)
    }

    /// 8.3.3.4. 6988 if the data is not whole blocks, or its length byte is too large.
    pub fn decrypt(&self, encrypted: &[u8]) -> Result<Zeroizing<Vec<u8>>, Status> {
        let framed = self.key.decrypt(encrypted).map_err(|_| Status::WRONG_SECURE_MESSAGE)?;
        let plain = framed.split_first().and_then(|(&length, rest)| rest.get(..length.into()));
        plain.map(|plain| Zeroizing::new(plain.to_vec())).ok_or(Status::WRONG_SECURE_MESSAGE)
    }
}

/// What the MAC of a command that is about to be secured covers, for a PSAM to compute it.
pub fn mac_input(command: &Command) -> Vec<u8> {
    covered([command.cla | 0x04, command.ins, command.p1, command.p2], &command.data)
}

/// The secured form of a command, given the MAC of its [`mac_input`].
pub fn with_mac(mut command: Command, mac: Mac) -> Command {
    command.cla |= 0x04;
    // Growing in place could leave a copy of a key behind.
    let data = [&command.data[..], &mac.0].concat();
    command.with_data(data)
}

/// 8.3.2.4, step 2: Lc counts the MAC.
fn covered(header: [u8; 4], data: &[u8]) -> Vec<u8> {
    [&header[..], &[(data.len() + 4) as u8], data].concat()
}
