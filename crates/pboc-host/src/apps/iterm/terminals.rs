//! Issuing internet terminals, and what their centres are to change in them.

use pboc_core::{CardLink, Date, Status, bcd};
use pboc_iterm::pki::{Certificate, Role, Trust};
use pboc_iterm::{CentreError, Change, Suite, TerminalData};
use pboc_proto::TerminalId;

use super::Centre;
use super::ca::{CaLevel, register};
use crate::error::{ErrorKind, HostError, Result, error};
use crate::scheme::Host;
use crate::store::{FromRow, Row};

/// In the books, an internet terminal's number is this and then its own 8 digits.
const FIRST_ID: u64 = 9800_0000_0000;
const MOST_NUMBER: u32 = 99_999_999;

/// What a terminal is personalised with.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NewIterm {
    pub suite: Suite,
    /// Up to 8 digits. By default the next free one.
    pub number: Option<u32>,
    /// Up to 8 digits.
    pub institution: u32,
    /// One for each centre that it is to work with. By default that of the scheme's own.
    pub pin_certificates: Vec<Certificate>,
    pub level: CaLevel,
    pub years: u32,
}

impl NewIterm {
    pub fn new(suite: Suite) -> Self {
        Self {
            suite,
            number: None,
            institution: 0,
            pin_certificates: Vec::new(),
            level: CaLevel::First,
            years: 10,
        }
    }
}

/// A change for a terminal, and what became of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueuedChange {
    pub terminal: TerminalId,
    pub centre: String,
    pub change: Change,
    /// The terminal's answer, or 6985 if the certificate was no longer good. `None` until the terminal
    /// visits that centre.
    pub status: Option<Status>,
}

/// A row of `terminal_changes`.
pub(super) struct StoredChange {
    pub(super) number: i64,
    pub(super) queued: QueuedChange,
}

impl FromRow for StoredChange {
    fn from_row(row: &Row<'_>) -> Result<Self> {
        let number = row.get("id")?;
        let change = serde_json::from_str(&row.get::<String>("change")?).map_err(|_| {
            error!(
                Storage,
                "change {number} in the ledger is damaged", "账本中的变更 {number} 已损坏"
            )
        })?;
        let status = row.get::<Option<u32>>("status")?.map(|word| Status(word as u16));
        let queued = QueuedChange {
            terminal: row.get("terminal")?,
            centre: row.get("centre")?,
            change,
            status,
        };
        Ok(Self { number, queued })
    }
}

impl From<CentreError> for HostError {
    fn from(error: CentreError) -> Self {
        Self::new(ErrorKind::Storage, |lang| pboc_core::Explain::explain(&error, lang))
    }
}

impl Host {
    /// Personalises a blank terminal (7.3), enters it in the books, and gives its number there.
    pub fn issue_iterm(&self, terminal: &mut dyn CardLink, new: &NewIterm) -> Result<TerminalId> {
        let suite = new.suite.cipher();
        let mut others = vec![
            self.root_certificate(suite, CaLevel::First)?,
            self.root_certificate(suite, CaLevel::Second)?,
        ];
        match &new.pin_certificates[..] {
            [] => others.push(self.centre_pin_certificate(Centre::DEFAULT_NAME, suite)?),
            [first, second] if first.name() == second.name() => {
                return Err(error!(
                    Input,
                    "two PIN certificates need different common names",
                    "两张 PIN 加密证书的通用名必须不同"
                ));
            }
            given @ ([_] | [_, _]) => {
                given.iter().try_for_each(|pin| self.vouch_for(pin, Role::Pin, new.suite))?;
                others.extend_from_slice(given);
            }
            _ => {
                return Err(error!(
                    Input,
                    "a terminal holds two PIN certificates at most",
                    "终端最多保存两张 PIN 加密证书"
                ));
            }
        }
        let (number, id) = self.reserve_number(new.number)?;
        let mut issue = || {
            let data: TerminalData = format!("{:08}0000000{number:08}", new.institution)
                .parse()
                .map_err(|why| HostError::input(&why))?;
            let certify = |request: &_| self.sign(request, Role::Terminal, new.level, new.years);
            let certificate = pboc_iterm::personalise(terminal, data, new.suite, &others, certify)?;
            self.store().write(|tx| register(tx, &certificate, None, Some(id)))
        };
        issue().map(|()| id).inspect_err(|_| drop(self.unregister_terminal(id)))
    }

