//! A bank application's part of a profile, and the STORE DATA commands that it gives.

use alloc::{format, string::String, vec, vec::Vec};
use pboc_core::dol::Dol;

use pboc_core::tlv::{self, Tag};
use pboc_core::{Amount, Command, Hex, bcd, hex};
use pboc_crypto::Cipher;
use pboc_proto::Sfi;
use pboc_proto::bank::certificates::Subject;
use pboc_proto::bank::{
    Aip, CHINA, CardNumber, CardOptions, Group, Instruction, Objects, PPSE, Path, Version,
    amount_digits, card_key, pin_block, tags,
};
use pboc_proto::issuer::{BankKey, Master};
use serde::{Deserialize, Deserializer, de};
use zeroize::Zeroizing;

use super::profile::Application;
use super::steps::Builder;
use super::{Particulars, Profile, ProfileError};

const CONTACT_PDOL: &str = "9F7A01 9F0206 5F2A02";
const CONTACTLESS_PDOL: &str = "9F6604 9F0206 9F0306 9F1A02 9505 5F2A02 9A03 9C01 9F3704";
const SM_PDOL: &str = "DF6901";
const LOG_FORMAT: &str = "9A03 9F2103 9F0206 9F0306 9F1A02 5F2A02 9F4E14 9C01 9F3602";
const LOAD_LOG_FORMAT: &str = "9A03 9F2103 9F1A02 9F4E14 9C01 9F3602";

/// The signed record's constants: usage, version, country, currency, the three action codes, both
/// CDOLs, the DDOL, and the AIP as signed too.
const SIGNED: &str = "9F0702FF00 9F08020030 5F28020156 9F42020156 \
    9F0D05D86004A800 9F0E050010000000 9F0F05D86804F800 \
    8C1B 9F0206 9F0306 9F1A02 9505 5F2A02 9A03 9C01 9F3704 9F2103 9F4E14 \
    8D1A 8A02 9F0206 9F0306 9F1A02 9505 5F2A02 9A03 9C01 9F3704 9F2103 \
    9F49039F3704 9F4A0182";

/// The counters and the balance. With offline limits of nothing, only the issuer approves a charge
/// to the main account.
const OWN_OBJECTS: &str = "9F36020000 9F13020000 9F580100 9F590100 9F7906000000000000";

/// Electronic cash needs no verification, and is known by its authorisation code, ECC001.
const CASH_RECORD: &str = "8E0A00000000000000001F00 9F7406454343303031";

/// The files: the holder's data, the signed record, each suite's certificates, each path's own, and
/// the logs.
const HOLDER: Sfi = Sfi(1);
const STATIC: Sfi = Sfi(2);
const STANDARD: Sfi = Sfi(5);
const CASH: Sfi = Sfi(6);
const LOG: Sfi = Sfi(0x0B);
const LOAD_LOG: Sfi = Sfi(0x0C);

/// A profile's `[application.bank]` table.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct BankEntry {
    priority: u8,
    cryptogram_version: Version,
    authentication: Authentication,
    #[serde(deserialize_with = "rules")]
    verification: Vec<u8>,
    #[serde(deserialize_with = "tries")]
    pin_tries: u8,
    cash_ceiling_fen: Amount,
    cash_limit_fen: Amount,
    cash_threshold_fen: Amount,
    log_qpboc: bool,
    log_records: u8,
    load_log_records: u8,
    #[serde(deserialize_with = "log_format")]
    log_format: Vec<u8>,
    #[serde(deserialize_with = "log_format")]
    load_log_format: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Authentication {
    Cda,
    Dda,
    Sda,
    None,
}

impl Default for BankEntry {
    fn default() -> Self {
        Self {
            priority: 1,
            cryptogram_version: Version::V01,
            authentication: Authentication::Dda,
            verification: constant("4203 4103 1F00"),
            pin_tries: 3,
            cash_ceiling_fen: Amount::from_fen(100_000),
            cash_limit_fen: Amount::from_fen(100_000),
            cash_threshold_fen: Amount::ZERO,
            log_qpboc: true,
            log_records: 10,
            load_log_records: 10,
            log_format: constant(LOG_FORMAT),
            load_log_format: constant(LOAD_LOG_FORMAT),
        }
    }
}

