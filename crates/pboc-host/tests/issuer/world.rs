//! A scheme, and the arithmetic of a card, for the tests to drive.

use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, fs, path::PathBuf, process};

use pboc_core::{Amount, DateTime};
use pboc_crypto::{Cipher, Key, Mac};
use pboc_host::{Card, Cleared, Host, HostError};
use pboc_proto::issuer::{
    Ending, Issuer, IssuerError, KeySource, Master, OnlineRequest, PurseKey, Record, Report,
};
use pboc_proto::purse::{Account, Approval, Online, Purchase, Transaction};
use pboc_proto::{CardRandom, Counter, KeyVersion, Limit, Serial, TerminalCounter, TerminalId};
use tempfile::TempDir;

pub(crate) const KEYS: &str = "[purse]\ntac = \"404142434445464748494A4B4C4D4E5F\"\n";
pub(crate) const TERMINAL: TerminalId = TerminalId([0, 0, 0, 0, 0x01, 0x23]);
pub(crate) const SERIAL: Serial = Serial([0, 0, 0x31, 0x04, 0, 0, 0, 0, 0, 0x17]);
pub(crate) const NOW: DateTime = DateTime([0x20, 0x26, 0x12, 0x20, 0x08, 0x15, 0x30]);
pub(crate) const LOAD: Transaction = Transaction::Load(Account::Purse);

/// The URL of a new, empty schema, if the suite runs on PostgreSQL.
pub(crate) fn database() -> Option<String> {
    static SCHEMAS: AtomicU32 = AtomicU32::new(0);
    let url = env::var("PBOC_TEST_POSTGRES").ok()?;
    let schema = format!("test_{}_{}", process::id(), SCHEMAS.fetch_add(1, Ordering::Relaxed));
    let mut client = postgres::Client::connect(&url, postgres::NoTls).unwrap();
    client.batch_execute(&format!("CREATE SCHEMA {schema}")).unwrap();
    Some(format!("{url}?options=-csearch_path%3D{schema}"))
}

pub(crate) struct World {
    pub(crate) host: Host,
    pub(crate) folder: TempDir,
    pub(crate) database: Option<String>,
    randoms: u32,
}

impl World {
    /// With one card and one terminal registered.
    pub(crate) fn new() -> Self {
        Self::on(database())
    }

