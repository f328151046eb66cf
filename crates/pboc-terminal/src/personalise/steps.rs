//! Turning a profile into FMCOS commands.

use alloc::{vec, vec::Vec};

use pboc_core::Command;
use pboc_crypto::{Cipher, Key};
use pboc_proto::base::{self, FileRef, Position};
use pboc_proto::ecard::{NewWallet, WalletRecord};
use pboc_proto::fmcos::{
    Access, FciSource, FileSpec, Instruction, KeySpec, KeyTraits, KeyType, Protection, Right,
    Structure, Tries,
};
use pboc_proto::issuer::{KeySource, Master};
use pboc_proto::{Algorithm, FileId, KeyIndex, KeyVersion, Sfi, fci, psam};
use zeroize::Zeroizing;

use super::profile::{Application, FileEntry, KeyEntry, KeyFields, MasterEntry, WalletEntry};
use super::script::{Securing, Step};
use super::{Particulars, Profile, ProfileError, Script};
use crate::ecard::WalletSetup;

/// The state that a DF's master key gives, and the right that only it passes.
const ISSUER_STATE: u8 = 0x0A;
const ISSUER: Right = Right(0xAA);
const PIN_STATE: u8 = 0x01;

const KEY_FILE: FileId = FileId([0x00, 0x00]);
const DIRECTORY: FileId = FileId([0x00, 0x01]);

/// Space that FMCOS takes for a file's header, a key with its header, and a purse.
const FILE_HEADER: usize = 16;
const KEY_SIZE: usize = 23;
const PURSE_SIZE: usize = 18;
/// Room in each key file for keys that are added later.
const SPARE_KEYS: usize = 4;
/// Fits one APDU with a length byte, SM4 padding and a MAC.
const CHUNK: usize = 223;

pub(super) struct Builder<'a> {
    pub(super) script: Script,
    pub(super) profile: &'a Profile,
    pub(super) card: &'a Particulars,
    pub(super) keys: &'a mut dyn KeySource,
}

/// The steps that fill one DF, and the space that they take.
#[derive(Default)]
struct Content {
    steps: Vec<Step>,
    size: usize,
    maintenance: Option<Key>,
    master: Option<Key>,
}

impl Content {
    fn send(&mut self, command: Command) {
        self.steps.push(Step { command, secured: None });
    }

    fn create(&mut self, id: FileId, spec: &FileSpec, size: usize) {
        self.size += size + FILE_HEADER;
        self.send(Instruction::CreateFile(id).command().with_data(spec.encode()));
    }
}

