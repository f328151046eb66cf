//! The commands that issue one card, and running them.

use alloc::vec::Vec;

use pboc_core::{CardLink, Command, Status};
use pboc_crypto::Key;
use pboc_proto::chip::MissingStatus;
use pboc_proto::ecard::EnterpriseId;
use pboc_proto::fmcos::{self, Protection, TRANSPORT_KEY};
use pboc_proto::issuer::KeySource;
use pboc_proto::secure::Mode;
use pboc_proto::{FileId, KeyIndex, KeyVersion, base, psam};

use super::steps::Builder;
use super::{Kind, Particulars, Profile, ProfileError};
use crate::ecard::WalletSetup;
use crate::error::if_offered;
use crate::{Channel, Error};

/// The commands that personalise one card. It holds that card's keys, and wipes them when dropped.
pub struct Script {
    profile: Profile,
    particulars: Particulars,
    pub(super) steps: Vec<Step>,
    pub(super) mode: Mode,
    pub(super) key_version: KeyVersion,
    pub(super) bank_key_version: Option<KeyVersion>,
    /// What replaces the transport key.
    pub(super) card_master: Option<Key>,
    pub(super) applications: Vec<FileId>,
    pub(super) wallets: Vec<WalletSetup>,
    pub(super) enterprise: Option<EnterpriseId>,
}

pub(super) struct Step {
    pub(super) command: Command,
    pub(super) secured: Option<(Securing, Key)>,
}

#[derive(Clone, Copy)]
pub(super) enum Securing {
    File(Protection),
    Wallet,
}

impl Script {
    pub fn new(
        profile: &Profile,
        card: &Particulars,
        keys: &mut dyn KeySource,
    ) -> Result<Self, ProfileError> {
        let (mode, applications) = (
            profile.chip().secure_messaging,
            profile.applications.iter().map(|df| df.id).collect(),
        );
        let empty = Self {
            profile: profile.clone(),
            particulars: card.clone(),
            steps: Vec::new(),
            mode,
            key_version: KeyVersion(0),
            bank_key_version: None,
            card_master: None,
            applications,
            wallets: Vec::new(),
            enterprise: None,
        };
        match profile.kind() {
            Kind::Blank => Ok(empty),
            _ => Builder { script: empty, profile, card, keys }.build(),
        }
    }

    /// The profile that it was made from.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    /// The card that it was made for.
    pub fn particulars(&self) -> &Particulars {
        &self.particulars
    }

    /// The version of the master keys that the card's keys come from.
    pub fn key_version(&self) -> KeyVersion {
        self.key_version
    }

    /// The same for its bank application, if it has one.
    pub fn bank_key_version(&self) -> Option<KeyVersion> {
        self.bank_key_version
    }

    /// The E-Card Pass wallets that the card gets.
    pub fn wallets(&self) -> &[WalletSetup] {
        &self.wallets
    }

    /// The enterprise whose master keys the PSAM gets.
    pub fn enterprise(&self) -> Option<EnterpriseId> {
        self.enterprise
    }

    /// Whether the card shows an application, or a PSAM's terminal number, that [`Script::run`]
    /// would erase.
    pub fn would_erase(&self, card: &mut dyn CardLink) -> Result<bool, Error> {
        let mut channel = Channel::new(card);
        channel.reset()?;
        if if_offered(channel.read_binary(psam::TERMINAL_FILE))?.is_some()
            || !channel.directory()?.is_empty()
        {
            return Ok(true);
        }
        let usual = [FileId([0x10, 0x01]), FileId([0x3F, 0x01]), psam::APPLICATION];
        // A card may refuse a file that it has. So "not there" is only 6A82, or what the card says
        // of FFFF, which ISO/IEC 7816-4 reserves.
        let for_no_file = channel.exchange(&base::select_id(FileId([0xFF, 0xFF])))?.status;
        for &id in self.applications.iter().chain(&usual) {
            let status = channel.exchange(&base::select_id(id))?.status;
            let is_like_no_file = status == for_no_file && MissingStatus::new(status).is_some();
            if status != Status::FILE_NOT_FOUND && !is_like_no_file {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Erases the card and personalises it. The card must hold the factory's transport key, or
    /// else this script's own master key, as it does after a run that was cut short.
    pub fn run(&self, card: &mut dyn CardLink) -> Result<(), Error> {
        let mut channel = Channel::new(card);
        channel.reset()?;
        channel.call(&base::select_id(FileId::MF))?;
        self.erase(&mut channel)?;
        for Step { command, secured } in &self.steps {
            match secured {
                None => channel.call(command),
                Some((Securing::Wallet, key)) => {
                    channel.manage_wallet(key, command.clone()).map(|()| Vec::new())
                }
                Some((Securing::File(protection), key)) => {
                    let envelope = channel.envelope(self.mode, key)?;
                    let encrypted = *protection == Protection::Encrypted;
                    channel.call(&if encrypted {
                        envelope.seal(command.clone())
                    } else {
                        envelope.sign(command.clone())
                    })
                }
            }?;
        }
        // Rights apply from when a DF is entered again.
        channel.reset()?;
        Ok(())
    }

    /// Each wrong key costs the card a try, so a key is shown only if the card asks for one.
    fn erase(&self, channel: &mut Channel<'_>) -> Result<(), Error> {
        let erase = fmcos::Instruction::EraseDf.command();
        if self.steps.is_empty() || if_offered(channel.call(&erase))?.is_some() {
            return Ok(());
        }
        match (channel.external_authenticate(KeyIndex(0), &TRANSPORT_KEY), &self.card_master) {
            (Err(Error::Declined(_)), Some(own)) => channel.external_authenticate(KeyIndex(0), own),
            (verdict, _) => verdict,
        }?;
        channel.call(&erase).map(drop)
    }
}
