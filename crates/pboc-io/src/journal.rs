//! The terminal's journal in a file: the line `PBOCJOURNAL 1`, then one event a line, each as its
//! CRC-32 in hex, a space and JSON. Earlier payments move to an archive beside it.

use std::path::Path;
use std::time::Duration;

use pboc_core::{Explain, say};
use pboc_proto::card_type::CardTypes;
use pboc_terminal::journal::{Event, Journal, Store, StoreError};

use crate::archive::ArchiveFile;
use crate::durable::{self, Cause, FileError, Locked};

const MAGIC: &str = "PBOCJOURNAL ";
const VERSION: u32 = 1;
/// About a million payments, in a journal of version 0.1.
const MAX_LEN: usize = 1 << 30;
/// A terminal does one thing at a time, and others queue for this long.
const PATIENCE: Duration = Duration::from_secs(30);

/// Opens the journal at `path`, or starts one there. It is locked until dropped.
///
/// A last line that a crash cut short was never acted on, and is dropped. Any other damage is
/// refused, and the file is left as it is.
pub fn open_journal(path: &Path) -> Result<Journal, FileError> {
    let mut journal = open_journal_for_sales(path)?;
    journal.recall().map_err(|error| unreadable(&error).at(path))?;
    Ok(journal)
}

/// As [`open_journal`], in a time that does not grow with the payments that wait for clearing. It
/// leaves most of them unread until [`Journal::recall`].
pub fn open_journal_for_sales(path: &Path) -> Result<Journal, FileError> {
    if !path.exists() {
        // Another process may start it at the same moment.
        durable::create(path, header().as_bytes())
            .or_else(|error| if path.exists() { Ok(()) } else { Err(error) })?;
    }
    let mut file = Locked::open(path, PATIENCE)?;
    let bytes = file.read(MAX_LEN)?;
    let (events, length) = parse(&bytes).map_err(|cause| file.error(cause))?;
    let needs_newline = !bytes[..length].ends_with(b"\n");
    let journal = Journal::open(FileStore { file, length: length as u64, needs_newline }, events);
    let archive = ArchiveFile::beside(path, journal.needs_archive())?;
    journal.with_archive(archive).map_err(|error| unreadable(&error).at(path))
}

fn unreadable(error: &StoreError) -> Cause {
    Cause::content(|lang| error.explain(lang))
}

/// The card types in the journal at `path`, or none if there is no such file. It takes no lock, so
/// a terminal may be at work meanwhile.
pub fn stored_card_types(path: &Path) -> Result<CardTypes, FileError> {
    #[derive(serde::Deserialize)]
    struct Stored {
        card_types: CardTypes,
    }
    if !path.exists() {
        return Ok(CardTypes::default());
    }
    let bytes = durable::read_file(path, MAX_LEN)?;
    let is_of_types =
        |line: &&[u8]| line.get(9..).is_some_and(|json| json.starts_with(b"{\"card_types\":"));
    let lines = bytes.rsplit(|&byte| byte == b'\n').filter(is_of_types);
    let Some(latest) = lines.filter_map(checked_json).next() else {
        return Ok(CardTypes::default());
    };
    let stored: Stored =
        serde_json::from_slice(latest).map_err(|_| needs_newer_version().at(path))?;
    Ok(stored.card_types)
}

/// The events, and the length of the part of the file that holds them.
fn parse(bytes: &[u8]) -> Result<(Vec<Event>, usize), Cause> {
    let mut lines = bytes.split_inclusive(|&byte| byte == b'\n');
    let first = lines.next().unwrap_or_default();
    match str::from_utf8(first)
        .ok()
        .and_then(|line| line.strip_prefix(MAGIC)?.trim().parse::<u32>().ok())
    {
        Some(VERSION) => {}
        Some(newer) if newer > VERSION => return Err(needs_newer_version()),
        _ => {
            return Err(Cause::content(|lang| {
                say!(lang, "not a terminal journal", "不是终端流水文件")
            }));
        }
    }
    let (mut events, mut length) = (Vec::new(), first.len());
    for (number, line) in (2..).zip(lines) {
        let is_last = length + line.len() == bytes.len();
        match checked_json(line) {
            Some(json) => {
                events.push(serde_json::from_slice(json).map_err(|_| needs_newer_version())?)
            }
            // A write that lost power lacks its end, or has zeros for a sector that never arrived.
            None if is_last && (!line.ends_with(b"\n") || line.contains(&0)) => break,
            None => {
                return Err(Cause::content(|lang| {
                    say!(
                        lang,
                        "line {number} of the journal is damaged",
                        "流水文件第 {number} 行已损坏"
                    )
                }));
            }
        }
        length += line.len();
    }
    Ok((events, length))
}

pub(crate) fn with_checksum(json: &str) -> String {
    format!("{:08X} {json}\n", crc32fast::hash(json.as_bytes()))
}

pub(crate) fn checked_json(line: &[u8]) -> Option<&[u8]> {
    let (checksum, json) = line.trim_ascii_end().split_at_checked(9)?;
    (checksum == format!("{:08X} ", crc32fast::hash(json)).as_bytes()).then_some(json)
}

pub(crate) fn needs_newer_version() -> Cause {
    Cause::content(|lang| {
        say!(
            lang,
            "a newer pboc wrote this journal: upgrade pboc",
            "该流水文件由更新版本的 pboc 写入，请升级 pboc"
        )
    })
}

fn header() -> String {
    format!("{MAGIC}{VERSION}\n")
}

fn line(event: &Event) -> Result<String, StoreError> {
    let json = serde_json::to_string(event)
        .map_err(|error| StoreError::new(error.to_string().as_str()))?;
    Ok(with_checksum(&json))
}

struct FileStore {
    file: Locked,
    length: u64,
    needs_newline: bool,
}

impl Store for FileStore {
    fn append(&mut self, event: &Event) -> Result<(), StoreError> {
        let text = if self.needs_newline { "\n".to_owned() + &line(event)? } else { line(event)? };
        self.file
            .write_from(self.length, text.as_bytes())
            .map_err(|error| StoreError::new(&error))?;
        (self.length, self.needs_newline) = (self.length + text.len() as u64, false);
        Ok(())
    }

    fn replace(&mut self, events: &[Event]) -> Result<(), StoreError> {
        let text = header() + &events.iter().map(line).collect::<Result<String, _>>()?;
        self.file.replace(text.as_bytes()).map_err(|error| StoreError::new(&error))?;
        (self.length, self.needs_newline) = (text.len() as u64, false);
        Ok(())
    }
}
