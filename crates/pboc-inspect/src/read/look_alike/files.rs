//! A look-alike's files.

use pboc_core::say;
use pboc_core::wire::Wire;
use pboc_proto::Sfi;
use pboc_proto::card_type::CardFile;
use pboc_proto::ecard::{EnterpriseId, WalletLogRecord};
use pboc_proto::purse::{self, LogRecord};

use super::{Writer, quoted};
use crate::exchange::hex;
use crate::read::dump::{Content, Deposit, DumpedApplication, Listing};
use crate::read::template::Template;
use crate::records::{STAGE_FILE, TRIP_FILE};
use crate::scheme::LINGNAN_PARENT;
use crate::{Privacy, Scheme};

/// Issuing writes a record in one command, with room for a MAC and padding.
const LONGEST_RECORD: usize = 223;
/// The MF's directory, which issuing makes.
const DIRECTORY: Sfi = Sfi(0x01);
/// The room of a file of variable records that has none yet.
const EMPTY_FILE: usize = 256;
const TRIP_LENGTH: usize = 48;

/// The DF whose files are being written.
#[derive(Clone, Copy)]
pub(super) enum Df<'a> {
    Mf,
    Parent,
    Application(&'a DumpedApplication),
}

impl Df<'_> {
    fn scheme(self) -> Scheme {
        match self {
            Self::Application(dumped) => dumped.found.application.scheme,
            Self::Mf | Self::Parent => Scheme::Unknown,
        }
    }

    fn name(self) -> String {
        match self {
            Self::Mf => "MF".into(),
            Self::Parent => hex(LINGNAN_PARENT),
            Self::Application(dumped) => dumped.found.application.aid.clone(),
        }
    }
}

impl DumpedApplication {
    pub(super) fn has_account(&self) -> bool {
        self.found.application.balance.is_some() || self.deposit != Deposit::Missing
    }

    /// Whether our cards keep one of its accounts under this identifier.
    fn has_account_in(&self, sfi: Sfi) -> bool {
        let is_purse = sfi == purse::Account::Purse.file().sfi();
        let is_deposit = sfi == purse::Account::Deposit.file().sfi();
        (is_purse && self.found.application.balance.is_some())
            || (is_deposit && self.deposit != Deposit::Missing)
    }

    /// The number and the length of a cyclic file's records. No command tells a file's structure,
    /// so the logs that the schemes are known to have are taken to be the cyclic ones.
    pub(super) fn log_shape(&self, sfi: Sfi, content: &Content) -> Option<(usize, usize)> {
        let Content::Records(records) = content else { return None };
        let (usual_count, usual_length) = match (self.found.application.scheme, sfi) {
            (Scheme::Ecard, purse::LOG_FILE) => (20, WalletLogRecord::LEN),
            (_, purse::LOG_FILE) | (Scheme::CityUnion, STAGE_FILE) => (10, LogRecord::LEN),
            (_, TRIP_FILE) => (30, TRIP_LENGTH),
            _ => return None,
        };
        let length = records.first().map_or(usual_length, Vec::len);
        let is_even = records.iter().all(|record| record.len() == length);
        let is_log = is_even && (sfi != STAGE_FILE || length == usual_length);
        is_log.then_some((records.len().max(usual_count), length))
    }
}

