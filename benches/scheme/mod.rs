//! A scheme in a temporary folder, with `purse.card`, which holds 100.00, and `psam.card`.

use std::process::{Command, Stdio};

use tempfile::TempDir;

pub(crate) type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

pub(crate) struct Scheme {
    pub(crate) folder: TempDir,
}

impl Scheme {
    pub(crate) fn new() -> Result<Self> {
        let scheme = Self { folder: TempDir::new()? };
        for step in [
            "init",
            "card issue purse --number 17 --out purse.card",
            "card issue psam --number 123 --out psam.card",
            "load 100 --card purse.card --pin 123456",
        ] {
            assert!(scheme.command(step).status()?.success(), "{step}");
        }
        Ok(scheme)
    }

    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pboc"));
        command.args(arguments.split(' ')).current_dir(&self.folder).env_remove("PBOC_HOME");
        command.stdout(Stdio::null());
        command
    }
}
