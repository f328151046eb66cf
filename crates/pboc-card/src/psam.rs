//! The PSAM: the purchase commands, the general DES commands and WRITE KEY.

use alloc::vec::Vec;
use core::mem;

use pboc_core::Status;
use pboc_core::wire::Wire;
use pboc_crypto::{Cipher, Factor, Key, Mac};
use pboc_proto::ecard::Cancel;
use pboc_proto::fmcos::{self, Protection, Right};
use pboc_proto::psam::{
    self, AuthoriseCancel, CancelMac2, CryptMode, InitPurchase, Instruction, KeySpec, KeyType,
    PurchaseMac1, Usage,
};
use pboc_proto::purse::Purchase;
use pboc_proto::{Algorithm, KeyIndex, KeyVersion, TerminalCounter, TerminalId};
use serde::{Deserialize, Serialize};

use crate::card::{Answer, Card, Request, require};
use crate::memory::{DfId, Life, Secret, StoredKey};
use crate::session::Transaction;

/// The most data that one chain of DES CRYPT commands can MAC.
const MAX_CHAINED: usize = 4096;

/// What a DF holds as a PSAM's application.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Stored {
    masters: Vec<Master>,
    counter: TerminalCounter,
    wrong_mac2s: u8,
}

#[derive(Clone, Serialize, Deserialize)]
struct Master {
    usage: Usage,
    version: KeyVersion,
    secret: Secret,
    /// Other numbers of levels that it serves, for a scheme with several card types.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    other_levels: Vec<u8>,
}

impl Master {
    fn serves(&self, levels: usize) -> bool {
        let mut all = self.other_levels.iter().chain([&self.usage.levels]);
        all.any(|&served| usize::from(served) == levels)
    }
}

#[derive(Clone)]
pub(crate) struct AwaitingMac2 {
    expected: Mac,
    next_counter: TerminalCounter,
}

#[derive(Clone)]
pub(crate) struct AwaitingBlocks {
    kind: KeyType,
    key: Key,
    iv: Vec<u8>,
    blocks: Vec<u8>,
}

impl Stored {
    pub(crate) fn key_sizes(&self) -> impl Iterator<Item = usize> {
        self.masters.iter().map(|master| master.secret.size())
    }

    pub(crate) fn forgive_wrong_mac2s(&mut self) {
        self.wrong_mac2s = 0;
    }

    fn position(&self, kind: KeyType, version: KeyVersion, cipher: Cipher) -> Option<usize> {
        self.masters.iter().position(|key| {
            (key.usage.kind, key.version, key.secret.cipher) == (kind, version, cipher)
        })
    }

    /// The key of the card in a transaction, from up to three factors.
    fn card_key(
        &self,
        kind: KeyType,
        version: KeyVersion,
        algorithm: Algorithm,
        factors: &[u8],
    ) -> Result<Key, Status> {
        let factors = psam::parse_factors(factors).ok_or(Status::WRONG_LENGTH)?;
        match self.derive(self.position(kind, version, algorithm.cipher()), factors) {
            // Only a master that cards hold whole needs no factor.
            Err(_) if factors.is_empty() => Err(Status::WRONG_LENGTH),
            key => key,
        }
    }

    /// The terminal counter, and its next value.
    fn counters(&self) -> Result<(TerminalCounter, TerminalCounter), Status> {
        Ok((
            self.counter,
            TerminalCounter(self.counter.0.checked_add(1).ok_or(Status::COUNTER_AT_MAXIMUM)?),
        ))
    }

    /// The card's key, if the factors are as many as the master's levels.
    fn derive(&self, position: Option<usize>, factors: &[[u8; 8]]) -> Result<Key, Status> {
        let master = position
            .and_then(|position| self.masters.get(position))
            .ok_or(Status::UNKNOWN_KEY_INDEX)?;
        require(master.serves(factors.len()), Status::WRONG_DATA)?;
        Ok(psam::diversify(&master.secret.key()?, factors.iter().copied().map(Factor)))
    }
}

impl Card {
    pub(crate) fn run_psam(&mut self, instruction: Instruction, request: &Request<'_>) -> Answer {
        let data = &request.command.data;
        match instruction {
            Instruction::InitPurchase => self.init_purchase(data),
            Instruction::CreditPurchase => self.credit_purchase(request.data()?),
            Instruction::AuthoriseCancel => self.authorise_cancel(data),
            Instruction::InitCrypt(usage, version) => self.init_crypt(usage, version, data),
            Instruction::InitSession(usage, version) => self.init_session(usage, version, data),
            Instruction::Crypt(mode) => self.crypt(mode, data),
            Instruction::WriteKey => self.write_psam_key(request),
            _ => Err(Status::UNKNOWN_INSTRUCTION),
        }
    }

