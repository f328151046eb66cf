//! A selected purse application: its type, its files and its PIN.

use alloc::{string::String, vec::Vec};

use pboc_core::wire::Wire;
use pboc_core::{Amount, CardLink, Command, Status};
use pboc_crypto::{Factor, Pin};
use pboc_proto::card_type::{
    CardFile, CardType, CardTypes, DEFAULT_NAME, Files, NamedType, Selector,
};
use pboc_proto::issuer::PurseKey;
use pboc_proto::purse::{self, Account, Holder, Instruction, IssuerData, LogRecord, Proof};
use pboc_proto::{Algorithm, Counter, KeyIndex, KeyVersion, Serial, TransactionType};

use super::funds::reported_balance;
use super::search::Entered;
use crate::error::if_offered;
use crate::journal::CardId;
use crate::{Channel, Decline, Error, Psam};

/// A card whose purse application is selected.
pub struct Purse<'a> {
    pub(crate) channel: Channel<'a>,
    pub(super) selector: Selector,
    /// Its DF's name. Empty if the card does not show it.
    pub(super) name: Vec<u8>,
    blocked: bool,
    files: Files,
    issuer_data: Option<IssuerData>,
    pub(crate) is_serial_given: bool,
    /// With its name. `None` for the default type.
    added_type: Option<(String, CardType)>,
}

impl<'a> Purse<'a> {
    /// Resets the card and enters its purse: by the PBOC or T-Union AID, else by the card's
    /// directory, else by the usual file identifiers.
    pub fn open(card: &'a mut dyn CardLink) -> Result<Self, Error> {
        Self::open_among(card, &CardTypes::default(), None)
    }

    /// As [`Purse::open`], but a scheme's added types come first.
    ///
    /// `serial` is for a card that does not tell its own: one with no file for it, or a blocked one
    /// whose FCI lacks it.
    pub fn open_among(
        card: &'a mut dyn CardLink,
        types: &CardTypes,
        serial: Option<Serial>,
    ) -> Result<Self, Error> {
        let mut channel = Channel::new(card);
        channel.reset()?;
        Self::find(channel, types, serial, &[])
    }

    /// `given` serves only if the card does not tell its `own` serial number.
    pub(super) fn new(
        channel: Channel<'a>,
        entered: Entered,
        added: Option<&NamedType>,
        own: Option<Serial>,
        given: Option<Serial>,
    ) -> Self {
        let Entered { selector, name, blocked, files, .. } = entered;
        // A file 15 that is missing or short leaves zeros, which are no issuer and no dates.
        let mut file_15 = files.start_of(CardFile::ISSUER);
        file_15.resize(IssuerData::LEN.max(file_15.len()), 0);
        let data = IssuerData::take(&mut &file_15[..]);
        let issuer_data =
            data.zip(own.or(given)).map(|(data, serial)| IssuerData { serial, ..data });
        let added_type = added.map(|named| (named.name.clone(), named.card_type.clone()));
        let is_serial_given = own.is_none();
        Self { channel, selector, name, blocked, files, issuer_data, is_serial_given, added_type }
    }

    /// The name of its card type.
    pub fn type_name(&self) -> &str {
        self.added_type.as_ref().map_or(DEFAULT_NAME, |(name, _)| name)
    }

    /// Its card type, unless that is the default one.
    pub fn added_type(&self) -> Option<&CardType> {
        self.added_type.as_ref().map(|(_, card_type)| card_type)
    }

    /// What has been read of its files to find its type, its serial number and its factors.
    pub fn files(&self) -> &Files {
        &self.files
    }

    /// The index by which an added type names a key.
    pub(super) fn key_index(&self, key: PurseKey) -> Option<KeyIndex> {
        self.added_type().map(|card_type| card_type.key_index(key))
    }

    /// What INITIALIZE has said of a key, unless the type knows better.
    pub(super) fn key_used(
        &self,
        key: PurseKey,
        version: KeyVersion,
        algorithm: Algorithm,
    ) -> (KeyVersion, Algorithm) {
        let Some(card_type) = self.added_type() else { return (version, algorithm) };
        let algorithm = match card_type.cipher_of(key) {
            Some(cipher) if cipher != algorithm.cipher() => Algorithm::of(cipher),
            _ => algorithm,
        };
        (card_type.key_version.unwrap_or(version), algorithm)
    }

