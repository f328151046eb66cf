//! The purse, and the schemes that are built on it.

use pboc_core::wire::Wire;
use pboc_core::{Amount, Total, text};
use pboc_proto::base::{FileRef, Instruction as Base, Position, RecordRef};
use pboc_proto::ecard::{
    self, EnterpriseId, SubApplication, Unit, WalletId, WalletLogRecord, WalletRecord,
};
use pboc_proto::purse::{self, Account, BalanceQuery, Holder, IssuerData, LogRecord};
use pboc_proto::{Sfi, TerminalId, fci, psam};
use pboc_terminal::{Fault, Selected};

use super::{Application, LogEntry, Reader, Trip, Wallet, offered};
use crate::Scheme;
use crate::exchange::{hex, pick};
use crate::scheme::{self, BeijingData, Region, TollData, TripRecord, without_flag};

/// No command lists a card's wallets, so these indices are tried.
const WALLETS: std::ops::RangeInclusive<u8> = 0x01..=0x10;

/// What the MF says of the application under it.
#[derive(Default)]
pub(super) struct Root {
    beijing: Option<BeijingData>,
    terminal: Option<TerminalId>,
}

impl Root {
    pub(super) fn apply(self, application: &mut Application) {
        if application.scheme != Scheme::Unknown && application.number.is_some() {
            return;
        }
        if let Some(terminal) = self.terminal {
            (application.scheme, application.terminal) = (Scheme::Psam, Some(terminal.to_string()));
        } else if let Some(data) = self.beijing {
            (application.scheme, application.number) = (Scheme::Beijing, Some(hex(&data.number)));
            (application.start, application.expiry) = (Some(data.start), Some(data.expiry));
        }
    }
}

fn start_of<T: Wire>(mut bytes: &[u8]) -> Option<T> {
    T::take(&mut bytes)
}

