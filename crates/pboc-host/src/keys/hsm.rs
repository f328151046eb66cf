//! 3DES master keys in a PKCS#11 token. They are sensitive and not extractable: all that the token
//! is asked to do is encrypt diversification factors.

use std::collections::HashMap;
use std::{env, fmt, path::PathBuf, sync::Mutex};

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, KeyType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use pboc_crypto::Key;
use zeroize::{Zeroize, Zeroizing};

use crate::error::{HostError, Result, error};
use crate::sync::lock;

const PIN_VARIABLE: &str = "PBOC_HSM_PIN";

/// Where a token is. Its user PIN comes from the variable `PBOC_HSM_PIN`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HsmSettings {
    /// The vendor's PKCS#11 library.
    pub module: PathBuf,
    /// The token's label.
    pub token: String,
    /// Keys that stay in the key file, such as `purse.purchase`, which each new PSAM needs.
    pub keep: Vec<String>,
}

impl HsmSettings {
    pub fn new(module: impl Into<PathBuf>, token: impl Into<String>) -> Self {
        Self { module: module.into(), token: token.into(), keep: Vec::new() }
    }
}

pub(super) struct Hsm {
    pub(super) settings: HsmSettings,
    link: Mutex<Link>,
}

enum Link {
    Closed,
    Open(Login),
    /// The PIN is not tried again, since a token locks after a few wrong ones.
    Refused(HostError),
}

struct Login {
    session: Session,
    handles: HashMap<String, ObjectHandle>,
}

impl Hsm {
    pub(super) fn new(settings: HsmSettings) -> Self {
        Self { settings, link: Mutex::new(Link::Closed) }
    }

    /// ECB.
    pub(super) fn encrypt(&self, label: &str, blocks: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        self.with(|login| {
            let key = login.find(label)?;
            let mut encrypted = Zeroizing::new(Vec::with_capacity(blocks.len()));
            // Tokens limit the size of one request.
            for part in blocks.chunks(4096) {
                let part = Zeroizing::new(
                    login.session.encrypt(&Mechanism::Des3Ecb, key, part).map_err(failed)?,
                );
                encrypted.extend_from_slice(&part);
            }
            Ok(encrypted)
        })
    }

    pub(super) fn generate(&self, label: &str) -> Result<()> {
        self.with(|login| {
            login.session.generate_key(&Mechanism::Des2KeyGen, &template(label)).map_err(failed)
        })
        .map(drop)
    }

    pub(super) fn import(&self, label: &str, key: &Key) -> Result<()> {
        // Tokens insist on odd parity, which changes nothing that the key computes.
        let odd = |byte: &u8| byte ^ u8::from(byte.count_ones().is_multiple_of(2));
        let mut template = template(label);
        template.push(Attribute::Value(key.expose().iter().map(odd).collect()));
        let created = self.with(|login| login.session.create_object(&template).map_err(failed));
        if let Some(Attribute::Value(secret)) = template.last_mut() {
            secret.zeroize();
        }
        created.map(drop)
    }

    /// After a fault, the next call logs in anew.
    fn with<T>(&self, work: impl FnOnce(&mut Login) -> Result<T>) -> Result<T> {
        let mut link = lock(&self.link);
        let mut login = match std::mem::replace(&mut *link, Link::Closed) {
            Link::Open(login) => login,
            Link::Closed => self.log_in(&mut link)?,
            Link::Refused(fault) => {
                *link = Link::Refused(fault.clone());
                return Err(fault);
            }
        };
        work(&mut login).inspect(|_| *link = Link::Open(login))
    }

    fn log_in(&self, link: &mut Link) -> Result<Login> {
        let HsmSettings { module, token, .. } = &self.settings;
        let pin = env::var(PIN_VARIABLE).map_err(|_| {
            error!(
                Input,
                "set {PIN_VARIABLE} to the HSM's PIN", "请将 HSM 的 PIN 设入 {PIN_VARIABLE}"
            )
        })?;
        let library = Pkcs11::new(module).map_err(failed)?;
        match library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
            Err(fault) => return Err(failed(fault)),
        }
        let named =
            |slot: &_| library.get_token_info(*slot).is_ok_and(|info| info.label() == token);
        let slot =
            library.get_slots_with_token().map_err(failed)?.into_iter().find(named).ok_or_else(
                || {
                    error!(
                        Storage,
                        "the HSM has no token named {token}", "HSM 中没有名为 {token} 的令牌"
                    )
                },
            )?;
        let session = library.open_rw_session(slot).map_err(failed)?;
        match session.login(UserType::User, Some(&AuthPin::new(pin.into()))) {
            Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {
                Ok(Login { session, handles: HashMap::new() })
            }
            Err(Error::Pkcs11(RvError::PinIncorrect | RvError::PinLenRange, _)) => {
                let fault =
                    error!(Input, "the HSM refuses {PIN_VARIABLE}", "HSM 拒绝了 {PIN_VARIABLE}");
                *link = Link::Refused(fault.clone());
                Err(fault)
            }
            Err(fault) => Err(failed(fault)),
        }
    }
}

impl Login {
    fn find(&mut self, label: &str) -> Result<ObjectHandle> {
        if let Some(&handle) = self.handles.get(label) {
            return Ok(handle);
        }
        let wanted = [Attribute::Class(ObjectClass::SECRET_KEY), Attribute::Label(label.into())];
        let [handle] = self.session.find_objects(&wanted).map_err(failed)?[..] else {
            return Err(error!(
                Storage,
                "the HSM does not hold exactly one key labelled {label}",
                "HSM 中标签为 {label} 的密钥不存在或不唯一"
            ));
        };
        self.handles.insert(label.into(), handle);
        Ok(handle)
    }
}

fn template(label: &str) -> Vec<Attribute> {
    vec![
        Attribute::Class(ObjectClass::SECRET_KEY),
        Attribute::KeyType(KeyType::DES2),
        Attribute::Label(label.into()),
        Attribute::Token(true),
        Attribute::Private(true),
        Attribute::Sensitive(true),
        Attribute::Extractable(false),
        Attribute::Encrypt(true),
        Attribute::Decrypt(false),
        Attribute::Wrap(false),
        Attribute::Unwrap(false),
    ]
}

impl fmt::Debug for Hsm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.settings.fmt(f)
    }
}

fn failed(cause: Error) -> HostError {
    error!(Storage, "the HSM failed: {cause}", "HSM 出错：{cause}")
}