impl Writer<'_> {
    pub(super) fn add_files(&mut self, df: Df<'_>, files: &Listing) {
        for (sfi, content) in files {
            self.add_file(df, *sfi, content);
        }
    }

    pub(super) fn add_file(&mut self, df: Df<'_>, sfi: Sfi, content: &Content) {
        let (lang, place) = (self.lang, df.name());
        if let Some(why) = self.obstacle(df, sfi, content) {
            return self.leave_out(say!(
                lang,
                "file {sfi} of {place}: {why}",
                "{place} 的文件 {sfi}：{why}"
            ));
        }
        self.add(if matches!(df, Df::Mf) { "\n[[mf.file]]" } else { "\n[[application.file]]" });
        self.add(format!("id = \"00{sfi}\""));
        let log_shape = match df {
            Df::Application(dumped) => dumped.log_shape(sfi, content),
            Df::Mf | Df::Parent => None,
        };
        match (content, log_shape) {
            (Content::Binary(bytes), _) => {
                self.size += bytes.len();
                self.add(format!("binary = {}", bytes.len()));
                self.add(format!("data = \"{}\"", self.binary(df, sfi, bytes)));
            }
            (Content::Records(records), Some((count, length))) => {
                self.size += count * (length + 1);
                self.add(format!("cyclic = {{ records = {count}, length = {length} }}"));
                // Each record that is written becomes the newest.
                return self.add_records(df, sfi, records.iter().rev());
            }
            (Content::Records(records), None) => {
                let taken: usize = records.iter().map(|record| record.len() + 1).sum();
                let size = if records.is_empty() { EMPTY_FILE } else { taken };
                self.size += size;
                self.add(format!("variable = {size}"));
                self.add_records(df, sfi, records.iter());
            }
            (Content::Protected, _) => {}
        }
        self.add("write = \"F0\"");
        self.add("protection = \"mac\"");
    }

    /// Why a profile cannot have this file.
    fn obstacle(&self, df: Df<'_>, sfi: Sfi, content: &Content) -> Option<&'static str> {
        let is_taken = match df {
            Df::Mf => sfi == DIRECTORY,
            Df::Parent => false,
            Df::Application(dumped) => dumped.has_account_in(sfi),
        };
        let is_unwritable = |record: &Vec<u8>| !(1..=LONGEST_RECORD).contains(&record.len());
        let (en, zh) = match content {
            Content::Protected => ("reading it needs a PIN or a key", "读取需要 PIN 或密钥"),
            _ if is_taken => ("our cards use its identifier", "其标识符在本系统的卡片上另有用途"),
            Content::Records(records) if records.iter().any(is_unwritable) => {
                ("a record is empty, or too long to issue", "有记录为空，或过长而无法写入")
            }
            _ => return None,
        };
        Some(self.lang.pick(en, zh))
    }

    fn binary(&self, df: Df<'_>, sfi: Sfi, bytes: &[u8]) -> String {
        let mut template = Template::new(bytes);
        let (file, owners) = match df {
            Df::Mf => (CardFile::OfMf(sfi), &self.dump.applications[..]),
            Df::Parent => (CardFile::Own(sfi), &[][..]),
            Df::Application(dumped) => (CardFile::Own(sfi), std::slice::from_ref(dumped)),
        };
        // The keys come from the number that the card is issued with, so its files must too.
        for place in owners.iter().map(|one| one.found.serial_place()) {
            let start = usize::from(place.offset);
            if place.file == file {
                template.replace(
                    start..start + usize::from(place.length),
                    &format!("serial:{}", place.length),
                );
            }
        }
        // So do a wallet's from its enterprise.
        if df.scheme() == Scheme::Ecard && file == CardFile::ISSUER {
            template.replace(0..EnterpriseId::LEN, "enterprise");
        }
        if self.privacy == Privacy::Masked {
            template.mask_file(df.scheme(), sfi);
            template.mask_copies(&self.personal);
        }
        template.text()
    }

    fn add_records<'r>(
        &mut self,
        df: Df<'_>,
        sfi: Sfi,
        records: impl Iterator<Item = &'r Vec<u8>>,
    ) {
        let mut lines = Vec::new();
        for record in records {
            let mut template = Template::new(record);
            if self.privacy == Privacy::Masked {
                template.mask_record(df.scheme(), sfi);
                // A log's amounts and terminals can look like a short card number.
                if !matches!(sfi, purse::LOG_FILE | TRIP_FILE) {
                    template.mask_copies(&self.personal);
                }
            }
            lines.push(quoted(&template.text()));
        }
        if !lines.is_empty() {
            self.add_list("records", lines);
        }
    }
}
