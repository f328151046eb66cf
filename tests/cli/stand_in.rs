//! Cards that a test plays over TCP: those of `cards.json`, and our own with changed answers.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use serde_json::Value;

/// Answers each line of each client, until the tests end. Gives the card's name for `--card`.
pub(crate) fn serve(mut answer: impl FnMut(&str) -> String + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let name = format!("tcp:{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            for line in BufReader::new(client.try_clone().unwrap()).lines().map_while(Result::ok) {
                let _ = client.write_all((answer(line.trim()) + "\n").as_bytes());
            }
        }
    });
    name
}

/// Each card's directories with their files and fixed answers, and its right result in words. They
/// are in the shapes of published dumps, with invented numbers.
pub(crate) fn cases() -> Value {
    serde_json::from_str(include_str!("cards.json")).unwrap()
}

/// One of [`cases`].
pub(crate) struct Scripted {
    directories: Vec<Value>,
    current: usize,
}

impl Scripted {
    pub(crate) fn new(case: &str) -> Self {
        Self { directories: cases()[case]["directories"].as_array().unwrap().clone(), current: 0 }
    }

    pub(crate) fn answer(&mut self, line: &str) -> String {
        if line == "reset" {
            self.current = 0;
            return "3B80800101".into();
        }
        let command = pboc_core::Command::parse(&pboc_core::hex::decode(line).unwrap()).unwrap();
        let directory = &self.directories[self.current];
        let file = |kind: &str, sfi: u8| &directory[kind][format!("{sfi:02X}")];
        let data = match command.ins {
            0xA4 => return self.select(&command),
            0xB0 => file("binary", command.p1 & 0x1F).as_str().ok_or("6A82"),
            0xB2 => match file("records", command.p2 >> 3) {
                Value::Null => Err("6A82"),
                records => records[usize::from(command.p1) - 1].as_str().ok_or("6A83"),
            },
            _ => directory["commands"][&line[..8]].as_str().ok_or("6A86"),
        };
        data.map_or_else(String::from, |data| format!("{data}9000"))
    }

    fn select(&mut self, command: &pboc_core::Command) -> String {
        let wanted = pboc_core::Hex(&command.data).to_string();
        let current = &self.directories[self.current]["name"];
        let found = self.directories.iter().position(|directory| {
            let is_wanted = match (command.p1, command.p2) {
                (0x00, _) => directory["id"] == *wanted,
                (_, 0x00) => directory["name"].as_str().unwrap().starts_with(&wanted),
                _ => false,
            };
            is_wanted && directory.get("only_after").is_none_or(|parent| parent == current)
        });
        let Some(found) = found else { return "6A82".into() };
        self.current = found;
        format!("{}9000", self.directories[found]["fci"].as_str().unwrap())
    }
}
