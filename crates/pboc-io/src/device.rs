//! A virtual internet terminal in a file: the line `PBOCITERM 1`, then its CRC-32 in hex, a space
//! and JSON. The version is 2 if the terminal has a setting that version 1 lacks, which a reader of
//! version 1 would drop.

use std::path::Path;
use std::time::Duration;

use pboc_core::{Hex, LinkError, hex, say};
use pboc_crypto::{Cipher, PrivateKey};
use pboc_iterm::{Device, Memory, SoftModule};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::SystemRandom;
use crate::durable::{self, Cause, FileError, Locked};
use crate::journal::{checked_json, with_checksum};

const MAGIC: &str = "PBOCITERM ";
const NEWEST_VERSION: u32 = 2;
const MAX_LEN: usize = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(2);

/// A terminal whose security module is software.
pub type VirtualDevice = Device<SoftModule<SystemRandom>>;

/// A device's file, locked while this value lives. It holds the private key, so only its owner can
/// read it.
pub struct DeviceFile {
    file: Locked,
    key: Option<PrivateKey>,
}

#[derive(Serialize, Deserialize)]
struct Stored<'a, M> {
    /// The suite, and the key in hex.
    #[serde(borrow)]
    key: Option<(Cipher, &'a str)>,
    memory: M,
}

impl DeviceFile {
    /// Never overwrites.
    pub fn create(path: &Path, device: &VirtualDevice) -> Result<(), FileError> {
        durable::create(path, encode(device.module().stored_key(), device.memory()).as_bytes())
    }

    /// A damaged or newer file is refused, and left as it is.
    pub fn open(path: &Path) -> Result<(VirtualDevice, Self), FileError> {
        let mut file = Locked::open(path, PATIENCE)?;
        let (key, memory) = decode(&file.read(MAX_LEN)?).map_err(|cause| file.error(cause))?;
        Ok((Device::new(SoftModule::new(key.clone(), SystemRandom), memory), Self { file, key }))
    }

    /// For [`Hardware::save`](pboc_iterm::Hardware::save).
    pub fn save(&mut self, memory: &Memory) -> Result<(), LinkError> {
        self.file
            .replace(encode(self.key.as_ref(), memory).as_bytes())
            .map_err(|error| LinkError::device(&error))
    }
}

fn encode(key: Option<&PrivateKey>, memory: &Memory) -> Zeroizing<String> {
    let secret =
        key.map(|key| (key.public().suite(), Zeroizing::new(Hex(&key.expose()).to_string())));
    let stored =
        Stored { key: secret.as_ref().map(|(suite, digits)| (*suite, digits.as_str())), memory };
    let json = Zeroizing::new(serde_json::to_string(&stored).unwrap_or_default());
    let version = version_for(memory);
    Zeroizing::new(format!("{MAGIC}{version}\n{}", *Zeroizing::new(with_checksum(&json))))
}

fn version_for(memory: &Memory) -> u32 {
    if memory.has_outside_settings() { NEWEST_VERSION } else { 1 }
}

fn decode(bytes: &[u8]) -> Result<(Option<PrivateKey>, Memory), Cause> {
    let mut lines = bytes.splitn(2, |&byte| byte == b'\n');
    let version = lines.next().and_then(|line| {
        str::from_utf8(line).ok()?.strip_prefix(MAGIC)?.trim().parse::<u32>().ok()
    });
    let Some(version @ 1..) = version else {
        return Err(Cause::content(|lang| {
            say!(lang, "not an internet terminal's device file", "不是互联网终端的设备文件")
        }));
    };
    let newer = Cause::content(|lang| {
        say!(
            lang,
            "a newer pboc wrote this device file: upgrade pboc",
            "该设备文件由更新版本的 pboc 写入，请升级 pboc"
        )
    });
    if version > NEWEST_VERSION {
        return Err(newer);
    }
    let (key, memory) = lines.next().and_then(parse).ok_or_else(|| {
        Cause::content(|lang| say!(lang, "the device file is damaged", "设备文件已损坏"))
    })?;
    // The file then has its version for a setting that is unknown here.
    if version > version_for(&memory) {
        return Err(newer);
    }
    Ok((key, memory))
}

fn parse(line: &[u8]) -> Option<(Option<PrivateKey>, Memory)> {
    let Stored { key, memory } = serde_json::from_slice(checked_json(line)?).ok()?;
    let Some((suite, digits)) = key else { return Some((None, memory)) };
    let secret = Zeroizing::new(hex::decode(digits).ok()?);
    Some((Some(PrivateKey::from_bytes(suite, &secret)?), memory))
}
