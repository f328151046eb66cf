//! `pboc keys`.

use std::path::PathBuf;

use clap::Subcommand;
use pboc_core::Hex;
use pboc_host::HsmSettings;
use serde_json::json;

use super::output::{row, table};
use crate::context::{Context, tr};
use crate::issuer::open_host;
use crate::report::{Report, Result};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show each master key's name and check value
    List,
    /// Add a version of every key, for new cards; old cards live on
    Rotate,
    /// Move the 3DES keys into a PKCS#11 token, whose PIN is in PBOC_HSM_PIN; they cannot come back
    ToHsm {
        /// The vendor's PKCS#11 library
        #[arg(long, value_name = "FILE")]
        module: PathBuf,
        /// The token's label
        #[arg(long, value_name = "LABEL")]
        token: String,
        /// Leave this key in the file; each new PSAM needs purse.purchase and purse.maintenance
        #[arg(long, value_name = "KEY")]
        keep: Vec<String>,
    },
}

impl Command {
    pub(super) fn run(self, context: &Context) -> Result<Report> {
        let host = open_host(context)?;
        Ok(match self {
            Self::List => {
                let keys = host.key_infos()?;
                let rows = (keys.iter()).map(|key| {
                    row![key.name, Hex(&key.check), if key.in_hsm { "HSM" } else { "keys.toml" }]
                });
                let text = table(&tr!("Key|Check value|Kept in", "密钥|校验值|存放位置"), rows);
                Report::new(json!({ "keys": keys }), text)
            }
            Self::Rotate => {
                let version = host.rotate_keys()?;
                let text = tr!(
                    "New cards get key version {version}, and can pay only at PSAMs issued or renewed from now on.\n\
                     Back the scheme up, and copy keys.toml to every other server.",
                    "新卡将使用密钥版本 {version}，只能在此后发行或更新的 PSAM 上消费。\n\
                     请备份系统，并将 keys.toml 复制到其他每台服务器。"
                );
                Report::new(json!({ "key_version": version }), text)
            }
            Self::ToHsm { module, token, keep } => {
                // The key file must name it rightly from any folder. A bare name is the loader's to find.
                let module = if module.exists() { std::path::absolute(module)? } else { module };
                let mut settings = HsmSettings::new(module, token);
                settings.keep = keep;
                let moved = host.move_keys_to_hsm(settings)?;
                let text = tr!(
                    "Keys moved to the HSM: {moved}. Older backups still hold them in clear.",
                    "已将 {moved} 个密钥移入 HSM。此前的备份中仍有其明文。"
                );
                Report::new(json!({ "moved": moved }), text)
            }
        })
    }
}