    pub(crate) fn on(database: Option<String>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (home, keys) = (folder.path().join("home"), folder.path().join("keys.toml"));
        fs::write(&keys, KEYS).unwrap();
        let host =
            Host::create(&home, Some(&keys), database.as_deref()).unwrap().with_clock(|| NOW);
        let mut card = Card::new(SERIAL, Cipher::TripleDes, KeyVersion(1));
        card.ceiling = Some(Amount::from_fen(100_000));
        host.register_card(&card).unwrap();
        host.register_terminal(TERMINAL).unwrap();
        Self { host, folder, database, randoms: 0 }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Changes the ledger behind the host's back, and says whether the database allowed it.
    pub(crate) fn meddle(&self, sql: &str) -> bool {
        match &self.database {
            Some(url) => {
                postgres::Client::connect(url, postgres::NoTls).unwrap().batch_execute(sql).is_ok()
            }
            None => rusqlite::Connection::open(self.path("home/ledger.sqlite"))
                .unwrap()
                .execute_batch(sql)
                .is_ok(),
        }
    }

    pub(crate) fn clear(&self, file: impl AsRef<[u8]>) -> Result<Cleared, HostError> {
        fs::write(self.path("rows"), file).unwrap();
        let mut run = self.host.clearing()?;
        run.read_file(&self.path("rows"), |_| {})?;
        run.finish(|_| {})
    }

    /// The names of the open exceptions.
    pub(crate) fn open(&self) -> Vec<String> {
        self.host.audit().unwrap().exceptions.into_iter().map(|exception| exception.id).collect()
    }

    pub(crate) fn key(&mut self, serial: Serial, key: PurseKey) -> Key {
        self.host.card_key(Master::Purse(key), Cipher::TripleDes, serial.factor()).unwrap().1
    }

    fn session(&mut self, serial: Serial, terms: &Online) -> Key {
        let key = match terms.kind {
            Transaction::Unload => PurseKey::Unload,
            Transaction::UpdateLimit => PurseKey::Update,
            _ => PurseKey::Load,
        };
        terms.session_key(&self.key(serial, key))
    }

    /// The card's answer to INITIALIZE, with a new random number.
    pub(crate) fn request(
        &mut self,
        kind: Transaction,
        counter: u16,
        balance: u32,
        fen: u32,
    ) -> OnlineRequest {
        self.randoms += 1;
        let terms = Online {
            kind,
            amount: Amount::from_fen(fen),
            terminal: TERMINAL,
            balance: Amount::from_fen(balance),
            limit: Limit::ZERO,
            counter: Counter(counter),
            random: CardRandom(self.randoms.to_be_bytes()),
        };
        self.sign(SERIAL, terms)
    }

    pub(crate) fn sign(&mut self, serial: Serial, terms: Online) -> OnlineRequest {
        let mac1 = terms.mac1(&self.session(serial, &terms));
        OnlineRequest::new(serial, None, KeyVersion(1), Cipher::TripleDes, terms, mac1)
    }

    /// The card's answer to the approval, whose MAC2 it checks.
    pub(crate) fn done(&mut self, request: &OnlineRequest, approval: Approval) -> Ending {
        let OnlineRequest { serial, terms, .. } = *request;
        let session = self.session(serial, &terms);
        assert_eq!(terms.mac2(&session, approval.at), approval.mac2);
        let proof = terms.proof(&session, &self.key(serial, PurseKey::Tac), approval.at).unwrap();
        Ending::Done { proof }
    }

    pub(crate) fn report(
        &mut self,
        request: &OnlineRequest,
        outcome: Ending,
    ) -> Result<(), IssuerError> {
        self.host.report(&Report::Online { request: *request, outcome })
    }

    pub(crate) fn complete(&mut self, request: &OnlineRequest) {
        let approval = self.host.authorise(request).unwrap();
        let done = self.done(request, approval);
        self.report(request, done).unwrap();
    }

    pub(crate) fn load(&mut self, counter: u16, balance: u32, fen: u32) {
        let request = self.request(LOAD, counter, balance, fen);
        self.complete(&request);
    }

    pub(crate) fn purchase(&mut self, serial: Serial, counter: u16, fen: u32) -> Record {
        let terms = Purchase {
            kind: Transaction::Purchase(Account::Purse).code(),
            amount: Amount::from_fen(fen),
            terminal: TERMINAL,
            terminal_counter: TerminalCounter(counter.into()),
            at: NOW,
            counter: Counter(counter),
            random: CardRandom::default(),
        };
        let mut record = Record::new(serial, &terms, Mac::default());
        record.tac = record.expected_tac(&self.key(serial, PurseKey::Tac));
        record
    }

    /// Fen on cards, fen in suspense, and open exceptions, from books that must balance.
    pub(crate) fn books(&self) -> (i64, i64, u64) {
        let audit = self.host.audit().unwrap();
        assert!(audit.balanced, "{audit:?}");
        (audit.on_cards.fen(), audit.suspense.fen(), audit.open)
    }
}

pub(crate) fn fen(fen: u32) -> Amount {
    Amount::from_fen(fen)
}

pub(crate) fn csv(records: &[Record]) -> String {
    let mut file = Vec::new();
    pboc_host::write_clearing_file(records.iter().copied(), &mut file).unwrap();
    String::from_utf8(file).unwrap()
}

pub(crate) fn counts(cleared: &Cleared) -> (u64, u64, u64) {
    (cleared.accepted, cleared.duplicate, cleared.rejected)
}
