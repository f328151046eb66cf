//! Whose card it is: its number, its dates and its holder, which each scheme keeps in its own way.

use pboc_core::wire::Wire;
use pboc_core::{Date, text};
use pboc_proto::card_type::{CardFile, NamedType, Place};
use pboc_proto::purse::{self, Holder, IssuerData};
use pboc_proto::{Sfi, TerminalId, psam};
use pboc_terminal::Fault;

use super::files::offered;
use super::{Found, Reader};
use crate::Scheme;
use crate::exchange::hex;
use crate::scheme::{BEIJING_FILE, BeijingData, LingnanData, TollData};

const BEIJING_NUMBER: Place = in_mf(BEIJING_FILE, 0, 8);
const CHONGQING: [u8; 2] = [0x40, 0x00];
const CHONGQING_NUMBER: Place = in_mf(Sfi(0x05), 12, 8);
const WUHAN_NUMBER: Place = in_mf(Sfi(0x0A), 0, 5);
const WUHAN_EXPIRY: Place = in_mf(Sfi(0x05), 16, 4);
const WUHAN_START: Place = in_mf(Sfi(0x05), 20, 4);
const MACAU_NUMBER: Place = Place::in_file_15(35, 5);
const HOLDER_IN_MF: Place = in_mf(purse::HOLDER_FILE, 0, Holder::LEN as u8);
const TERMINAL: Place = in_mf(psam::TERMINAL_FILE, 0, TerminalId::LEN as u8);

const fn in_mf(file: Sfi, offset: u8, length: u8) -> Place {
    Place { file: CardFile::OfMf(file), offset, length }
}

/// What the DF above an application says of it.
#[derive(Default)]
pub(super) enum Root {
    #[default]
    Nothing,
    Psam(TerminalId),
    Beijing(BeijingData),
    Lingnan(LingnanData),
}

impl Root {
    pub(super) fn apply(self, found: &mut Found) {
        let application = &mut found.application;
        let is_known = application.scheme != Scheme::Unknown && application.number.is_some();
        match self {
            Self::Lingnan(data) => {
                found.set_number(&data.number);
                found.set_dates(Some(data.start), Some(data.expiry));
            }
            Self::Psam(terminal) if !is_known => {
                application.scheme = Scheme::Psam;
                application.terminal = Some(terminal.to_string());
            }
            Self::Beijing(data) if !is_known => {
                application.scheme = Scheme::Beijing;
                found.number_place = Some(BEIJING_NUMBER);
                found.set_number(&data.number);
                found.set_dates(Some(data.start), Some(data.expiry));
            }
            _ => {}
        }
    }
}

pub(super) fn start_of<T: Wire>(mut bytes: &[u8]) -> Option<T> {
    T::take(&mut bytes)
}

impl Reader<'_> {
    /// The MF must be selected.
    pub(super) fn read_root(&mut self) -> Result<Root, Fault> {
        let beijing = start_of::<BeijingData>(&self.file(BEIJING_FILE, BeijingData::LEN)?);
        let terminal = offered(self.channel().read_binary(psam::TERMINAL_FILE))?;
        if let Some(terminal) = terminal.and_then(|file| TerminalId::from_wire(&file)) {
            return Ok(Root::Psam(terminal));
        }
        let beijing = beijing.filter(|data| data.number.starts_with(&[0x10, 0x00]));
        Ok(beijing.map_or(Root::Nothing, Root::Beijing))
    }

    pub(super) fn read_lingnan_root(&mut self) -> Result<Root, Fault> {
        let data = start_of(&self.file(purse::ISSUER_FILE, LingnanData::LEN)?);
        Ok(data.map_or(Root::Nothing, Root::Lingnan))
    }

    pub(super) fn read_details_in_mf(&mut self, found: &mut Found) -> Result<(), Fault> {
        let application = &found.application;
        match application.scheme {
            Scheme::Psam if application.terminal.is_none() => {
                self.read_places(found, [TERMINAL])?;
                found.application.terminal = found.files.get(TERMINAL).map(|bytes| hex(&bytes));
            }
            Scheme::Toll if application.holder.is_none() => {
                self.read_places(found, [HOLDER_IN_MF])?;
                found.set_holder(&found.files.start_of(HOLDER_IN_MF.file));
            }
            Scheme::CityUnion if application.city == Some(hex(&CHONGQING)) => {
                self.read_places(found, [CHONGQING_NUMBER])?;
                found.take_number_from(CHONGQING_NUMBER);
            }
            Scheme::Wuhan => self.read_wuhan(found)?,
            _ => {}
        }
        Ok(())
    }

    /// Readers disagree on whether its files are in the MF or in the application.
    fn read_wuhan(&mut self, found: &mut Found) -> Result<(), Fault> {
        let of_mf = [WUHAN_NUMBER, WUHAN_START, WUHAN_EXPIRY];
        let own = of_mf.map(|place| match place.file {
            CardFile::OfMf(sfi) | CardFile::Own(sfi) => Place { file: CardFile::Own(sfi), ..place },
        });
        for places @ [number, start, expiry] in [of_mf, own] {
            self.read_places(found, places)?;
            if found.files.get(number).is_some() {
                let date = |place| Date::from_wire(&found.files.get(place)?);
                found.set_dates(date(start), date(expiry));
                found.take_number_from(number);
                break;
            }
        }
        Ok(())
    }
}

