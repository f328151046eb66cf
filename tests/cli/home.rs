//! A folder to run `pboc` in.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

pub(crate) struct Home(tempfile::TempDir);

#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) status: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl Home {
    pub(crate) fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A scheme with the purse `a.card`, which holds 100.00.
    pub(crate) fn with_card() -> Self {
        let home = Self::empty();
        for line in [
            "init",
            "card issue purse --number 17 --out a.card",
            "load 100 --card a.card --pin 123456",
        ] {
            home.ok(line);
        }
        home
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pboc"));
        command.args(line.split_whitespace()).current_dir(&self.0).env("LC_ALL", "C");
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("PBOC_"))
        {
            command.env_remove(name);
        }
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub(crate) fn feed(&self, line: &str, input: &str) -> Ran {
        let mut child = self.command(line).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran {
            status: output.status.code().unwrap(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    pub(crate) fn run(&self, line: &str) -> Ran {
        self.feed(line, "")
    }

    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> String {
        let ran = self.run(line);
        assert_eq!(ran.status, 0, "{line}: {ran:?}");
        ran.out
    }

    #[track_caller]
    pub(crate) fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// Expects this exit status, and these words on standard error.
    #[track_caller]
    pub(crate) fn fails(&self, line: &str, status: i32, words: &str) -> Ran {
        let ran = self.run(line);
        assert!(ran.status == status && ran.err.contains(words), "{line}: {ran:?}");
        ran
    }

    pub(crate) fn balance(&self, card: &str) -> i64 {
        self.json(&format!("balance --card {card}"))["balance_fen"].as_i64().unwrap()
    }

    /// Clears the journal, and gives what is loaded, spent and open.
    #[track_caller]
    pub(crate) fn books(&self) -> [i64; 3] {
        self.ok("clear");
        let audit = self.json("audit");
        ["loaded_fen", "spent_fen", "open"].map(|field| audit[field].as_i64().unwrap())
    }
}

/// A command that listens, ended when dropped.
pub(crate) struct Listening(Child, pub(crate) String);

impl Listening {
    pub(crate) fn start(home: &Home, line: &str) -> Self {
        let mut child = home.command(line).stderr(std::process::Stdio::null()).spawn().unwrap();
        let (mut out, mut first) = (BufReader::new(child.stdout.take().unwrap()), String::new());
        out.read_line(&mut first).unwrap();
        std::thread::spawn(move || std::io::copy(&mut out, &mut std::io::sink()));
        Self(
            child,
            first
                .trim()
                .strip_prefix("listening on ")
                .unwrap()
                .trim_start_matches("http://")
                .into(),
        )
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
