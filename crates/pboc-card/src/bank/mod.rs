//! The debit/credit application, with electronic cash and qPBOC.
//!
//! Once a DF has been given any of its data, the application takes every command there but SELECT
//! and GET CHALLENGE.

mod initiate;
mod last_record;
mod logs;
mod risk;
mod script;
mod stored;

use alloc::vec::Vec;

use pboc_core::tlv::{self, Tag};
use pboc_core::{Response, Status};
use pboc_crypto::Cipher;
use pboc_proto::bank::{
    Cryptogram, Cvr, Group, Habits, Instruction, Objects, PPSE, Path, ResponseCode, amount_digits,
    tags,
};
use pboc_proto::fci;
pub(crate) use stored::Stored;

use crate::card::{Answer, Card, Request, require};
use crate::memory::{Df, FILE_OVERHEAD};
use crate::session::Transaction;

const SELECT: u8 = 0xA4;
const GET_CHALLENGE: u8 = 0x84;
const READ_RECORD: u8 = 0xB2;
const STORE_DATA: [u8; 2] = [0x80, 0xE2];
const NOT_NOW: Status = Status::CONDITIONS_NOT_SATISFIED;

/// A transaction, from GET PROCESSING OPTIONS until the next SELECT.
#[derive(Clone)]
pub(crate) struct Progress {
    cipher: Cipher,
    path: Path,
    stage: Stage,
    /// All that the terminal has sent, and the AIP and ATC.
    data: Objects,
    /// The values of the PDOL and of each CDOL as they came, which CDA signs.
    sent: Vec<u8>,
    cvr: Cvr,
    /// The first cryptogram, unless it was a TC. Scripts' MACs cover it.
    arqc: Option<Cryptogram>,
    /// What EXTERNAL AUTHENTICATE made of the issuer's answer.
    issuer: Option<Result<ResponseCode, ()>>,
    script_failed: bool,
}

#[derive(Clone, PartialEq, Eq)]
enum Stage {
    AwaitingFirstAc,
    AwaitingSecondAc,
    AwaitingRecord(last_record::Purchase),
    Finished,
}

impl Card {
    /// `None` if the command is not this application's.
    pub(crate) fn run_bank(&mut self, request: &mut Request<'_>) -> Option<Response> {
        let header = request.command.header();
        let is_ours = self.df().bank.is_some() && ![SELECT, GET_CHALLENGE].contains(&header[1]);
        let becomes_ours = self.session.personalising && header.starts_with(&STORE_DATA);
        if !is_ours && !becomes_ours {
            return None;
        }
        if header[1] != READ_RECORD {
            self.drop_last_record();
        }
        let answer = Instruction::parse(header)
            .and_then(|instruction| instruction.ok_or(Status::UNKNOWN_INSTRUCTION))
            .and_then(|instruction| self.run_instruction(instruction, request));
        Some(answer.map_or_else(Response::from, |data| Response { data, status: Status::OK }))
    }

    fn run_instruction(&mut self, instruction: Instruction, request: &mut Request<'_>) -> Answer {
        let data = &request.command.data;
        match instruction {
            Instruction::StoreData(group) => self.store_data(group, data),
            Instruction::GetData(tag) => request.no_data().and_then(|()| self.get_data(tag)),
            Instruction::ReadRecord(sfi, number) => {
                request.no_data().and_then(|()| self.read_bank_record(sfi, number))
            }
            Instruction::GetTransactionProve => self.bank()?.proof(request.data()?, self.habits()),
            Instruction::GetProcessingOptions => self.get_processing_options(request),
            step => {
                let Transaction::Bank(mut progress) = self.session.transaction.clone() else {
                    return Err(NOT_NOW);
                };
                let answer = self.run_step(step, &mut progress, request);
                self.session.transaction = Transaction::Bank(progress);
                answer
            }
        }
    }

    fn run_step(
        &mut self,
        step: Instruction,
        now: &mut Progress,
        request: &mut Request<'_>,
    ) -> Answer {
        let data = &request.command.data;
        match (step, &now.stage) {
            (Instruction::Verify, Stage::AwaitingFirstAc) => self.verify_bank_pin(now, data),
            (Instruction::InternalAuthenticate, Stage::AwaitingFirstAc) => {
                self.sign_challenge(now, request)
            }
            (Instruction::GenerateAc(wanted), Stage::AwaitingFirstAc) => {
                self.first_generate_ac(now, wanted, None, request)
            }
            (Instruction::GenerateSignedAc(wanted), Stage::AwaitingFirstAc) => {
                let key = self.bank()?.cda_key(now)?;
                self.first_generate_ac(now, wanted, Some(&key), request)
            }
            (Instruction::ExternalAuthenticate, Stage::AwaitingSecondAc) => {
                self.authenticate_issuer(now, request.data()?)
            }
            (Instruction::GenerateAc(wanted), Stage::AwaitingSecondAc) => {
                self.second_generate_ac(now, wanted, None, request)
            }
            (Instruction::GenerateSignedAc(wanted), Stage::AwaitingSecondAc) => {
                let key = self.bank()?.cda_key(now)?;
                self.second_generate_ac(now, wanted, Some(&key), request)
            }
            (Instruction::Script, _) => self.run_script(now, request.command),
            _ => Err(NOT_NOW),
        }
    }

    /// The FCI of a bank application or of the PPSE.
    pub(crate) fn bank_fci(&self) -> Option<Vec<u8>> {
        Some(fci::encode(&self.df().name, self.bank().ok()?.fci(self.session.contactless)?))
    }

    fn store_data(&mut self, group: Group, data: &[u8]) -> Answer {
        require(self.session.personalising, Status::SECURITY_NOT_SATISFIED)?;
        let header = if self.df().bank.is_none() { FILE_OVERHEAD } else { 0 };
        require(header + data.len() <= self.memory.free_space(self.session.df), Status::NO_SPACE)?;
        let mut stored = self.df().bank.clone().unwrap_or_default();
        stored.store(group, data)?;
        self.df_mut().bank = Some(stored);
        Ok(Vec::new())
    }

    fn get_data(&self, tag: Tag) -> Answer {
        require(!self.habits().hides(tag), Status::DATA_NOT_FOUND)?;
        let held = if tag == tags::AVAILABLE { tags::CASH_BALANCE } else { tag };
        if held == tags::CASH_BALANCE
            && self.habits().balance_falls_early
            && let Some((_, purchase)) = self.unpaid_purchase()
        {
            return Ok(tlv::encode(tag, &amount_digits(purchase.balance)));
        }
        Ok(tlv::encode(tag, self.bank()?.objects.get(held).ok_or(Status::DATA_NOT_FOUND)?))
    }

    fn habits(&self) -> &Habits {
        &self.chip().bank
    }

    fn bank(&self) -> Result<&Stored, Status> {
        self.df().bank.as_ref().ok_or(NOT_NOW)
    }

    fn bank_mut(&mut self) -> &mut Stored {
        self.df_mut().bank.get_or_insert_default()
    }
}

impl Df {
    /// A virtual card has no antenna, so it takes a terminal that selects the PPSE as contactless.
    pub(crate) fn is_contactless_directory(&self) -> bool {
        self.name == PPSE
    }
}
