//! Blocking and unblocking an application (JR/T 0025.1, 6.2.3 and 6.2.4).
//!
//! Three refused unblocks block an application for good. So an unblock goes only under the key and
//! mode of a block that the card has just taken, and nothing follows one that it refuses.

use pboc_core::{Command, Explain, Status, say};
use pboc_crypto::Key;
use pboc_proto::base::{Instruction, Position};
use pboc_proto::card_type::CardFile;
use pboc_proto::ecard;
use pboc_proto::issuer::{Master, PurseKey};
use pboc_proto::purse::ISSUER_FILE;
use pboc_proto::secure::Mode;

use super::Scope::Files;
use super::probe::{Probe, Stop};
use super::{Risk, Rule, wallet};
use crate::Scheme;

pub(super) const RULES: &[Rule] = &[
    Rule::new(
        Files,
        "6.2.3.1",
        ("a block shows in SELECT, and can be lifted", "锁定后 SELECT 返回 6283，且可解锁"),
        block_and_unblock,
    )
    .risking(Risk::Block),
    Rule::new(
        Files,
        "6.2.7.1",
        ("a challenge lasts for one command", "随机数只对下一条命令有效"),
        stale_challenge,
    )
    .risking(Risk::Block),
];

/// A key and a mode in which the card has taken a block. Only this makes an unblock.
struct Accepted {
    key: Key,
    mode: Mode,
}

impl Accepted {
    fn unblock_command(&self, probe: &mut Probe<'_>) -> Result<Command, Stop> {
        secured(probe, Instruction::ApplicationUnblock, self.mode, &self.key)
    }

    /// If the card refuses, the key and the mode are not given back.
    fn unblock(self, probe: &mut Probe<'_>) -> Result<Self, Stop> {
        let command = self.unblock_command(probe)?;
        let status = probe.send(&command)?.status;
        if status != Status::OK {
            let (lang, why) = (probe.suite.lang, status.explain(probe.suite.lang));
            return Err(Stop::Fail(say!(
                lang,
                "the card took the block and refused the unblock, so it is still blocked: {why}",
                "卡片接受了锁定却拒绝解锁，应用仍处于锁定状态：{why}"
            )));
        }
        probe.call(&probe.found.select())?;
        Ok(self)
    }
}

fn maintenance_key(probe: &mut Probe<'_>) -> Result<Key, Stop> {
    let name = Master::Purse(PurseKey::Maintenance);
    let has_own_key = probe.found.application.scheme == Scheme::Ecard
        && ecard::has_own_maintenance_key(&probe.found.files.start_of(CardFile::ISSUER));
    let source = if has_own_key { Master::Purse(PurseKey::CardMaster) } else { name };
    let (cipher, version) = wallet::issued_under(probe, source)?;
    if !has_own_key {
        // The issuer takes the load key's cipher for the card's, so the same is done here.
        let of_load = probe.found.card_type.as_ref().and_then(|own| own.cipher_of(PurseKey::Load));
        return probe.purse_key(PurseKey::Maintenance, of_load.unwrap_or(cipher), version);
    }
    if let Some(given) = probe.given_key(name, cipher) {
        return Ok(given);
    }
    let factors = [ecard::MAINTENANCE_FACTOR, probe.serial()?.factor()];
    probe.derived_key(source, cipher, version, &factors)
}

fn secured(
    probe: &mut Probe<'_>,
    instruction: Instruction,
    mode: Mode,
    key: &Key,
) -> Result<Command, Stop> {
    let envelope = probe.channel.envelope(mode, key).map_err(|error| probe.stop(error))?;
    Ok(envelope.sign(instruction.command()))
}

/// Blocks in the mode that the scheme knows the card to have, or else in whichever it takes.
fn block(probe: &mut Probe<'_>) -> Result<Accepted, Stop> {
    let key = maintenance_key(probe)?;
    let listed = &probe.suite.keys.types().session_key_cards;
    let is_listed = probe.serial().is_ok_and(|serial| listed.contains(serial));
    let modes = match &probe.found.card_type {
        Some(card_type) => vec![card_type.secure_messaging],
        None if is_listed => vec![Mode::SessionKey],
        None => vec![Mode::ChallengeIv, Mode::SessionKey],
    };
    for mode in modes {
        let command =
            secured(probe, Instruction::ApplicationBlock { permanent: false }, mode, &key)?;
        if probe.send(&command)?.status == Status::OK {
            return Ok(Accepted { key, mode });
        }
    }
    Err(probe.failure(match probe.found.card_type {
        Some(_) => (
            "the card does not take this maintenance key in its type's secure messaging",
            "卡片不接受按其卡类型的安全报文方式使用的该维护密钥",
        ),
        None => ("the card does not take this maintenance key", "卡片不接受该维护密钥"),
    }))
}

fn block_and_unblock(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let accepted = block(probe)?;
    // The block is lifted whatever SELECT says.
    let fci = probe.expect(&probe.found.select(), &[Status::SELECTED_BLOCKED]);
    accepted.unblock(probe)?;
    probe.require(fci? == probe.fci, ("6283 came without the FCI", "返回 6283 时未回送 FCI"))
}

/// The stale unblock goes last, to an application that is open again, so none has to follow it.
fn stale_challenge(probe: &mut Probe<'_>) -> Result<(), Stop> {
    let accepted = block(probe)?.unblock(probe)?;
    let stale = accepted.unblock_command(probe)?;
    probe.send(&Instruction::ReadBinary(Position::InShort(ISSUER_FILE, 0)).command().with_le(1))?;
    let status = probe.send(&stale)?.status;
    probe.unless(
        status != Status::CONDITIONS_NOT_SATISFIED,
        (
            "the card answered 6985, which may only mean that it is not blocked",
            "卡片返回 6985，可能只是因为应用未锁定",
        ),
    )?;
    probe.require(
        status != Status::OK,
        ("a MAC under an old challenge was accepted", "接受了用过期随机数计算的 MAC"),
    )
}