impl BankEntry {
    /// Where the FCI says that the logs are. A log of no records is not announced.
    fn log_entries(&self) -> Objects {
        let mut entries = Objects::default();
        for (tag, file, records) in [
            (tags::LOG_ENTRY, LOG, self.log_records),
            (tags::LOAD_LOG_ENTRY, LOAD_LOG, self.load_log_records),
        ] {
            if records > 0 {
                entries.set(tag, [file.0, records]);
            }
        }
        entries
    }
}

fn rules<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    let rules: Vec<u8> = hex::deserialize(from)?;
    let is_whole = rules.len().is_multiple_of(2) && (2..=64).contains(&rules.len());
    is_whole
        .then_some(rules)
        .ok_or_else(|| de::Error::custom("1 to 32 rules of two bytes are needed"))
}

fn tries<'de, D: Deserializer<'de>>(from: D) -> Result<u8, D::Error> {
    let tries = Some(u8::deserialize(from)?).filter(|tries| (1..=15).contains(tries));
    tries.ok_or_else(|| de::Error::custom("a PIN has 1 to 15 tries"))
}

fn log_format<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    let format: Vec<u8> = hex::deserialize(from)?;
    let record_len = |dol: Dol| dol.entries().iter().map(|&(_, length)| length).sum::<usize>();
    let fits = Dol::parse(&format).map(record_len).is_ok_and(|length| (1..=240).contains(&length));
    if !fits || format.len() > 64 {
        let needed = "a log format is at most 64 bytes of tags and lengths, for 1 to 240 bytes";
        return Err(de::Error::custom(needed));
    }
    Ok(format)
}

fn constant(text: &str) -> Vec<u8> {
    hex::decode(text).unwrap_or_default()
}

impl Profile {
    /// Whether the card has a bank application, which the issuer registers by its PAN.
    pub fn has_bank(&self) -> bool {
        self.applications.iter().any(|application| application.bank.is_some())
    }

    /// Whether the card has nothing but bank applications and their directory.
    pub fn is_bank_only(&self) -> bool {
        self.has_bank() && self.applications.iter().all(|df| df.bank.is_some() || df.name == PPSE)
    }

    /// The most that electronic cash may hold.
    pub fn cash_ceiling(&self) -> Option<Amount> {
        self.applications.iter().find_map(|df| Some(df.bank.as_ref()?.cash_ceiling_fen))
    }
}

impl Particulars {
    /// The serial number's digits as a PAN, with sequence number 01.
    pub fn card_number(&self) -> Result<CardNumber, ProfileError> {
        let digits = format!("{}", Hex(&self.serial.0));
        let pan = digits.trim_start_matches('0').parse().map_err(ProfileError::NotAPan)?;
        Ok(CardNumber { pan, psn: 1 })
    }
}

impl Application {
    /// Its entry in the PSE's directory or in the PPSE, if it is a bank application.
    pub(super) fn bank_listing(&self) -> Option<Vec<u8>> {
        let entry = [tlv::encode(tags::AID, &self.name), self.bank_names(self.bank.as_ref()?)];
        Some(tlv::encode(tags::ENTRY, &entry.concat()))
    }

    fn bank_names(&self, entry: &BankEntry) -> Vec<u8> {
        let label = self.label.as_deref().unwrap_or_default();
        Objects::from([(tags::LABEL, label), (tags::PRIORITY, &[entry.priority])]).encode()
    }
}

/// The commands for one DF.
#[derive(Default)]
struct Groups(Vec<Command>);

impl Groups {
    fn store(&mut self, group: Group, data: &[u8]) {
        self.0.push(Instruction::StoreData(group).with(data));
    }

