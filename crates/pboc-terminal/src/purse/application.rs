//! A selected purse application: finding it, reading it and maintaining it.

use alloc::vec::Vec;

use pboc_core::wire::Wire;
use pboc_core::{Amount, CardLink, Command, Status};
use pboc_crypto::Pin;
use pboc_proto::Serial;
use pboc_proto::issuer::{Issuer, Maintenance, MaintenanceRequest};
use pboc_proto::purse::{
    self, Account, BalanceQuery, Holder, Instruction, IssuerData, LogRecord, Proof,
};
use pboc_proto::{Counter, FileId, TransactionType, base, ecard, fci};

use crate::error::if_offered;
use crate::journal::CardId;
use crate::{Channel, Decline, Error, Selected};

/// Where cards with an AID of their own keep their purse.
const USUAL_FILES: [FileId; 2] = [FileId([0x10, 0x01]), FileId([0x3F, 0x01])];

/// A card whose purse application is selected.
pub struct Purse<'a> {
    pub(crate) channel: Channel<'a>,
    blocked: bool,
    issuer_data: Option<IssuerData>,
}

impl<'a> Purse<'a> {
    /// Resets the card and enters its purse: by the PBOC or T-Union AID, else by the card's
    /// directory, else by the usual file identifiers.
    pub fn open(card: &'a mut dyn CardLink) -> Result<Self, Error> {
        let mut channel = Channel::new(card);
        channel.reset()?;
        Self::find(channel)
    }

    pub(crate) fn find(mut channel: Channel<'a>) -> Result<Self, Error> {
        for aid in [purse::AID, purse::T_UNION_AID] {
            if let Some(selected) = channel.select(&base::select_name(aid))? {
                return Self::entered(channel, &selected);
            }
        }
        let listed = channel
            .directory()?
            .into_iter()
            .filter(|listed| listed.aid != ecard::AID)
            .map(|listed| base::select_name(&listed.aid));
        let mut if_none = Decline::NoApplication;
        for select in listed.chain(USUAL_FILES.map(base::select_id)) {
            let selected = channel.select(&select);
            // An application that is blocked for good does not show whether it is the purse.
            if selected == Err(Decline::BlockedForGood.into()) {
                if_none = Decline::BlockedForGood;
            }
            if let Some(selected) = if_offered(selected)?.flatten()
                && answers_as_a_purse(&mut channel, &selected)?
            {
                return Self::entered(channel, &selected);
            }
        }
        Err(if_none.into())
    }

    /// Takes the application that `channel` has just selected for a purse.
    pub(crate) fn entered(mut channel: Channel<'a>, selected: &Selected) -> Result<Self, Error> {
        let issuer_data = match selected
            .find(fci::ISSUER_DATA)
            .and_then(|mut data| IssuerData::take(&mut data))
        {
            None => if_offered(channel.read_binary(purse::ISSUER_FILE))?
                .and_then(|file| IssuerData::take(&mut &file[..])),
            in_fci => in_fci,
        };
        Ok(Self { channel, blocked: selected.blocked, issuer_data })
    }

    /// For commands that have no method here.
    pub fn channel(&mut self) -> &mut Channel<'a> {
        &mut self.channel
    }

    /// Whether the application was blocked when it was selected.
    pub fn is_blocked(&self) -> bool {
        self.blocked
    }

    /// File 15.
    pub fn issuer_data(&self) -> Result<IssuerData, Decline> {
        self.issuer_data.ok_or(if self.blocked { Decline::Blocked } else { Decline::NoSerial })
    }

    pub(crate) fn id(&self) -> Result<CardId, Decline> {
        self.issuer_data().map(|data| CardId { issuer: data.issuer, serial: data.serial })
    }

    /// File 16.
    pub fn holder(&mut self) -> Result<Option<Holder>, Error> {
        Ok(Holder::take(&mut &self.channel.read_binary(purse::HOLDER_FILE)?[..]))
    }

    /// A deposit gives its balance only after [`Purse::verify`].
    pub fn balance(&mut self, account: Account) -> Result<Amount, Error> {
        self.require_unblocked()?;
        let balance =
            self.channel.ask(&Instruction::GetBalance(account, BalanceQuery::Available).command());
        balance.map_err(|error| match status_of(&error) {
            Some(
                Status::CONDITIONS_NOT_SATISFIED | Status::FILE_NOT_FOUND | Status::NOT_SUPPORTED,
            ) => Decline::NoApplication.into(),
            _ => asks_for_pin(error),
        })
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

    /// Has the issuer secure a maintenance command for this card's challenge, and sends it.
    pub fn maintain(&mut self, issuer: &mut dyn Issuer, action: Maintenance) -> Result<(), Error> {
        let serial = self.issuer_data()?.serial;
        self.channel.maintain(issuer, serial, action)
    }

    /// Sends an INITIALIZE.
    pub(crate) fn initialize<T: Wire>(&mut self, command: &Command) -> Result<T, Error> {
        self.channel.ask(command).map_err(asks_for_pin)
    }

    pub(crate) fn require_unblocked(&self) -> Result<(), Decline> {
        if self.blocked { Err(Decline::Blocked) } else { Ok(()) }
    }
}

impl Channel<'_> {
    pub(crate) fn maintain(
        &mut self,
        issuer: &mut dyn Issuer,
        serial: Serial,
        action: Maintenance,
    ) -> Result<(), Error> {
        let request = MaintenanceRequest::new(serial, self.challenge()?, action);
        self.call(&issuer.maintain(&request)?).map(drop)
    }
}

fn answers_as_a_purse(channel: &mut Channel<'_>, selected: &Selected) -> Result<bool, Error> {
    if selected.blocked {
        return Ok(selected.find(fci::ISSUER_DATA).is_some());
    }
    for account in Account::ALL {
        let status = channel
            .exchange(&Instruction::GetBalance(account, BalanceQuery::Available).command())?
            .status;
        if matches!(status, Status::OK | Status::SECURITY_NOT_SATISFIED) {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(crate) fn status_of(error: &Error) -> Option<Status> {
    if let Error::Declined(decline) = error { decline.status() } else { None }
}

fn asks_for_pin(error: Error) -> Error {
    if status_of(&error) == Some(Status::SECURITY_NOT_SATISFIED) {
        Decline::PinNeeded.into()
    } else {
        error
    }
}