impl Reader<'_> {
    /// Some cards refuse to give "all that there is", and must be asked for a length.
    fn file(&mut self, sfi: Sfi, length: usize) -> Result<Vec<u8>, Fault> {
        if let Some(whole) = offered(self.channel.read_binary(sfi))? {
            return Ok(whole);
        }
        let read = Base::ReadBinary(Position::InShort(sfi, 0)).command().with_le(length as u8);
        Ok(offered(self.channel.call(&read))?.unwrap_or_default())
    }

    /// The records up to the first that the card refuses, without the unused ones.
    pub(super) fn records(&mut self, sfi: Sfi) -> Result<Vec<Vec<u8>>, Fault> {
        let mut records = Vec::new();
        for number in 1..=u8::MAX {
            let read = Base::ReadRecord(FileRef::Short(sfi), RecordRef::Number(number)).command();
            let Some(record) = offered(self.channel.call(&read))? else { break };
            records.push(record);
        }
        records.retain(|record| {
            [0x00, 0xFF].iter().all(|filler| record.iter().any(|byte| byte != filler))
        });
        Ok(records)
    }

    pub(super) fn read_root(&mut self) -> Result<Root, Fault> {
        let beijing = start_of(&self.file(scheme::BEIJING_FILE, BeijingData::LEN)?);
        Ok(Root {
            beijing: beijing.filter(|data: &BeijingData| data.number.starts_with(&[0x10, 0x00])),
            terminal: offered(self.channel.read_binary(psam::TERMINAL_FILE))?
                .and_then(|file| TerminalId::from_wire(&file)),
        })
    }

    fn balance(&mut self, account: Account, query: BalanceQuery) -> Result<Option<Amount>, Fault> {
        let command = purse::Instruction::GetBalance(account, query).command();
        Ok(offered(self.channel.ask(&command))?.map(without_flag))
    }

    pub(super) fn read_purse(
        &mut self,
        selected: &Selected,
        application: &mut Application,
    ) -> Result<(), Fault> {
        let mut file = self.file(purse::ISSUER_FILE, IssuerData::LEN)?;
        if file.len() < IssuerData::LEN {
            file = selected.find(fci::ISSUER_DATA).unwrap_or_default().into();
        }
        let data = identify(&file, application);
        let holder = start_of::<Holder>(&self.file(purse::HOLDER_FILE, Holder::LEN)?);
        application.holder =
            holder.map(|holder| text::from_gbk(&holder.name)).filter(|name| !name.is_empty());
        match (application.scheme, data) {
            (Scheme::Ecard, Some(data)) => {
                self.read_wallets(EnterpriseId::of_issuer(data.issuer), application)?
            }
            (Scheme::Ecard, None) => {}
            _ => {
                application.balance =
                    self.balance(Account::Purse, BalanceQuery::Available)?.map(Total::from);
                application.deposit = self.balance(Account::Deposit, BalanceQuery::Available)?;
            }
        }
        match application.scheme {
            Scheme::TUnion => self.read_t_union(application)?,
            Scheme::Unknown if application.balance.is_some() && data.is_some() => {
                application.scheme = Scheme::Purse
            }
            _ => {}
        }
        for record in self.records(purse::LOG_FILE)? {
            let index = WalletLogRecord::from_wire(&record).map(|r| r.wallet.sub_application);
            let wallet = application.wallets.iter().find(|w| Some(w.sub_application) == index);
            let unit = wallet.map(|wallet| wallet.unit).unwrap_or_default();
            application.log.extend(start_of(&record).map(|entry: LogRecord| LogEntry {
                counter: Some(entry.counter.0),
                kind: entry.kind,
                name: pick(self.lang, scheme::transaction_name(entry.kind)),
                amount: entry.amount,
                unit,
                at: Some(entry.at),
                terminal: entry.terminal.to_string(),
                sub_application: index,
            }));
        }
        Ok(())
    }

    fn read_t_union(&mut self, application: &mut Application) -> Result<(), Fault> {
        application.overdraw_limit = self.balance(Account::Purse, BalanceQuery::OverdrawLimit)?;
        application.overdrawn = self.balance(Account::Purse, BalanceQuery::Overdrawn)?;
        if let Some(own) = self.balance(Account::Purse, BalanceQuery::Own)? {
            application.balance =
                Some(Total::from(own) - application.overdrawn.unwrap_or_default());
        }
        if let Some(region) = start_of::<Region>(&self.file(scheme::REGION_FILE, Region::LEN)?) {
            application.city = Some(hex(&region.city));
            application.holder_type =
                Some(pick(self.lang, scheme::holder_type_name(region.holder_type)));
        }
        for record in self.records(scheme::TRIP_FILE)? {
            application.trips.extend(start_of(&record).map(|trip: TripRecord| Trip {
                at: trip.at,
                name: pick(self.lang, scheme::trip_name(trip.trip_kind)),
                mode: pick(self.lang, scheme::mode_name(trip.mode)),
                amount: trip.amount,
                balance: trip.balance,
                city: hex(&trip.city),
                station: hex(&trip.station),
                terminal: hex(&trip.terminal),
            }));
        }
        Ok(())
    }

    fn read_wallets(
        &mut self,
        enterprise: EnterpriseId,
        application: &mut Application,
    ) -> Result<(), Fault> {
        for sub_application in WALLETS.map(SubApplication) {
            let id = WalletId { enterprise, sub_application };
            let record = offered(self.channel.ask(&ecard::Instruction::ReadWallet.with(&id)))?;
            let Some(WalletRecord { expiry, wallet_type, lock, .. }) = record else { continue };
            let balance = offered(self.channel.ask(&ecard::Instruction::GetBalance.with(&id)))?;
            let (unit, locked) = (Unit::of_type(wallet_type), lock != 0);
            application.wallets.extend(balance.map(|balance| Wallet {
                enterprise,
                sub_application,
                unit,
                balance,
                expiry,
                locked,
            }));
        }
        Ok(())
    }
}

/// Takes the number and the dates from file 15, each scheme in its own way.
fn identify(file: &[u8], application: &mut Application) -> Option<IssuerData> {
    let data: IssuerData = start_of(file)?;
    let (serial, city) = (data.serial.0, [data.issuer.0[2], data.issuer.0[3]]);
    let [.., a, b, c, d] = serial;
    let number = match (application.scheme, TollData::of(file)) {
        (_, Some(toll)) => {
            application.scheme = Scheme::Toll;
            application.plate = Some(text::from_gbk(&toll.plate)).filter(|plate| !plate.is_empty());
            hex(&serial)
        }
        (Scheme::TUnion, _) => hex(&serial)[1..].into(),
        (Scheme::Shenzhen, _) => u32::from_le_bytes([a, b, c, d]).to_string(),
        (Scheme::Ecard, _) => hex(&serial[..8]),
        // City Union shares the purse's AID, and has a postcode's start in the issuer's place.
        (Scheme::Purse, _) if is_city(city) => {
            (application.scheme, application.city) = (Scheme::CityUnion, Some(hex(&city)));
            hex(&serial[2..])
        }
        _ => hex(&serial),
    };
    application.number = Some(number);
    application.start = Some(data.start).filter(|date| date.is_valid());
    application.expiry = Some(data.expiry).filter(|date| date.is_valid());
    Some(data)
}

fn is_city(code: [u8; 2]) -> bool {
    pboc_core::bcd::decode(&code).is_some_and(|code| code >= 100)
}
