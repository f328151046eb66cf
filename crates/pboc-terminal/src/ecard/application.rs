//! A selected E-Card Pass application: reading it, and managing its wallets.

use alloc::vec::Vec;

use pboc_core::wire::Wire;
use pboc_core::{Amount, CardLink, Command};
use pboc_crypto::{Cipher, Key};
use pboc_proto::card_type::CardFile;
use pboc_proto::ecard::{
    self, EnterpriseId, Instruction, KeyRecord, NewWallet, SubApplication, WalletId, WalletKey,
    WalletLogRecord, WalletRecord,
};
use pboc_proto::issuer::{
    EcardMark, Issuer, IssuerError, KeySource, Maintenance, MaintenanceRequest, Master,
};
use pboc_proto::purse::{IssuerData, LOG_FILE};
use pboc_proto::secure::Challenge;
use pboc_proto::{KeyVersion, Serial};

use super::WalletState;
use super::state::is_not_offered;
use crate::journal::CardId;
use crate::purse::Purse;
use crate::{Channel, Decline, Error};

/// The highest index that [`Ecard::wallets`] looks at. No command lists a card's wallets.
const LAST_LISTED: u8 = 0x10;

/// A card whose E-Card Pass application is selected.
pub struct Ecard<'a> {
    pub(crate) channel: Channel<'a>,
    blocked: bool,
    data: IssuerData,
    mark: EcardMark,
    is_serial_given: bool,
    /// Whether the card has refused `80 5C`, which is then not sent again.
    pub(super) refuses_wallet_reads: bool,
}

/// A wallet that is to be created, with its keys.
#[derive(Clone, Debug)]
pub struct WalletSetup {
    wallet: NewWallet,
    keys: Vec<KeyRecord>,
}

impl WalletSetup {
    /// Derives the wallet's keys from the newest masters of its enterprise.
    pub fn new(
        wallet: NewWallet,
        serial: Serial,
        source: &mut dyn KeySource,
    ) -> Result<Self, IssuerError> {
        let WalletId { enterprise, sub_application } = wallet.record.id();
        let mut key = |&kind| {
            let master = Master::Ecard(enterprise, kind);
            // The factors contain the version, so it has to be learnt first.
            let (version, _) = source.card_key(master, Cipher::TripleDes, Default::default())?;
            let [of_card, of_wallet] = ecard::factors(serial, sub_application, version);
            Ok(KeyRecord {
                kind,
                version,
                key: source.card_key(master, Cipher::TripleDes, of_wallet)?.1.diversify(of_card),
            })
        };
        Ok(Self {
            wallet,
            keys: WalletKey::ALL.iter().map(&mut key).collect::<Result<_, IssuerError>>()?,
        })
    }

    pub fn wallet(&self) -> &NewWallet {
        &self.wallet
    }

    pub fn key_version(&self) -> KeyVersion {
        self.keys.first().map_or_else(KeyVersion::default, |key| key.version)
    }

    /// In clear: each is sealed when its challenge is known.
    pub(crate) fn commands(&self) -> impl Iterator<Item = Command> {
        let keys = self
            .keys
            .iter()
            .map(|key| Instruction::WriteKey.command().with_data(&key.encode()[..]));
        [Instruction::CreateWallet.with(&self.wallet)].into_iter().chain(keys)
    }
}

impl<'a> Ecard<'a> {
    /// Resets the card and enters the application.
    pub fn open(card: &'a mut dyn CardLink) -> Result<Self, Error> {
        Self::open_numbered(card, None)
    }

    /// As [`Ecard::open`]. `serial` is for a blocked application whose FCI does not tell its own.
    pub fn open_numbered(
        card: &'a mut dyn CardLink,
        serial: Option<Serial>,
    ) -> Result<Self, Error> {
        let mut channel = Channel::new(card);
        channel.reset()?;
        Self::enter(channel, serial)
    }

    pub(crate) fn find(channel: Channel<'a>) -> Result<Self, Error> {
        Self::enter(channel, None)
    }

    fn enter(channel: Channel<'a>, given: Option<Serial>) -> Result<Self, Error> {
        let as_purse = Purse::named(channel, ecard::AID, given)?;
        let file_15 = as_purse.files().start_of(CardFile::ISSUER);
        let has_own_key = ecard::has_own_maintenance_key(&file_15);
        let data = as_purse.issuer_data()?;
        Ok(Self {
            data: if file_15.is_empty() { data } else { ecard::issuer_data(data) },
            mark: if has_own_key { EcardMark::OwnKey } else { EcardMark::Unmarked },
            is_serial_given: as_purse.is_serial_given,
            blocked: as_purse.is_blocked(),
            channel: as_purse.channel,
            refuses_wallet_reads: false,
        })
    }