    fn record(&mut self, sfi: Sfi, number: u8, content: &[u8]) {
        self.store(Group::Record(sfi, number), &tlv::encode(tags::RECORD, content));
    }
}

impl Builder<'_> {
    /// Nothing for a DF that is neither a bank application nor the PPSE.
    pub(super) fn bank(&mut self, df: &Application) -> Result<Vec<Command>, ProfileError> {
        let mut groups = Groups::default();
        if df.name == PPSE {
            let listed = self.profile.applications.iter().filter_map(Application::bank_listing);
            let entries = tlv::encode(tags::DISCRETIONARY, &listed.collect::<Vec<_>>().concat());
            groups.store(Group::Fci { contactless: false }, &entries);
        }
        let Some(entry) = &df.bank else { return Ok(groups.0) };
        self.bank_fcis(&mut groups, df, entry);
        let signed = self.bank_records(&mut groups, entry)?;
        self.bank_objects(&mut groups, entry);
        // An SM4 card keeps 3DES and RSA too, for terminals that do not offer SM.
        for suite in Cipher::ALL.into_iter().filter(|&suite| suite <= self.card.cipher) {
            self.bank_keys(&mut groups, entry, suite)?;
            self.bank_paths(&mut groups, entry, suite, &signed)?;
        }
        Ok(groups.0)
    }

    fn bank_fcis(&self, groups: &mut Groups, df: &Application, entry: &BankEntry) {
        let sm = if self.card.cipher == Cipher::Sm4 { SM_PDOL } else { "" };
        for (contactless, pdol) in [(false, CONTACT_PDOL), (true, CONTACTLESS_PDOL)] {
            let mut fci = df.bank_names(entry);
            tlv::put(&mut fci, tags::PDOL, &[constant(pdol), constant(sm)].concat());
            tlv::put(&mut fci, tags::LANGUAGE, b"zhen");
            tlv::put(&mut fci, tags::DISCRETIONARY, &entry.log_entries().encode());
            groups.store(Group::Fci { contactless }, &fci);
        }
    }

    /// Gives the content of the signed record.
    fn bank_records(
        &self,
        groups: &mut Groups,
        entry: &BankEntry,
    ) -> Result<Vec<u8>, ProfileError> {
        let Particulars { start, expiry, .. } = self.card;
        let CardNumber { pan, psn } = self.card.card_number()?;
        let mut track: String = format!("{pan}D{}22000000", Hex(&expiry.0[1..3]));
        track.extend((track.len() % 2 == 1).then_some('F'));
        let mut name = self.card.name_field(26)?;
        name.retain(|&byte| byte != 0);
        let holder = Objects::from([(tags::TRACK2, &constant(&track)[..]), (tags::HOLDER, &name)]);
        groups.record(HOLDER, 1, &holder.encode());

        let own = Objects::from([
            (tags::PAN, &pan.compressed()[..]),
            (tags::PSN, &bcd::encode::<1>(psn.into()).unwrap_or_default()),
            (tags::EXPIRY, &expiry.0[1..]),
            (tags::EFFECTIVE, &start.0[1..]),
        ]);
        let signed = [own.encode(), constant(SIGNED)].concat();
        groups.record(STATIC, 1, &signed);
        let rules = if self.card.pin.is_some() { &entry.verification[..] } else { &[0x1F, 0x00] };
        groups.record(STANDARD, 1, &tlv::encode(tags::CVM_LIST, &[&[0; 8], rules].concat()));
        groups.record(CASH, 1, &constant(CASH_RECORD));
        Ok(signed)
    }

    fn bank_objects(&self, groups: &mut Groups, entry: &BankEntry) {
        let mut objects = Objects::from([
            (tags::LOG_FORMAT, &entry.log_format[..]),
            (tags::LOAD_LOG_FORMAT, &entry.load_log_format),
            (tags::CARD_CURRENCY, &CHINA[..]),
            (tags::CASH_CEILING, &amount_digits(entry.cash_ceiling_fen)),
            (tags::CASH_LIMIT, &amount_digits(entry.cash_limit_fen)),
            (tags::CASH_THRESHOLD, &amount_digits(entry.cash_threshold_fen)),
        ]);
        if !entry.log_qpboc {
            objects.set(tags::CARD_OPTIONS, CardOptions::CASH_CHECK.0);
        }
        groups.store(Group::Objects, &[constant(OWN_OBJECTS), objects.encode()].concat());
        if let Some(pin) = &self.card.pin {
            let data = Zeroizing::new([&[entry.pin_tries][..], &*pin_block(pin, None)].concat());
            groups.store(Group::Pin, &data);
        }
    }

    fn bank_keys(
        &mut self,
        groups: &mut Groups,
        entry: &BankEntry,
        suite: Cipher,
    ) -> Result<(), ProfileError> {
        let (factor, mut data) = (self.card.card_number()?.factor(), Zeroizing::new(vec![0; 50]));
        for (index, &name) in BankKey::ALL.iter().enumerate() {
            let (version, key) = self.keys.card_key(Master::Bank(name), suite, factor)?;
            data[..2].copy_from_slice(&[version.0, entry.cryptogram_version as u8]);
            data[2 + 16 * index..][..16].copy_from_slice(card_key(&key).expose());
            self.script.bank_key_version = Some(version);
        }
        groups.store(Group::Keys(suite), &data);
        Ok(())
    }

    /// One suite's certificates, and the AIP and AFL of each path.
    fn bank_paths(
        &mut self,
        groups: &mut Groups,
        entry: &BankEntry,
        suite: Cipher,
        signed: &[u8],
    ) -> Result<(), ProfileError> {
        let mut aip = Aip::CARDHOLDER_VERIFICATION
            | Aip::TERMINAL_RISK_MANAGEMENT
            | Aip::ISSUER_AUTHENTICATION;
        aip.set(Aip::SDA, entry.authentication != Authentication::None);
        aip.set(
            Aip::DDA,
            matches!(entry.authentication, Authentication::Dda | Authentication::Cda),
        );
        aip.set(Aip::CDA, entry.authentication == Authentication::Cda);
        let mut shared = [aip.0.into(), locator(HOLDER, 1, 0), locator(STATIC, 1, 1)].concat();
        if aip.has(Aip::SDA) {
            let (pan, expiry) = (self.card.card_number()?.pan, self.card.expiry);
            let subject = Subject::new(pan, expiry, [signed, &aip.0].concat());
            let credentials = self.keys.certify(suite, &subject)?;
            let file = Sfi(if suite == Cipher::Sm4 { 4 } else { 3 });
            let records = &CERTIFICATES[..if aip.has(Aip::DDA) { 4 } else { 3 }];
            for (number, tags) in (1..).zip(records) {
                groups.record(file, number, &credentials.objects.only(tags).encode());
            }
            shared.extend(locator(file, records.len() as u8, 0));
            if aip.has(Aip::DDA) {
                groups.store(Group::PrivateKey(suite), &credentials.key.expose());
            }
        }
        for (path, last) in [(Path::Standard, STANDARD), (Path::Cash, CASH), (Path::Quick, CASH)] {
            groups
                .store(Group::Options(suite, path), &[&shared[..], &locator(last, 1, 0)].concat());
        }
        Ok(())
    }
}

/// The records of one suite's certificates. Only DDA and CDA need the last.
const CERTIFICATES: [&[Tag]; 4] = [
    &[tags::ISSUER_CERTIFICATE],
    &[tags::CA_INDEX, tags::ISSUER_EXPONENT, tags::ISSUER_REMAINDER],
    &[tags::STATIC_SIGNATURE],
    &[tags::CARD_CERTIFICATE, tags::CARD_EXPONENT, tags::CARD_REMAINDER],
];

/// An AFL entry for a file's first records, of which the first `signed` are signed.
fn locator(sfi: Sfi, records: u8, signed: u8) -> Vec<u8> {
    vec![sfi.0 << 3, 1, records, signed]
}
