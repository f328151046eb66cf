//! Reading every file that a DF shows.

use pboc_core::{Response, Status};
use pboc_proto::base::{self, Instruction, Position};
use pboc_proto::purse::{self, Account, BalanceQuery};
use pboc_proto::{Sfi, fci};
use pboc_terminal::Fault;

use super::{Found, Reader};

/// READ BINARY's offset has 15 bits.
const LONGEST_FILE: usize = 0x7FFF;
/// Some cards give no more than this at once, though more is there.
const SHORTEST_FULL_ANSWER: usize = 128;

/// What a file holds.
pub(super) enum Content {
    Binary(Vec<u8>),
    Records(Vec<Vec<u8>>),
    /// It is there, and needs a PIN or a key.
    Protected,
}

/// A DF's files.
pub(super) type Listing = Vec<(Sfi, Content)>;

/// All the files of a card that anyone can read.
#[derive(Default)]
pub(super) struct Dump {
    pub(super) mf: Listing,
    /// The DF above Lingnan Tong's purse.
    pub(super) lingnan: Option<Listing>,
    pub(super) applications: Vec<DumpedApplication>,
    /// The applications that files alone do not make, and those that cannot be entered.
    pub(super) left_out: Vec<Found>,
}

pub(super) struct DumpedApplication {
    pub(super) found: Found,
    pub(super) files: Listing,
    pub(super) has_file_15_in_fci: bool,
    pub(super) deposit: Deposit,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Deposit {
    Missing,
    Open,
    BehindPin,
}

impl Reader<'_> {
    pub(super) fn dump(&mut self) -> Result<Dump, Fault> {
        let mut dump = Dump::default();
        let pse = self.select(&base::select_name(base::PSE))?;
        dump.mf = self.mf_files(pse.as_ref().and_then(|pse| pse.find(fci::DIRECTORY_SFI)))?;
        for found in self.found.clone() {
            if let Some(parent) = found.select_parent()
                && self.select(&parent)?.is_some()
            {
                dump.lingnan = Some(self.all_files()?);
            }
            match self.dump_application(&found)? {
                Some(application) => dump.applications.push(application),
                None => dump.left_out.push(found),
            }
        }
        Ok(dump)
    }

    /// Without the directory, which issuing makes anew.
    fn mf_files(&mut self, directory: Option<&[u8]>) -> Result<Listing, Fault> {
        if !self.enter_mf()? {
            return Ok(Listing::new());
        }
        let mut files = self.all_files()?;
        files.retain(|(sfi, _)| directory != Some(&[sfi.0]));
        Ok(files)
    }

    fn dump_application(&mut self, found: &Found) -> Result<Option<DumpedApplication>, Fault> {
        let application = &found.application;
        // An E-Card Pass PSAM has the card's name, and no wallet.
        let has_wallet = !application.wallets.is_empty() || !application.locked_wallets.is_empty();
        if !found.may_be_purse() && !has_wallet {
            return Ok(None);
        }
        let Some(selected) = self.enter(found)?.filter(|selected| !selected.blocked) else {
            return Ok(None);
        };
        let mut files = self.all_files()?;
        let repeated = selected.find(fci::ISSUER_DATA).filter(|file| !file.is_empty());
        let is_read = |(sfi, content): &(Sfi, Content)| {
            *sfi == purse::ISSUER_FILE && matches!(content, Content::Binary(_))
        };
        if let Some(file) = repeated
            && !files.iter().any(is_read)
        {
            files.retain(|(sfi, _)| *sfi != purse::ISSUER_FILE);
            files.push((purse::ISSUER_FILE, Content::Binary(file.to_vec())));
        }
        let deposit = if found.may_be_purse() { self.find_deposit()? } else { Deposit::Missing };
        let has_file_15_in_fci = repeated.is_some();
        Ok(Some(DumpedApplication { found: found.clone(), files, has_file_15_in_fci, deposit }))
    }

    fn find_deposit(&mut self) -> Result<Deposit, Fault> {
        let get_balance = purse::Instruction::GetBalance(Account::Deposit, BalanceQuery::Available);
        Ok(match self.send(&get_balance.command())?.status {
            Status::OK => Deposit::Open,
            Status::SECURITY_NOT_SATISFIED => Deposit::BehindPin,
            _ => Deposit::Missing,
        })
    }

    /// Those of the current DF that have a short identifier.
    fn all_files(&mut self) -> Result<Listing, Fault> {
        let mut files = Listing::new();
        for sfi in (0x01..=0x1E).map(Sfi) {
            files.extend(self.content(sfi)?.map(|content| (sfi, content)));
        }
        Ok(files)
    }

    fn content(&mut self, sfi: Sfi) -> Result<Option<Content>, Fault> {
        let read = Instruction::ReadBinary(Position::InShort(sfi, 0)).command();
        let Response { data, status } = self.send(&read)?;
        if matches!(status, Status::OK | Status::END_OF_FILE) && !data.is_empty() {
            return Ok(Some(Content::Binary(self.rest_of_file(data)?)));
        }
        if status == Status::WRONG_LENGTH {
            return Ok(self.by_exact_length(sfi)?.map(Content::Binary));
        }
        let mut records = Vec::new();
        let ending = self.read_records(sfi, &mut records)?;
        if !records.is_empty() || ending == Status::RECORD_NOT_FOUND {
            return Ok(Some(Content::Records(records)));
        }
        let is_protected = [status, ending].contains(&Status::SECURITY_NOT_SATISFIED);
        Ok(is_protected.then_some(Content::Protected))
    }

    /// Reading by a short identifier has made the file the current one.
    fn rest_of_file(&mut self, mut file: Vec<u8>) -> Result<Vec<u8>, Fault> {
        let mut last_answer = file.len();
        while last_answer >= SHORTEST_FULL_ANSWER && file.len() < LONGEST_FILE {
            let read = Instruction::ReadBinary(Position::InCurrent(file.len() as u16));
            let Response { data, status } = self.send(&read.command())?;
            if !matches!(status, Status::OK | Status::END_OF_FILE) {
                break;
            }
            last_answer = data.len();
            file.extend(data);
        }
        file.truncate(LONGEST_FILE);
        Ok(file)
    }

    /// The longest start that a card gives, if it refuses Le 00 and any Le past the file's end.
    fn by_exact_length(&mut self, sfi: Sfi) -> Result<Option<Vec<u8>>, Fault> {
        let read = Instruction::ReadBinary(Position::InShort(sfi, 0)).command();
        let (mut longest, mut length) = (None, 0u8);
        for bit in (0..8).rev() {
            let tried = length | 1 << bit;
            let Response { data, status } = self.send(&read.clone().with_le(tried))?;
            if status == Status::OK && !data.is_empty() {
                (longest, length) = (Some(data), tried);
            }
        }
        Ok(longest)
    }
}