    fn init_purchase(&mut self, mut data: &[u8]) -> Answer {
        let InitPurchase { random, counter, amount, kind, at, key_version, algorithm } =
            Wire::take(&mut data).ok_or(Status::WRONG_LENGTH)?;
        let key = self.df().psam.card_key(KeyType::Purchase, key_version, algorithm, data)?;
        let (terminal_counter, next_counter) = self.df().psam.counters()?;

        let purchase = Purchase {
            kind,
            amount,
            terminal: self.terminal()?,
            terminal_counter,
            at,
            counter,
            random,
        };
        let session_key = purchase.session_key(&key);
        self.session.transaction = Transaction::AwaitingMac2(AwaitingMac2 {
            expected: purchase.mac2(&session_key),
            next_counter,
        });
        Ok(PurchaseMac1 { terminal_counter, mac1: purchase.mac1(&session_key) }.to_wire())
    }

    /// A card gives MAC1 only for its last purchase at this terminal, so this cannot mint money.
    fn authorise_cancel(&mut self, mut data: &[u8]) -> Answer {
        let AuthoriseCancel { random, counter, balance, amount, at, key_version, algorithm, mac1 } =
            Wire::take(&mut data).ok_or(Status::WRONG_LENGTH)?;
        let key = self.df().psam.card_key(KeyType::Cancel, key_version, algorithm, data)?;
        let (terminal_counter, next_counter) = self.df().psam.counters()?;
        let cancel = Cancel { amount, terminal: self.terminal()?, balance, counter, random };
        let session_key = cancel.session_key(&key);
        let cancel = cancel.coded(self.chip().wallet_types);
        require(cancel.mac1(&session_key) == mac1, Status::WRONG_MAC)?;
        self.df_mut().psam.counter = next_counter;
        self.session.transaction = Transaction::Idle;
        Ok(CancelMac2 { terminal_counter, mac2: cancel.mac2(&session_key, at) }.to_wire())
    }

    fn terminal(&self) -> Result<TerminalId, Status> {
        let file = self.memory.df(DfId::MF).file(psam::TERMINAL_FILE);
        file.and_then(|file| TerminalId::take(&mut file.bytes())).ok_or(Status::FILE_NOT_FOUND)
    }

    /// The terminal counter moves only when MAC2 verifies.
    fn credit_purchase(&mut self, mac2: Mac) -> Answer {
        let Transaction::AwaitingMac2(awaiting) = mem::take(&mut self.session.transaction) else {
            return Err(Status::WRONG_STATE);
        };
        let tries = self.chip().mac2_tries.clamp(1, 15);
        let df = self.df_mut();
        if mac2 == awaiting.expected {
            (df.psam.counter, df.psam.wrong_mac2s) = (awaiting.next_counter, 0);
            return Ok(Vec::new());
        }
        df.psam.wrong_mac2s = df.psam.wrong_mac2s.saturating_add(1);
        let left = tries.saturating_sub(df.psam.wrong_mac2s);
        if left == 0 {
            df.life = Life::Blocked;
        }
        Err(Status::failed_with_tries(left))
    }

    fn init_crypt(&mut self, usage: Usage, version: KeyVersion, data: &[u8]) -> Answer {
        let factors = psam::parse_factors(data).ok_or(Status::WRONG_LENGTH)?;
        let kind = usage.kind;
        require(may_mac(kind) || may_encrypt(kind), Status::CONDITIONS_NOT_SATISFIED)?;
        require(factors.len() == usage.levels.into(), Status::WRONG_LENGTH)?;
        let stored = &self.df().psam;
        let position = (stored.position(kind, version, Cipher::TripleDes))
            .or_else(|| stored.position(kind, version, Cipher::Sm4))
            .or_else(|| stored.position(kind, psam::sm4_version(version), Cipher::Sm4));
        let key = stored.derive(position, factors)?;
        let key = if matches!(kind, KeyType::PinReload | KeyType::Tac) { key.fold() } else { key };
        self.session.transaction = Transaction::AwaitingBlocks(AwaitingBlocks {
            kind,
            key,
            iv: Vec::new(),
            blocks: Vec::new(),
        });
        Ok(Vec::new())
    }

    /// As INIT_FOR_DESCRYPT, for a card that secures its commands as JR/T 0025.1, 8.3.4 prints it.
    fn init_session(&mut self, usage: Usage, version: KeyVersion, data: &[u8]) -> Answer {
        require(usage.kind == KeyType::CardMaintenance, Status::CONDITIONS_NOT_SATISFIED)?;
        let (&challenge, factors) = data.split_first_chunk().ok_or(Status::WRONG_LENGTH)?;
        let answer = self.init_crypt(usage, version, factors)?;
        if let Transaction::AwaitingBlocks(chain) = &mut self.session.transaction {
            chain.key = chain.key.xor_session_key(challenge);
        }
        Ok(answer)
    }

    /// The caller pads. The key is forgotten after a command that announces no more.
    fn crypt(&mut self, mode: CryptMode, data: &[u8]) -> Answer {
        let Transaction::AwaitingBlocks(mut chain) = mem::take(&mut self.session.transaction)
        else {
            return Err(Status::WRONG_STATE);
        };
        require(
            if mode.mac { may_mac(chain.kind) } else { may_encrypt(chain.kind) },
            Status::CONDITIONS_NOT_SATISFIED,
        )?;
        let block_len = chain.key.cipher().block_len();
        require(!data.is_empty() && data.len().is_multiple_of(block_len), Status::WRONG_LENGTH)?;

        let answer =
            if mode.mac { chain.mac(mode, data)? } else { chain.key.encrypt_zero_filled(data) };
        if mode.more {
            self.session.transaction = Transaction::AwaitingBlocks(chain);
        }
        Ok(answer)
    }

