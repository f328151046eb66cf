//! What both ends compute in the handshake (8.2.2).

use alloc::vec::Vec;

use pboc_core::Random;
use zeroize::Zeroizing;

use super::Records;
use crate::{Dialect, Suite};

/// F1, F2 and X are cut to the length of a SHA-1 hash (Table D.31).
pub(crate) const FINISHED_LEN: usize = 20;

/// One end's random number and algorithm byte.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Hello {
    pub(crate) random: [u8; 32],
    pub(crate) algorithms: u8,
}

impl Hello {
    pub(crate) const LEN: usize = 33;

    pub(crate) fn new(suite: Suite, source: &mut dyn Random) -> Self {
        let mut random = [0; 32];
        source.fill(&mut random);
        Self { random, algorithms: suite as u8 }
    }

    /// R1 or R2 of 8.2.2, where the random number comes first.
    pub(crate) fn hashed(self, dialect: Dialect) -> Vec<u8> {
        if dialect.algorithm_first {
            return self.sent();
        }
        [&self.random[..], &[self.algorithms]].concat()
    }

    pub(crate) fn from_hashed(bytes: &[u8], dialect: Dialect) -> Option<Self> {
        if dialect.algorithm_first {
            return Self::from_sent(bytes);
        }
        let (&algorithms, random) = bytes.split_last()?;
        Some(Self { random: random.try_into().ok()?, algorithms })
    }

    /// The answer to GET CLIENT HELLO (D.3.6): the algorithm byte comes first.
    pub(crate) fn sent(self) -> Vec<u8> {
        [&[self.algorithms], &self.random[..]].concat()
    }

    pub(crate) fn from_sent(bytes: &[u8]) -> Option<Self> {
        let (&algorithms, random) = bytes.split_first()?;
        Some(Self { random: random.try_into().ok()?, algorithms })
    }
}

/// M1, the shared master key.
pub(crate) struct Master(pub(crate) Zeroizing<[u8; 48]>);

impl Master {
    pub(crate) fn new(random: &mut dyn Random) -> Self {
        let mut bytes = Zeroizing::new([0; 48]);
        random.fill(&mut *bytes);
        Self(bytes)
    }

    /// R3, which the terminal signs.
    pub(crate) fn signed_with(
        &self,
        terminal: Hello,
        centre: Hello,
        dialect: Dialect,
    ) -> Zeroizing<Vec<u8>> {
        Zeroizing::new([&terminal.hashed(dialect)[..], &centre.hashed(dialect), &*self.0].concat())
    }
}

/// Whose finished message it is.
#[derive(Clone, Copy)]
pub(crate) enum Sender {
    Centre,
    Terminal,
}

/// A handshake up to step i).
pub(crate) struct Transcript {
    pub(crate) suite: Suite,
    pub(crate) dialect: Dialect,
    pub(crate) master: Master,
    pub(crate) terminal: Hello,
    pub(crate) centre: Hello,
    /// H2, of the channel certificate's signed body, which is all that the terminal is given.
    pub(crate) channel_hash: Vec<u8>,
    /// H3, of the whole terminal certificate.
    pub(crate) terminal_hash: Vec<u8>,
    /// S1.
    pub(crate) signature: Vec<u8>,
    /// E1.
    pub(crate) encrypted: Vec<u8>,
}

impl Transcript {
    /// F1 or F2.
    pub(crate) fn finished(&self, sender: Sender) -> Vec<u8> {
        let h4 = self.suite.hash().of(&[
            &self.terminal.hashed(self.dialect),
            &self.centre.hashed(self.dialect),
            &self.channel_hash,
            &self.terminal_hash,
            &self.signature,
            &self.encrypted,
        ]);
        let label = match sender {
            Sender::Centre => b"SERVER",
            Sender::Terminal => b"CLIENT",
        };
        self.hmac(&[label, &h4]).to_vec()
    }

    /// Step n). It uses up the master key.
    pub(crate) fn into_records(self) -> Records {
        let (ours, theirs) = (&self.terminal.random, &self.centre.random);
        let keys = self.hmac(&[b"KEY", ours, theirs]);
        let first = core::array::from_fn(|i| if i < 8 { ours[i] } else { theirs[i - 8] });
        Records::new(self.suite.cipher(), self.dialect, &keys, u128::from_be_bytes(first))
    }

    fn hmac(&self, parts: &[&[u8]]) -> Zeroizing<[u8; FINISHED_LEN]> {
        let pad_len = if self.suite == Suite::Sm2 && !self.dialect.rfc_hmac { 32 } else { 64 };
        let mac = self.suite.hash().hmac(pad_len, &self.master.0[..16], parts);
        Zeroizing::new(core::array::from_fn(|i| mac[i]))
    }
}