impl Builder<'_> {
    pub(super) fn build(mut self) -> Result<Script, ProfileError> {
        let profile = self.profile;
        let mut mf = self.key_file(FciSource::Directory(DIRECTORY.sfi()), &profile.mf.keys, &[])?;
        self.directory(&mut mf)?;
        profile.mf.files.iter().try_for_each(|file| self.file(&mut mf, file))?;

        // Every DF is created before the first is entered: the MF's rights apply on coming back.
        let mut fillings = Vec::new();
        for application in &profile.applications {
            let fci = application.fci.map_or(FciSource::NameOnly, FciSource::IssuerData);
            let content = self.application(application, fci)?;
            let size = u16::try_from(content.size + usize::from(application.spare))
                .map_err(|_| ProfileError::TooLarge(application.id))?;
            let spec = FileSpec::Df {
                size,
                create: ISSUER,
                erase: ISSUER,
                fci,
                name: application.name.clone(),
            };
            mf.create(application.id, &spec, size.into());
            fillings.push(Step { command: base::select_id(application.id), secured: None });
            fillings.extend(content.steps);
        }
        self.script.card_master = mf.master;
        self.script.steps = mf.steps;
        self.script.steps.extend(fillings);
        Ok(self.script)
    }

    fn application(
        &mut self,
        application: &Application,
        fci: FciSource,
    ) -> Result<Content, ProfileError> {
        let mut content = self.key_file(fci, &application.keys, &application.masters)?;
        application.files.iter().try_for_each(|file| self.file(&mut content, file))?;
        for command in self.bank(application)? {
            content.size += command.data.len() + FILE_HEADER;
            content.send(command);
        }
        for entry in &application.accounts {
            let spec = FileSpec::Purse { usage: entry.usage, tac_key: KeyIndex(0), log: entry.log };
            content.create(entry.account.file(), &spec, PURSE_SIZE);
        }
        for entry in &application.wallets {
            let secured = Some((
                Securing::Wallet,
                content.master.clone().ok_or(ProfileError::NoMasterKey(application.id))?,
            ));
            let setup = self.wallet(entry)?;
            content
                .steps
                .extend(setup.commands().map(|command| Step { command, secured: secured.clone() }));
            self.script.wallets.push(setup);
        }
        Ok(content)
    }

    fn wallet(&mut self, entry: &WalletEntry) -> Result<WalletSetup, ProfileError> {
        let record = WalletRecord {
            enterprise: entry.enterprise.unwrap_or(self.card.enterprise),
            employee: self.card.employee()?,
            sub_application: entry.index,
            expiry: self.card.expiry,
            wallet_type: entry.unit.wallet_type(),
            lock: 0,
            custom: [0; 64],
        };
        Ok(WalletSetup::new(NewWallet { record, limit: entry.limit }, self.card.serial, self.keys)?)
    }

    /// Starts a DF: its key file comes first.
    fn key_file(
        &mut self,
        fci: FciSource,
        keys: &[KeyEntry],
        masters: &[MasterEntry],
    ) -> Result<Content, ProfileError> {
        let mut written = Content::default();
        keys.iter().try_for_each(|key| self.key(&mut written, &key.0))?;
        masters.iter().try_for_each(|master| self.master(&mut written, master))?;
        let size = (written.steps.len() + SPARE_KEYS) * KEY_SIZE;
        let spec = FileSpec::Keys {
            size: size.try_into().map_err(|_| ProfileError::TooLarge(KEY_FILE))?,
            fci,
            add: ISSUER,
        };
        written.create(KEY_FILE, &spec, size);
        written.steps.rotate_right(1);
        Ok(written)
    }

    fn key(&mut self, content: &mut Content, entry: &KeyFields) -> Result<(), ProfileError> {
        let KeyFields { kind, index, usage, .. } = *entry;
        let tries = Tries::new(entry.tries);
        let (traits, value) = if kind == KeyType::Pin {
            let Some(pin) = &self.card.pin else { return Ok(()) };
            (KeyTraits::Counted { next: entry.state.unwrap_or(PIN_STATE), tries }, pin.packed())
        } else {
            let (version, key) = self.key_value(entry)?;
            match (kind, index) {
                (KeyType::Maintenance, KeyIndex(0)) => content.maintenance = Some(key.clone()),
                (KeyType::External, KeyIndex(0)) => content.master = Some(key.clone()),
                _ => {}
            }
            (traits(entry, version, key.cipher()), Zeroizing::new(key.expose().to_vec()))
        };
        let change =
            entry.change.unwrap_or(if kind == KeyType::Pin { Right::NEVER } else { ISSUER });
        let spec = KeySpec { kind, protection: Protection::None, usage, change, traits, value };
        content.send(Instruction::AddKey(index).command().with_data(&spec.encode()[..]));
        Ok(())
    }

    fn key_value(&mut self, entry: &KeyFields) -> Result<(KeyVersion, Key), ProfileError> {
        let cipher = entry.cipher_on(self.card.cipher);
        let Some(master) = entry.master else {
            let value = entry.value.as_ref().map_or(&[][..], |value| value);
            let key = Key::new(cipher, value).or_else(|_| Key::new(Cipher::TripleDes, value));
            return Ok((entry.version, key.map_err(|_| ProfileError::DoesNotFit(KEY_FILE))?));
        };
        let own = self.card.serial.factor();
        let mut factors = vec![own];
        factors.extend(entry.factors.iter().map(|factor| factor.fill(self.profile.issuer)));
        let top = factors.pop().unwrap_or(own);
        let (version, key) = self.keys.card_key(master, cipher, top)?;
        // Each cipher has its own versions, and the register keeps that of the card's cipher.
        if entry.kind != KeyType::External && cipher == self.card.cipher {
            self.script.key_version = version;
        }
        Ok((version, psam::diversify(&key, factors.into_iter())))
    }

    fn master(&mut self, content: &mut Content, entry: &MasterEntry) -> Result<(), ProfileError> {
        let usage = psam::Usage { kind: entry.kind, levels: entry.levels };
        let (master, ciphers) = match entry.master {
            Master::Ecard(_, key) => (
                Master::Ecard(*self.script.enterprise.insert(self.card.enterprise), key),
                &[Cipher::TripleDes][..],
            ),
            other => (other, &Cipher::ALL[..]),
        };
        for &cipher in ciphers {
            for (version, key) in self.keys.master_keys(master, cipher)? {
                let spec = psam::KeySpec { usage, version, key };
                content.send(psam::Instruction::WriteKey.command().with_data(&spec.encode()[..]));
            }
        }
        Ok(())
    }

    fn directory(&mut self, mf: &mut Content) -> Result<(), ProfileError> {
        let listed = self.profile.applications.iter().filter_map(|df| match df.bank_listing() {
            Some(entry) => df.label.as_ref().map(|_| pboc_core::tlv::encode(fci::RECORD, &entry)),
            None => Some(fci::directory_record(&df.name, df.label.as_ref()?)),
        });
        let records: Vec<_> = listed.collect();
        let size = records.iter().map(|record| record.len() + 1).sum::<usize>().max(1);
        let structure = Structure::Variable {
            size: size.try_into().map_err(|_| ProfileError::TooLarge(FileId::MF))?,
        };
        mf.create(
            DIRECTORY,
            &FileSpec::Ef { structure, access: access(Right::ALWAYS, ISSUER) },
            size,
        );
        for record in records {
            mf.send(append(DIRECTORY.sfi()).with_data(record));
        }
        Ok(())
    }

    fn file(
        &mut self,
        content: &mut Content,
        FileEntry { structure, fields }: &FileEntry,
    ) -> Result<(), ProfileError> {
        let fill =
            |template: &super::template::Template| template.fill(self.profile.issuer, self.card);
        let (id, data) = (fields.id, fill(&fields.data)?);
        let records = fields.records.iter().map(fill).collect::<Result<Vec<_>, _>>()?;
        let size =
            size_if_it_fits(*structure, &data, &records).ok_or(ProfileError::DoesNotFit(id))?;
        let access = Access {
            protection: fields.protection,
            protect_reads: fields.protect_reads,
            ..access(fields.read, fields.write)
        };
        content.create(id, &FileSpec::Ef { structure: *structure, access }, size);
        if data.is_empty() && records.is_empty() {
            return Ok(());
        }

        let secured = match (fields.protection, &content.maintenance) {
            (Protection::None, _) => None,
            (protection, Some(key)) => Some((Securing::File(protection), key.clone())),
            (_, None) => return Err(ProfileError::NoMaintenanceKey(id)),
        };
        content.send(base::select_id(id));
        let updates = data.chunks(CHUNK).zip((0..).step_by(CHUNK)).map(|(chunk, offset)| {
            base::Instruction::UpdateBinary(Position::InCurrent(offset)).command().with_data(chunk)
        });
        let appends = records.into_iter().map(|record| append(id.sfi()).with_data(record));
        content.steps.extend(
            updates.chain(appends).map(|command| Step { command, secured: secured.clone() }),
        );
        Ok(())
    }
}