    /// For commands that have no method here.
    pub fn channel(&mut self) -> &mut Channel<'a> {
        &mut self.channel
    }

    /// File 15.
    pub fn issuer_data(&self) -> IssuerData {
        self.data
    }

    pub(crate) fn id(&self) -> CardId {
        CardId { issuer: self.data.issuer, serial: self.data.serial }
    }

    /// A wallet's whole description, by a vendor's command that a card need not have.
    pub fn wallet(&mut self, id: WalletId) -> Result<WalletRecord, Error> {
        self.require_unblocked()?;
        self.channel.ask(&Instruction::ReadWallet.with(&id))
    }

    /// An enterprise's wallets with indices 01 to 10.
    pub fn wallets(&mut self, enterprise: EnterpriseId) -> Result<Vec<WalletRecord>, Error> {
        let read = (1..=LAST_LISTED).map(|index| {
            self.wallet(WalletId { enterprise, sub_application: SubApplication(index) })
        });
        read.filter(|record| *record != Err(Decline::NoWallet.into())).collect()
    }

    /// As [`Ecard::wallets`], but also on a card that has only the standard's commands.
    pub fn states(&mut self, enterprise: EnterpriseId) -> Result<Vec<WalletState>, Error> {
        let read = (1..=LAST_LISTED).map(|index| {
            self.state(WalletId { enterprise, sub_application: SubApplication(index) })
        });
        read.filter(|state| *state != Err(Decline::NoWallet.into())).collect()
    }

    /// In the wallet's unit, its overdraw limit included.
    pub fn balance(&mut self, id: WalletId) -> Result<Amount, Error> {
        self.require_unblocked()?;
        match self.channel.ask(&Instruction::GetBalance.with(&id)) {
            Err(error) if is_not_offered(&error) => Ok(self.purchase_of_nothing(id)?.balance),
            balance => balance,
        }
    }

    /// The log of all wallets, newest first. Only our cards are known to keep one.
    pub fn log(&mut self) -> Result<Vec<WalletLogRecord>, Error> {
        Ok(self
            .channel
            .read_records(LOG_FILE)?
            .iter()
            .filter_map(|record| Wire::from_wire(record))
            .collect())
    }

    /// Creates a wallet and writes its keys, under the application's master key. If the wallet is
    /// there already, as after a run that was cut short, only the keys are written.
    pub fn create_wallet(&mut self, master: &Key, setup: &WalletSetup) -> Result<(), Error> {
        let find = Instruction::FindWallet.with(&setup.wallet.record.id());
        let exists = crate::error::if_offered(self.channel.call(&find))?.is_some();
        setup
            .commands()
            .skip(exists.into())
            .try_for_each(|command| self.channel.manage_wallet(master, command))
    }

    /// Replaces a wallet's description, to lock it or renew it.
    pub fn update_wallet(&mut self, master: &Key, record: &WalletRecord) -> Result<(), Error> {
        let command = record.update_command(master, self.channel.challenge()?);
        self.channel.call(&command).map(drop)
    }

    /// As [`Purse::maintain`]. Wallets have no PIN, so it blocks, unblocks and writes files.
    pub fn maintain(&mut self, issuer: &mut dyn Issuer, action: Maintenance) -> Result<(), Error> {
        let request = self.maintenance_request(action);
        self.channel.maintain(issuer, request)
    }

    /// As [`Purse::maintenance_request`].
    pub fn maintenance_request(&self, action: Maintenance) -> MaintenanceRequest {
        let mut request = MaintenanceRequest::new(self.data.serial, Challenge::default(), action);
        request.ecard = Some(self.mark);
        request.only_if_registered = self.is_serial_given;
        request
    }

    pub(crate) fn require_unblocked(&self) -> Result<(), Decline> {
        if self.blocked { Err(Decline::Blocked) } else { Ok(()) }
    }
}

impl Channel<'_> {
    pub(crate) fn manage_wallet(&mut self, master: &Key, command: Command) -> Result<(), Error> {
        let envelope = ecard::management_envelope(master, self.challenge()?);
        self.call(&envelope.seal(command)).map(drop)
    }
}
