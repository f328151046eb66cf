//! How T=0 and T=1 carry an answer: Le, 6Cxx, 61xx and GET RESPONSE (JR/T 0025.1, 6.2.8).

use alloc::vec::Vec;
use core::mem;

use pboc_core::{Command, Response, Status};
use pboc_proto::base::Instruction;
use pboc_proto::chip::Protocol;

use crate::card::{Card, Request};

impl Card {
    pub(crate) fn carry(&mut self, request: &mut Request<'_>) -> Response {
        let command = request.command;
        let waiting = mem::take(&mut self.session.waiting);
        let t0 = self.chip().protocol == Protocol::T0;
        if t0 && Instruction::parse(command.header()) == Ok(Some(Instruction::GetResponse)) {
            return self.get_response(command, waiting);
        }
        let cursor = self.session.cursor;
        let response = self.execute(request);
        let (length, wanted) = (response.data.len(), wanted(command));
        match (length, command.data.is_empty()) {
            (0, _) => response,
            // Only reads have data out and none in, so the command can safely be sent again.
            (_, true) if wanted < length || (t0 && wanted > length) => {
                self.session.cursor = cursor;
                counted(0x6C, length).into()
            }
            (_, false) if t0 => {
                self.session.waiting = response.data;
                if response.status == Status::OK { counted(0x61, length) } else { response.status }
                    .into()
            }
            _ if !t0 && self.chip().success_61 && response.status == Status::OK => {
                Response { status: counted(0x61, length), ..response }
            }
            _ => response,
        }
    }

    fn get_response(&mut self, command: &Command, mut waiting: Vec<u8>) -> Response {
        if !command.data.is_empty() {
            return Status::WRONG_LENGTH.into();
        }
        if waiting.is_empty() {
            return Status::NO_DATA.into();
        }
        if wanted(command) > waiting.len() {
            let status = counted(0x6C, waiting.len());
            self.session.waiting = waiting;
            return status.into();
        }
        self.session.waiting = waiting.split_off(wanted(command));
        let status = match self.session.waiting.len() {
            0 => Status::OK,
            more => counted(0x61, more),
        };
        Response { data: waiting, status }
    }
}

/// Real terminals often leave Le off, and cards take that as 00.
fn wanted(command: &Command) -> usize {
    command.le.filter(|&le| le > 0).map_or(256, usize::from)
}

/// 61xx or 6Cxx, in which 00 stands for 256.
fn counted(sw1: u8, length: usize) -> Status {
    Status::from_bytes([sw1, length as u8])
}