fn traits(entry: &KeyFields, version: KeyVersion, cipher: Cipher) -> KeyTraits {
    let (algorithm, tries) = (Algorithm::of(cipher), Tries::new(entry.tries));
    match (entry.kind, cipher) {
        (kind, _) if !kind.counts_tries() => KeyTraits::Versioned { version, algorithm },
        (KeyType::External, _) => {
            KeyTraits::Counted { next: entry.state.unwrap_or(ISSUER_STATE), tries }
        }
        (_, Cipher::Sm4) => KeyTraits::Counted { next: algorithm.0, tries },
        (_, Cipher::TripleDes) => KeyTraits::Counted { next: 0xFF, tries },
    }
}

fn access(read: Right, write: Right) -> Access {
    Access {
        read,
        write,
        protection: Protection::None,
        protect_reads: false,
        read_key: KeyIndex(0),
        write_key: KeyIndex(0),
    }
}

fn append(file: Sfi) -> Command {
    Instruction::AppendRecord(FileRef::Short(file)).command()
}

/// The space that a file takes, if it can hold this content.
fn size_if_it_fits(structure: Structure, data: &[u8], records: &[Vec<u8>]) -> Option<usize> {
    let (size, fits) = match structure {
        Structure::Binary { size } => {
            (size.into(), records.is_empty() && data.len() <= usize::from(size).min(0x7FFF))
        }
        Structure::Variable { size } => (
            size.into(),
            data.is_empty()
                && records.iter().map(|record| record.len() + 1).sum::<usize>() <= size.into(),
        ),
        Structure::Fixed { records: count, length }
        | Structure::Cyclic { records: count, length } => {
            let all_whole =
                length > 0 && records.iter().all(|record| record.len() == length.into());
            (
                usize::from(count) * (usize::from(length) + 1),
                data.is_empty() && all_whole && records.len() <= count.into(),
            )
        }
    };
    (size > 0 && fits && records.iter().all(|record| (1..=CHUNK).contains(&record.len())))
        .then_some(size)
}
