//! The money and the records of the purse, and of the schemes that are built on it.

use std::cmp::Reverse;

use pboc_core::wire::Wire;
use pboc_core::{Amount, Date, Lang};
use pboc_proto::card_type::CardFile;
use pboc_proto::ecard::{EnterpriseId, SubApplication, WalletId, WalletLogRecord};
use pboc_proto::fci;
use pboc_proto::purse::{self, Account, Holder, IssuerData, LogRecord};
use pboc_terminal::ecard::Ecard;
use pboc_terminal::purse::{Currency, Funds};
use pboc_terminal::{Fault, Selected};

use super::identity::start_of;
use super::{Application, Found, LogEntry, Reader, Record, Trip, Wallet, offered};
use crate::Scheme;
use crate::decode::layouts;
use crate::exchange::{hex, pick};
use crate::records::{COMPOSITE_FILES, Kind, TRIP_FILE, TripRecord};
use crate::scheme::{self, Region};

/// No command lists a card's wallets, so these indices are tried.
const WALLETS: std::ops::RangeInclusive<u8> = 0x01..=0x10;

impl Reader<'_> {
    pub(super) fn read_purse(
        &mut self,
        selected: &Selected,
        found: &mut Found,
    ) -> Result<(), Fault> {
        let mut file = self.file(purse::ISSUER_FILE, IssuerData::LEN)?;
        if file.len() < IssuerData::LEN
            && let Some(repeated) = selected.find(fci::ISSUER_DATA)
        {
            file = repeated.into();
        }
        found.files.insert(CardFile::ISSUER, &file);
        found.identify(&file);
        found.set_holder(&self.file(purse::HOLDER_FILE, Holder::LEN)?);
        if found.application.scheme != Scheme::Ecard {
            self.read_funds(found)?;
        }

        let (application, lang) = (&mut found.application, self.inspector.lang);
        let has_issuer_data = file.len() >= IssuerData::LEN;
        if application.scheme == Scheme::Unknown && application.balance.is_some() && has_issuer_data
        {
            application.scheme = Scheme::Purse;
        }
        self.each_record(purse::LOG_FILE, |_, record| application.add_to_log(record, lang))?;
        if application.scheme == Scheme::TUnion {
            self.read_t_union(application)?;
        }
        if application.has_account() {
            self.read_composite_records(application)?;
        }
        Ok(())
    }

    fn read_funds(&mut self, found: &mut Found) -> Result<(), Fault> {
        let application = &mut found.application;
        application.currency = Currency::of_application(&found.name);
        if let Some(funds) = offered(Funds::read(&mut self.channel(), &found.name, Account::Purse))?
        {
            application.balance = Some(funds.balance);
            application.overdraw_limit = funds.overdraw_limit;
            application.overdrawn = funds.overdrawn;
        }
        let deposit = offered(Funds::read(&mut self.channel(), &found.name, Account::Deposit))?;
        let fen = deposit.and_then(|funds| funds.balance.fen().try_into().ok());
        application.deposit = fen.map(Amount::from_fen);
        Ok(())
    }

    fn read_t_union(&mut self, application: &mut Application) -> Result<(), Fault> {
        let lang = self.inspector.lang;
        if let Some(region) = start_of::<Region>(&self.file(scheme::REGION_FILE, Region::LEN)?) {
            application.city = Some(hex(&region.city));
            application.holder_type =
                Some(pick(lang, scheme::holder_type_name(region.holder_type)));
        }
        self.each_record(TRIP_FILE, |_, record| {
            application.trips.extend(start_of(record).map(|trip: TripRecord| Trip {
                at: trip.at,
                name: pick(lang, trip.trip_kind.name()),
                mode: pick(lang, trip.mode.name()),
                amount: trip.amount,
                balance: trip.balance,
                city: hex(&trip.city),
                station: hex(&trip.station.to_wire()),
                line: hex(&trip.station.line),
                stop: hex(&trip.station.stop),
                operator: hex(&trip.station.operator),
                acquirer: hex(&trip.acquirer),
                terminal: hex(&trip.terminal),
            }));
        })
    }

    fn read_composite_records(&mut self, application: &mut Application) -> Result<(), Fault> {
        let lang = self.inspector.lang;
        for file in COMPOSITE_FILES {
            self.each_record(file, |number, record| {
                match Kind::of(application.scheme, file, record) {
                    Some(Kind::Load) => {
                        application.add_to_log(record, lang);
                        application.log.sort_by_key(|entry| Reverse(entry.at));
                    }
                    Some(kind) if !kind.is_unused(record) => application.records.push(Record {
                        file,
                        number,
                        name: pick(lang, kind.name()),
                        fields: layouts::fields(kind.layout(), record, lang),
                    }),
                    _ => {}
                }
            })?;
        }
        Ok(())
    }

    /// The terminal's own code does this, since it also serves cards that refuse `80 5C`.
    pub(super) fn read_wallets(&mut self, found: &mut Found) -> Result<(), Fault> {
        let Some(mut card) = offered(Ecard::open(self.card))? else { return Ok(()) };
        let enterprise = EnterpriseId::of_issuer(card.issuer_data().issuer);
        let application = &mut found.application;
        for sub_application in WALLETS.map(SubApplication) {
            let id = WalletId { enterprise, sub_application };
            let Some(state) = offered(card.state(id))? else { continue };
            let Some(balance) = offered(card.balance(id))? else {
                if state.locked {
                    application.locked_wallets.push(sub_application);
                }
                continue;
            };
            let unit = state.unit.unwrap_or_default();
            application.wallets.push(Wallet {
                enterprise,
                sub_application,
                unit,
                unit_known: state.unit.is_some(),
                balance,
                expiry: state.expiry.unwrap_or(Date([0; 4])),
                locked: state.locked,
            });
            for entry in &mut application.log {
                if entry.sub_application == Some(sub_application) {
                    entry.unit = unit;
                }
            }
        }
        Ok(())
    }
}

impl Application {
    fn add_to_log(&mut self, record: &[u8], lang: Lang) {
        let Some(entry) = start_of::<LogRecord>(record) else { return };
        let of_wallet = WalletLogRecord::from_wire(record);
        self.log.push(LogEntry {
            counter: Some(entry.counter.0),
            kind: entry.kind,
            name: pick(lang, scheme::transaction_name(entry.kind)),
            amount: self.currency.hundredths(entry.amount),
            unit: Default::default(),
            at: Some(entry.at),
            terminal: entry.terminal.to_string(),
            sub_application: of_wallet.map(|record| record.wallet.sub_application),
        });
    }
}
