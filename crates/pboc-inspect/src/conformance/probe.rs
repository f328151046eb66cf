//! What a check does to a card, and how it ends early.

use pboc_core::wire::Wire;
use pboc_core::{Command, Explain, Hex, Response, Status, say};
use pboc_proto::{purse, secret_part};
use pboc_terminal::{Channel, Error, Fault};

use super::Suite;
use crate::exchange::{Name, pick};
use crate::read::Found;

pub(super) enum Stop {
    Fail(String),
    Skip(String),
    Link(Fault),
}

pub(super) struct Probe<'a> {
    pub(super) channel: Channel<'a>,
    pub(super) suite: &'a Suite,
    pub(super) found: Found,
    /// The answer to the application's SELECT.
    pub(super) fci: Vec<u8>,
}

impl<'a> Probe<'a> {
    pub(super) fn enter(
        channel: Channel<'a>,
        suite: &'a Suite,
        found: Option<&Found>,
    ) -> Result<Self, Stop> {
        let mut probe =
            Self { channel, suite, found: found.cloned().unwrap_or_default(), fci: Vec::new() };
        probe.channel.reset().map_err(Stop::Link)?;
        probe.unless(
            !probe.found.application.blocked,
            ("the application is blocked", "应用已锁定"),
        )?;
        if let Some(parent) = probe.found.select_parent() {
            probe.call(&parent)?;
        }
        if found.is_some() {
            probe.fci = probe.call(&probe.found.select())?;
        }
        Ok(probe)
    }

    pub(super) fn stop(&self, error: Error) -> Stop {
        match error {
            Error::Fault(fault) if !matches!(fault, Fault::BadAnswer { .. }) => Stop::Link(fault),
            error => Stop::Fail(error.explain(self.suite.lang)),
        }
    }

    pub(super) fn send(&mut self, command: &Command) -> Result<Response, Stop> {
        self.channel.exchange(command).map_err(|error| self.stop(error))
    }

    /// The data, if the status is one of these.
    pub(super) fn expect(
        &mut self,
        command: &Command,
        allowed: &[Status],
    ) -> Result<Vec<u8>, Stop> {
        let Response { data, status } = self.send(command)?;
        if allowed.contains(&status) {
            return Ok(data);
        }
        let (lang, bytes) = (self.suite.lang, command.to_bytes().unwrap_or_default());
        let (sent, found) = (Hex(&bytes[..secret_part(&bytes).start]), status.explain(lang));
        let allowed =
            Vec::from_iter(allowed.iter().map(Status::to_string)).join(lang.pick(" or ", " 或 "));
        Err(Stop::Fail(say!(
            lang,
            "{sent} should give {allowed}, and gave: {found}",
            "{sent} 应返回 {allowed}，实际为：{found}"
        )))
    }

    pub(super) fn refuses(&mut self, command: &Command, allowed: &[Status]) -> Result<(), Stop> {
        self.expect(command, allowed).map(drop)
    }

    pub(super) fn call(&mut self, command: &Command) -> Result<Vec<u8>, Stop> {
        self.expect(command, &[Status::OK])
    }

    pub(super) fn ask<T: Wire>(&mut self, command: &Command) -> Result<T, Stop> {
        let data = self.call(command)?;
        let (found, expected) = (data.len(), T::LEN);
        T::from_wire(&data).ok_or_else(|| {
            Stop::Fail(say!(
                self.suite.lang,
                "the answer has {found} bytes, not {expected}",
                "应答为 {found} 字节，应为 {expected} 字节"
            ))
        })
    }

    /// Fails the check with `fault` unless this holds.
    pub(super) fn require(&self, holds: bool, fault: Name) -> Result<(), Stop> {
        holds.then_some(()).ok_or_else(|| self.failure(fault))
    }

    pub(super) fn failure(&self, fault: Name) -> Stop {
        Stop::Fail(pick(self.suite.lang, fault).into())
    }

    /// Skips the check unless this holds.
    pub(super) fn unless(&self, holds: bool, why: Name) -> Result<(), Stop> {
        self.needs(holds.then_some(()), why)
    }

    pub(super) fn needs<T>(&self, value: Option<T>, why: Name) -> Result<T, Stop> {
        value.ok_or_else(|| Stop::Skip(pick(self.suite.lang, why).into()))
    }

    pub(super) fn issuer_file(&mut self) -> Result<Vec<u8>, Stop> {
        match self.channel.read_binary(purse::ISSUER_FILE) {
            Err(Error::Declined(_)) => {
                self.needs(None, ("file 15 cannot be read", "无法读取 15 文件"))
            }
            read => read.map_err(|error| self.stop(error)),
        }
    }
}
