//! Issuer authentication, scripts and completion (EMV Book 3, 10.9 to 10.11).

use pboc_core::{Command, tlv};
use pboc_proto::bank::CryptogramType::{Aac, Tc};
use pboc_proto::bank::{
    Aip, Answer, Instruction, Path, ResponseCode, Script, ScriptResult, Transaction, Tsi, Tvr, tags,
};
use pboc_proto::issuer;

use super::generate::Given;
use super::{Conclusion, Kernel};
use crate::bank::Refusal;
use crate::commit::Commit;
use crate::error::if_offered;
use crate::{Channel, Decline, Error, Fault};

/// How far the script command that sets the balance has got.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Load {
    NotTaken,
    Sent,
    Taken,
}

impl Kernel {
    /// Everything after the issuer's answer, or after giving up on one.
    pub(super) fn complete(
        &mut self,
        channel: &mut Channel<'_>,
        answer: Option<&Answer>,
    ) -> Conclusion {
        let mut load = Load::NotTaken;
        let result = match (self.path, answer) {
            (Path::Quick, None) => Err(Refusal::MustGoOnline.into()),
            (Path::Quick, Some(answer)) => verdict_of(answer),
            (_, None) => self.second_generate_ac(channel, None),
            (_, Some(answer)) => self.take_answer(channel, answer, &mut load),
        };
        let result = match (self.kind.is_load(), load) {
            (true, Load::Taken) => Ok(()),
            (true, _) => result.and(Err(Refusal::LoadNotTaken.into())),
            (false, _) => result,
        };
        let in_doubt = self.kind.is_load() && load == Load::Sent;
        let undone = answer.is_none_or(|answer| answer.code.approves() && result.is_err());
        let reversal_due = undone && !in_doubt && self.kind != Transaction::Balance;
        Conclusion { result, reversal_due, in_doubt }
    }

    fn take_answer(
        &mut self,
        channel: &mut Channel<'_>,
        answer: &Answer,
        load: &mut Load,
    ) -> Result<(), Error> {
        let declined = verdict_of(answer);
        let mut run = || {
            self.authenticate_issuer(channel, answer)?;
            self.run_scripts(channel, answer, false, load)?;
            let result = self.second_generate_ac(channel, Some(answer));
            // A load that the card has declined is reversed, so its script must not run.
            let is_called_off = self.kind.is_load() && answer.code.approves() && result.is_err();
            if !is_called_off && !matches!(result, Err(Error::Fault(_))) {
                let scripts = self.run_scripts(channel, answer, true, load);
                // A TC stands, whatever becomes of the scripts after it.
                scripts.or_else(|fault| if self.kind.is_load() { Err(fault) } else { Ok(()) })?;
            }
            result
        };
        declined.and(run())
    }

    /// 10.9.
    fn authenticate_issuer(
        &mut self,
        channel: &mut Channel<'_>,
        answer: &Answer,
    ) -> Result<(), Fault> {
        let data = tlv::find(&answer.data, tags::ISSUER_AUTHENTICATION).ok().flatten();
        let Some(data) = data.filter(|data| (8..=16).contains(&data.len())) else { return Ok(()) };
        self.own.set(tags::ISSUER_AUTHENTICATION, data);
        if self.supports(Aip::ISSUER_AUTHENTICATION) {
            let passed = if_offered(channel.call(&Instruction::ExternalAuthenticate.with(data)))?;
            self.performed(Tsi::ISSUER_AUTHENTICATION);
            self.note(Tvr::ISSUER_AUTHENTICATION_FAILED, passed.is_none());
        }
        Ok(())
    }

    /// 10.11. With no answer, the default action codes decide.
    pub(super) fn second_generate_ac(
        &mut self,
        channel: &mut Channel<'_>,
        answer: Option<&Answer>,
    ) -> Result<(), Error> {
        let (code, verdict) = match answer {
            Some(answer) => (answer.code, verdict_of(answer)),
            None if self.approves_by_default() => (ResponseCode::UNREACHABLE_APPROVED, Ok(())),
            None => (ResponseCode::UNREACHABLE_DECLINED, Err(self.why_denied().into())),
        };
        self.own.set(tags::RESPONSE_CODE, code.0);
        match self.generate_ac(channel, if verdict.is_ok() { Tc } else { Aac }, tags::CDOL2) {
            Commit::Acted(Given::Cryptogram(Tc)) => verdict,
            Commit::Acted(Given::Unproven(_, why)) => Err(Refusal::NotAuthentic(why).into()),
            Commit::Acted(_) if answer.is_none() => verdict.and(Err(Refusal::MustGoOnline.into())),
            Commit::Acted(_) => verdict.and(Err(Refusal::ByCard.into())),
            Commit::Refused(why) => verdict.and(Err(why.into())),
            Commit::Unknown(fault) => Err(fault.into()),
        }
    }

    /// 10.10: the scripts of template 71, or with `after` those of 72. Each adds to tag DF31.
    fn run_scripts(
        &mut self,
        channel: &mut Channel<'_>,
        answer: &Answer,
        after: bool,
        load: &mut Load,
    ) -> Result<(), Fault> {
        let failure = if after { Tvr::SCRIPT_FAILED_AFTER } else { Tvr::SCRIPT_FAILED_BEFORE };
        for script in Script::all_in(&answer.data).filter(|script| script.after == after) {
            let ran = run_script(channel, &script, load);
            let result = ran.clone().unwrap_or(ScriptResult::not_performed(script.id));
            let results =
                [self.own.get(tags::SCRIPT_RESULTS).unwrap_or_default(), &result.0].concat();
            self.own.set(tags::SCRIPT_RESULTS, results);
            self.performed(Tsi::SCRIPT_PROCESSING);
            self.note(failure, !result.is_done());
            ran?;
        }
        Ok(())
    }
}

/// A script stops at its first error. A warning is none.
fn run_script(
    channel: &mut Channel<'_>,
    script: &Script,
    load: &mut Load,
) -> Result<ScriptResult, Fault> {
    for (index, command) in script.commands.iter().enumerate() {
        let loads = is_load(command) && *load != Load::Taken;
        *load = if loads { Load::Sent } else { *load };
        let response = if_offered(channel.exchange(command))?;
        let is_done = response.is_some_and(|r| r.status.0 == 0x9000 || r.status.is_warning());
        if loads {
            *load = if is_done { Load::Taken } else { Load::NotTaken };
        }
        if !is_done {
            return Ok(ScriptResult::failed(script.id, index + 1));
        }
    }
    let is_malformed = script.commands.is_empty();
    Ok(if is_malformed {
        ScriptResult::not_performed(script.id)
    } else {
        ScriptResult::done(script.id)
    })
}

/// PUT DATA of the balance, in either currency.
fn is_load(command: &Command) -> bool {
    matches!(command.header(), [0x04, 0xDA, 0x9F | 0xDF, 0x79])
}

fn verdict_of(answer: &Answer) -> Result<(), Error> {
    Err(match (answer.reason, answer.pin_tries) {
        _ if answer.code.approves() => return Ok(()),
        (Some(issuer::Decline::WrongPin), Some(tries_left)) => Decline::WrongPin { tries_left },
        (Some(reason), _) => Decline::Issuer(reason),
        (None, _) => Decline::Bank(Refusal::ByIssuer(answer.code)),
    }
    .into())
}
