//! The issuer's end of a till's file: all that the till would have done over the network.

use std::collections::BTreeMap;

use pboc_core::DateTime;
use pboc_proto::Serial;
use pboc_proto::bank::tags;
use pboc_proto::issuer::{Bulletin, CheckIn, Decline, Message, Parcel, Reply, Ruling, Verdict};

use crate::apps::bank::reject_of_sale;
use crate::clearing::{Cleared, Direction, Envelope};
use crate::error::{ErrorKind, HostError, Result};
use crate::register::{Caller, Credential, Role, following};
use crate::scheme::Host;
use crate::store::Tx;

/// What came of a till's file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answered {
    /// The till's.
    pub credential: Credential,
    /// Its offline payments.
    pub cleared: Cleared,
    /// Whether the till has yet to send again what a restore has lost. The reply asks it to.
    pub must_send_again: bool,
    /// The file that goes back to the till.
    pub reply: String,
}

impl Host {
    /// Takes a file from [`Token::seal_parcel`](crate::Token::seal_parcel), with the rights of the
    /// credential that sealed it. An old or a repeated one undoes nothing.
    pub fn answer_parcel(&self, file: &[u8]) -> Result<Answered> {
        let envelope = Envelope::parse(file, Direction::ToIssuer)?;
        let sender = self.credential_named(envelope.address.credential)?;
        let (credential, secret) = sender.ok_or_else(refused_credential)?;
        let parcel: Parcel = envelope.open(&secret)?;
        if credential.revoked.is_some() || credential.role < Role::Seller {
            return Err(refused_credential());
        }
        let caller = Caller::from(credential);

        self.take_back_notices(caller, &parcel.notices)?;
        let messages: Vec<&Message> = parcel.messages.iter().map(|(_, message)| message).collect();
        let verdicts = self.take_messages(caller, &messages)?;
        let mut reply = acknowledge(&parcel, &verdicts);
        reply.is_complete = parcel.ledger == self.current_mark()?;

        let awaited = parcel.messages.iter().filter(|(label, _)| label.is_some()).count();
        let has_sent_all = reply.is_complete && reply.taken.len() == awaited;
        let last = self.store().read(|tx| LastExchange::of(tx, credential))?;
        // An old file cannot speak for the till as it is now.
        if has_sent_all && parcel.number > last.parcel && caller.terminal.is_some() {
            self.take_check_in(caller, &check_in_of(&parcel, &self.sealed_bulletin()?))?;
        }
        reply.number =
            self.store().write(|tx| number_reply(tx, self.now(), credential, &parcel))?;
        reply.bulletin = self.sealed_bulletin()?;
        reply.card_types = self.card_types()?;
        reply.authorities = self.authorities()?;
        reply.time_zone = self.time_zone().to_string();
        Ok(Answered {
            credential,
            cleared: sum_up(caller, &messages, &verdicts),
            must_send_again: !reply.is_complete,
            reply: Direction::ToTill.seal(&secret, &reply)?,
        })
    }
}

/// A row of `parcels`.
#[derive(Default)]
struct LastExchange {
    parcel: u64,
    reply: u64,
}

impl LastExchange {
    fn of(tx: &mut Tx<'_>, credential: Credential) -> Result<Self> {
        let sql = "SELECT parcel, reply FROM parcels WHERE credential = ?1";
        let row = tx.one(sql, &[&credential.id])?;
        Ok(row.map(|(parcel, reply)| Self { parcel, reply }).unwrap_or_default())
    }
}

fn number_reply(
    tx: &mut Tx<'_>,
    now: DateTime,
    credential: Credential,
    parcel: &Parcel,
) -> Result<u64> {
    let last = LastExchange::of(tx, credential)?;
    // The ledger's numbers are signed.
    let highest = last.parcel.max(parcel.number).min(i64::MAX.unsigned_abs());
    let reply = following(last.reply, now);
    tx.insert_then(
        "parcels",
        &[("credential", &credential.id), ("parcel", &highest), ("reply", &reply)],
        "ON CONFLICT (credential) DO UPDATE SET parcel = excluded.parcel, reply = excluded.reply",
    )?;
    Ok(reply)
}

fn acknowledge(parcel: &Parcel, verdicts: &[Verdict]) -> Reply {
    let mut reply = Reply::default();
    reply.parcel = parcel.number;
    for ((label, message), verdict) in parcel.messages.iter().zip(verdicts) {
        let is_payment = matches!(message, Message::Record(_) | Message::Sale(_));
        match verdict {
            Verdict::Accepted | Verdict::Duplicate => reply.taken.extend(*label),
            Verdict::Rejected(Decline::Forbidden) => {}
            // The issuer keeps a rejected payment with its reason.
            Verdict::Rejected(_) if is_payment => reply.taken.extend(*label),
            Verdict::Rejected(Decline::WrongProof) => reply.disproved.extend(*label),
            Verdict::Rejected(_) => {}
        }
    }
    reply
}

/// The till refuses each card whose present listing it has. A removal that is still on its way would
/// override an earlier one.
fn check_in_of(parcel: &Parcel, bulletin: &Bulletin) -> CheckIn {
    let present: BTreeMap<_, _> = bulletin.notices.iter().map(|it| (it.topic(), it)).collect();
    let is_torn = |card: Serial| parcel.torn.iter().any(|torn| torn.factor() == card.factor());
    let mut check_in = CheckIn::default();
    for notice in &parcel.notices {
        if let Ruling::Listed(card) = notice.ruling
            && present.get(&notice.topic()) == Some(&notice)
            && !is_torn(card)
        {
            check_in.listed.push(card);
        }
    }
    check_in
}

fn sum_up(caller: Caller, messages: &[&Message], verdicts: &[Verdict]) -> Cleared {
    let mut cleared = Cleared::default();
    for (message, &verdict) in messages.iter().zip(verdicts) {
        match message {
            Message::Record(record) => cleared.count_record(&caller.source(), record, verdict),
            Message::Sale(sale) => {
                let amount = sale.data.amount(tags::AMOUNT).unwrap_or_default();
                cleared.count(verdict, amount.into(), |why| reject_of_sale(caller, sale, why));
            }
            _ => {}
        }
    }
    cleared
}

fn refused_credential() -> HostError {
    HostError::new(ErrorKind::Declined(Decline::Forbidden), |lang| {
        pboc_core::say!(
            lang,
            "the till's credential is unknown or revoked: give it one from `pboc credential issue`, and have it send again",
            "该终端的凭据未知或已吊销：请用 `pboc credential issue` 为其签发新凭据后重新上送"
        )
    })
}