    /// The number in the books of the internet terminal whose own is `number`.
    fn internet_terminal_id(number: u32) -> Result<TerminalId> {
        let id = bcd::encode(FIRST_ID + u64::from(number)).filter(|_| number <= MOST_NUMBER);
        id.map(TerminalId).ok_or_else(|| {
            error!(
                Input,
                "an internet terminal's number has 8 digits at most", "互联网终端编号最多 8 位"
            )
        })
    }

    fn reserve_number(&self, wanted: Option<u32>) -> Result<(u32, TerminalId)> {
        let (first, last) =
            (Self::internet_terminal_id(0)?, Self::internet_terminal_id(MOST_NUMBER)?);
        let sql = "SELECT MAX(id) FROM terminals WHERE id BETWEEN ?1 AND ?2";
        let highest = self.store().look_up::<Option<TerminalId>>(sql, &[&first, &last])?.flatten();
        let number = wanted
            .unwrap_or(highest.and_then(|id| bcd::decode(&id.0[2..])).unwrap_or(0) as u32 + 1);
        let id = Self::internet_terminal_id(number)?;
        self.register_terminal(id).map(|()| (number, id))
    }

    /// Refuses a certificate that this CA has not issued for `role` in `suite`, or no longer stands by.
    fn vouch_for(&self, certificate: &Certificate, role: Role, suite: Suite) -> Result<()> {
        let root = |level| self.root_certificate(suite.cipher(), level);
        let trust = Trust { root: &root(CaLevel::First)?, second: Some(&root(CaLevel::Second)?) };
        let name = certificate.name();
        trust
            .check(certificate, role, Some(self.now().date()))
            .map_err(|why| HostError::input(&why).at(|_| name.into()))?;
        self.standing_of(certificate).map(drop)
    }

    /// The terminal that a certificate is for, if it is in the register and not revoked.
    pub(super) fn standing_of(&self, certificate: &Certificate) -> Result<Option<TerminalId>> {
        let (name, sql) =
            (certificate.name(), "SELECT terminal, revoked FROM certificates WHERE serial = ?1");
        match self.store().look_up::<(_, Option<Date>)>(sql, &[&certificate.serial().to_vec()])? {
            Some((terminal, None)) => Ok(terminal),
            Some((_, Some(day))) => Err(error!(
                Input,
                "the certificate of {name} was revoked on {day}", "{name} 的证书已于 {day} 吊销"
            )),
            None => Err(error!(
                Input,
                "the certificate of {name} is not in the CA's register",
                "{name} 的证书不在 CA 的登记册中"
            )),
        }
    }

    /// Has the named centre make a change in a terminal, at its next visit.
    pub fn queue_change(&self, terminal: TerminalId, centre: &str, change: &Change) -> Result<()> {
        let own = self.store().look_up::<Certificate>(
            "SELECT der FROM certificates WHERE terminal = ?1",
            &[&terminal],
        )?;
        let suite = own.and_then(|own| Suite::of(own.key()));
        let suite = suite.ok_or_else(|| {
            error!(Input, "there is no internet terminal {terminal}", "没有互联网终端 {terminal}")
        })?;
        self.vouch_for_change(change, suite)?;
        let change = serde_json::json!(change).to_string();
        self.store().write(|tx| {
            let id = tx.next_id("terminal_changes")?;
            tx.insert(
                "terminal_changes",
                &[("id", &id), ("terminal", &terminal), ("centre", &centre), ("change", &change)],
            )
        })
    }

    /// Another CA's root would lock the terminal out of this scheme for good.
    pub(super) fn vouch_for_change(&self, change: &Change, suite: Suite) -> Result<()> {
        let (Change::Add(new) | Change::Update(new)) = change else { return Ok(()) };
        let role = new.role().filter(|role| matches!(role, Role::Root | Role::SecondRoot));
        self.vouch_for(new, role.unwrap_or(Role::Pin), suite)
    }

    /// Oldest first.
    pub fn queued_changes(&self, terminal: TerminalId) -> Result<Vec<QueuedChange>> {
        Ok(self.changes_for(terminal)?.into_iter().map(|stored| stored.queued).collect())
    }

    pub(super) fn changes_for(&self, terminal: TerminalId) -> Result<Vec<StoredChange>> {
        let sql = "SELECT id, terminal, centre, change, status FROM terminal_changes
                   WHERE terminal = ?1 ORDER BY id";
        self.store().read(|tx| tx.all(sql, &[&terminal]))
    }

    pub(super) fn record_change(&self, id: i64, status: Status) -> Result<()> {
        let sql = "UPDATE terminal_changes SET status = ?2 WHERE id = ?1";
        self.store().write(|tx| tx.execute(sql, &[&id, &u32::from(status.0)])).map(drop)
    }
}