impl Found {
    /// Takes the number and the dates from file 15.
    pub(super) fn identify(&mut self, file: &[u8]) {
        let Some(data) = start_of::<IssuerData>(file) else { return };
        let (serial, city) = (data.serial.0, [data.issuer.0[2], data.issuer.0[3]]);
        let [.., a, b, c, d] = serial;
        let application = &mut self.application;
        let number = match (application.scheme, TollData::of(file)) {
            (_, Some(toll)) => {
                application.scheme = Scheme::Toll;
                application.plate =
                    Some(text::from_gbk(&toll.plate)).filter(|plate| !plate.is_empty());
                self.personal.push(without_filling(&toll.plate).to_vec());
                hex(&serial)
            }
            (Scheme::TUnion, _) => hex(&serial)[1..].into(),
            (Scheme::Shenzhen, _) => u32::from_le_bytes([a, b, c, d]).to_string(),
            (Scheme::Ecard, _) => hex(&serial[..8]),
            // Its own file 15 has no number.
            (Scheme::Lingnan, _) => return,
            // City Union shares the purse's AID, and has a postcode's start in the issuer's place.
            (Scheme::Purse, _) if is_city(city) => {
                (application.scheme, application.city) = (Scheme::CityUnion, Some(hex(&city)));
                hex(&serial[2..])
            }
            _ => hex(&serial),
        };
        application.number = Some(number);
        let own = if application.scheme == Scheme::Ecard { &serial[..8] } else { &serial[2..] };
        self.personal.push(own.to_vec());
        self.set_dates(Some(data.start), Some(data.expiry));
        if self.application.scheme == Scheme::Macau
            && let Some(number) = self.files.get(MACAU_NUMBER)
        {
            self.set_number(&number);
        }
    }

    /// From file 16.
    pub(super) fn set_holder(&mut self, file: &[u8]) {
        let Some(holder) = start_of::<Holder>(file) else { return };
        self.application.holder =
            Some(text::from_gbk(&holder.name)).filter(|name| !name.is_empty());
        self.personal.push(without_filling(&holder.name).to_vec());
        // The identity number follows, and the last byte is its type.
        let id_number = file.get(Holder::LEN..file.len() - 1).unwrap_or_default();
        self.personal.push(without_filling(id_number).to_vec());
    }

    pub(super) fn take_type(&mut self, named: &NamedType) {
        let card_type = &named.card_type;
        self.application.card_type = Some(named.name.clone());
        if self.application.scheme == Scheme::Unknown && self.application.has_account() {
            self.application.scheme = Scheme::Purse;
        }
        let places: Vec<Place> = card_type.serial.places().collect();
        let is_in_file_15 = places.iter().all(|place| place.file == CardFile::ISSUER);
        let is_as_scheme_has_it = is_in_file_15 && self.application.scheme != Scheme::Purse;
        if let Some(serial) = card_type.serial_in(&self.files)
            && !is_as_scheme_has_it
        {
            self.application.number = Some(serial.to_string());
            self.personal.extend(places.iter().filter_map(|&place| self.files.get(place)));
        }
        if let [place] = places[..] {
            self.number_place = Some(place);
        }
        self.card_type = Some(card_type.clone());
    }

    fn take_number_from(&mut self, place: Place) {
        if let Some(number) = self.files.get(place) {
            self.number_place = Some(place);
            self.set_number(&number);
        }
    }

    fn set_number(&mut self, number: &[u8]) {
        self.application.number = Some(hex(number));
        self.personal.push(number.to_vec());
    }

    fn set_dates(&mut self, start: Option<Date>, expiry: Option<Date>) {
        self.application.start = start.filter(|date| date.is_valid());
        self.application.expiry = expiry.filter(|date| date.is_valid());
    }
}

/// Text without the zeros or blanks after it.
fn without_filling(field: &[u8]) -> &[u8] {
    let end = field.iter().rposition(|byte| !matches!(byte, 0x00 | 0x20 | 0xFF));
    &field[..end.map_or(0, |last| last + 1)]
}

fn is_city(code: [u8; 2]) -> bool {
    pboc_core::bcd::decode(&code).is_some_and(|code| code >= 100)
}