    /// Needs the key file's right, or else encryption and a MAC under the DF's master key.
    fn write_psam_key(&mut self, request: &Request<'_>) -> Answer {
        let secured = request.command.is_secured();
        self.check_right(if secured { Right::ALWAYS } else { self.key_file()?.add })?;
        let protection = if secured { Protection::Encrypted } else { Protection::None };
        let KeySpec { usage, version, key } = KeySpec::parse(&self.key_data(request, protection)?)?;
        match usage.kind {
            KeyType::Master => self.write_own_key(fmcos::KeyType::External, &key),
            KeyType::Maintenance => self.write_own_key(fmcos::KeyType::Maintenance, &key),
            _ => self.write_master(Master {
                usage,
                version,
                secret: Secret::of(&key),
                other_levels: Vec::new(),
            }),
        }
        .map(|()| Vec::new())
    }

    fn write_own_key(&mut self, kind: fmcos::KeyType, key: &Key) -> Result<(), Status> {
        let new = StoredKey::own(kind, key, Right::NEVER);
        let old = self.find_key(self.session.df, kind, KeyIndex(0));
        let freed =
            old.map(|slot| self.stored(slot)).transpose()?.map_or(0, |old| old.secret.size());
        self.check_key_space(&new.secret, freed)?;
        match old {
            Some(slot) => self.edit_key(slot, |key| *key = new),
            None => self.push_key(new),
        }
        Ok(())
    }

    fn write_master(&mut self, new: Master) -> Result<(), Status> {
        let stored = &self.df().psam;
        let old = stored.position(new.usage.kind, new.version, new.secret.cipher);
        self.check_key_space(
            &new.secret,
            old.and_then(|old| stored.key_sizes().nth(old)).unwrap_or(0),
        )?;
        let masters = &mut self.df_mut().psam.masters;
        match old.and_then(|old| masters.get_mut(old)) {
            Some(old) => *old = new,
            None => masters.push(new),
        }
        Ok(())
    }
}

impl AwaitingBlocks {
    /// Gives the MAC at the end of the chain, and nothing before.
    fn mac(&mut self, mode: CryptMode, mut data: &[u8]) -> Answer {
        if mode.iv {
            let (iv, rest) =
                data.split_at_checked(self.key.cipher().block_len()).ok_or(Status::WRONG_LENGTH)?;
            (self.iv, data) = (iv.to_vec(), rest);
            self.blocks.clear();
        }
        self.blocks.extend_from_slice(data);
        require(self.blocks.len() <= MAX_CHAINED, Status::WRONG_LENGTH)?;
        if mode.more {
            return Ok(Vec::new());
        }
        require(!self.blocks.is_empty(), Status::WRONG_LENGTH)?;
        let mut mac =
            self.key.mac_of_blocks(&self.iv, &self.blocks).map_err(|_| Status::WRONG_LENGTH)?;
        mac.truncate(Mac::LEN);
        Ok(mac)
    }
}

// Purchase, cancel and load keys are in neither list: with them, these commands would mint money (8.1.2).

fn may_mac(kind: KeyType) -> bool {
    use KeyType::*;
    matches!(kind, Mac | MacAndEncrypt | CardMaintenance | PinUnblock | PinReload | Tac)
}

fn may_encrypt(kind: KeyType) -> bool {
    use KeyType::*;
    matches!(kind, Encrypt | MacAndEncrypt | CardMaintenance | PinUnblock)
}

impl crate::Card {
    /// Lets a PSAM image's purse masters of this kind also serve cards with this many levels, and
    /// says whether that changed anything. A real PSAM's master has one number of levels.
    pub fn serve_levels(&mut self, kind: KeyType, levels: u8) -> bool {
        let of_purses = self.memory.dfs().filter(|(_, df)| df.name != pboc_proto::ecard::AID);
        let mut changed = false;
        for id in of_purses.map(|(id, _)| id).collect::<Vec<_>>() {
            for master in &mut self.memory.df_mut(id).psam.masters {
                if master.usage.kind == kind && !master.serves(levels.into()) {
                    master.other_levels.push(levels);
                    changed = true;
                }
            }
        }
        changed
    }

    /// For a PSAM image that replaces `old`: its terminal counters go on from that one's, so that no
    /// two purchases share a counter.
    pub fn continue_counters_of(&mut self, old: &Self) {
        for (_, before) in old.memory.dfs() {
            let same = self.memory.dfs().find(|(_, df)| df.name == before.name).map(|(id, _)| id);
            same.into_iter()
                .for_each(|id| self.memory.df_mut(id).psam.counter = before.psam.counter);
        }
    }
}