    /// The factors of a key as a PSAM takes them: from the card's own upwards.
    pub(super) fn factors(&self, psam: &Psam<'_>, key: PurseKey) -> Result<Vec<Factor>, Decline> {
        let card = self.id()?;
        let card_type = match self.added_type() {
            // Levels that the PSAM was opened with are the caller's last word.
            Some(card_type) if !psam.has_levels() => card_type,
            _ => return Ok(psam.factors(card)),
        };
        let factors = card_type.factors(card.serial, &self.files).ok_or(Decline::NoFactors)?;
        Ok(factors.of(key).iter().rev().copied().collect())
    }

    /// For commands that have no method here.
    pub fn channel(&mut self) -> &mut Channel<'a> {
        &mut self.channel
    }

    /// Whether the application was blocked when it was selected.
    pub fn is_blocked(&self) -> bool {
        self.blocked
    }

    /// File 15, with the serial number from wherever the card's type has it.
    pub fn issuer_data(&self) -> Result<IssuerData, Decline> {
        self.issuer_data.ok_or(if self.blocked { Decline::Blocked } else { Decline::NoSerial })
    }

    pub(crate) fn id(&self) -> Result<CardId, Decline> {
        self.issuer_data().map(|data| CardId { issuer: data.issuer, serial: data.serial })
    }

    /// Whether a journal's transaction was with this card. Its type may have been another then, and
    /// have taken the number from other bytes.
    pub(super) fn is(&self, card: CardId) -> bool {
        let Some(own) = self.issuer_data else { return false };
        let usual_serial = CardType::default().serial_in(&self.files);
        let is_number = |serial: Serial| serial.factor() == card.serial.factor();
        own.issuer == card.issuer && (is_number(own.serial) || usual_serial.is_some_and(is_number))
    }

    /// File 16.
    pub fn holder(&mut self) -> Result<Option<Holder>, Error> {
        Ok(Holder::take(&mut &self.channel.read_binary(purse::HOLDER_FILE)?[..]))
    }

    /// What can be spent, any overdraw limit included. [`Purse::funds`] is the holder's own money.
    ///
    /// A deposit gives its balance only after [`Purse::verify`].
    pub fn balance(&mut self, account: Account) -> Result<Amount, Error> {
        self.require_unblocked()?;
        Ok(account.without_flag(reported_balance(&mut self.channel, account)?))
    }

    /// The transaction log, newest first, without the empty records that some cards start with.
    pub fn log(&mut self) -> Result<Vec<LogRecord>, Error> {
        let records = self.channel.read_records(purse::LOG_FILE).map_err(asks_for_pin)?;
        let parsed = records.iter().filter_map(|record| LogRecord::take(&mut &record[..]));
        Ok(parsed.filter(|record| !matches!(record.kind.0, 0x00 | 0xFF)).collect())
    }

    /// GET TRANSACTION PROVE. `None` if the card holds no proof under this type and counter.
    pub fn proof(
        &mut self,
        kind: TransactionType,
        counter: Counter,
    ) -> Result<Option<Proof>, Error> {
        Ok(if_offered(self.channel.ask(&Instruction::GetTransactionProve(kind).with(&counter)))?)
    }

    /// Presents the PIN. A card that has none is taken to accept it.
    pub fn verify(&mut self, pin: &Pin) -> Result<(), Error> {
        self.require_unblocked()?;
        let has_no_pin = [
            Status::DATA_NOT_FOUND,
            Status::FILE_NOT_FOUND,
            Status::UNKNOWN_KEY_INDEX,
            Status::UNKNOWN_INSTRUCTION,
        ];
        match self.channel.verify(pin) {
            Err(error) if status_of(&error).is_some_and(|status| has_no_pin.contains(&status)) => {
                Ok(())
            }
            verdict => verdict,
        }
    }

    pub fn change_pin(&mut self, old: &Pin, new: &Pin) -> Result<(), Error> {
        self.require_unblocked()?;
        self.channel.call(&purse::change_pin(old, new)).map(drop)
    }

    /// Sends an INITIALIZE.
    pub(crate) fn initialize<T: Wire>(&mut self, command: &Command) -> Result<T, Error> {
        self.channel.ask(command).map_err(asks_for_pin)
    }

    pub(crate) fn require_unblocked(&self) -> Result<(), Decline> {
        if self.blocked { Err(Decline::Blocked) } else { Ok(()) }
    }
}

pub(crate) fn status_of(error: &Error) -> Option<Status> {
    if let Error::Declined(decline) = error { decline.status() } else { None }
}

pub(super) fn asks_for_pin(error: Error) -> Error {
    if status_of(&error) == Some(Status::SECURITY_NOT_SATISFIED) {
        Decline::PinNeeded.into()
    } else {
        error
    }
}
